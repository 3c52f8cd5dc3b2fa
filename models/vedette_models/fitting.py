"""Lets a `Baseline` that was pickled by version 0.1 find its blocks."""

from vedette_models.baseline.rehearsal import Block

__all__ = ["Block"]
