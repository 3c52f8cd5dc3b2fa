"""Edgewise MCD (Rieser, Ruiz-Gazen and Thomas-Agnan): neighbours that disagree."""

from vedette_models.edgewise.model import EdgewiseResult, edgewise_mcd

__all__ = ["EdgewiseResult", "edgewise_mcd"]
