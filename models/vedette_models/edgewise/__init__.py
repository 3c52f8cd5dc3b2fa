"""Edgewise MCD (minimum covariance determinant): neighbours that disagree across quantities.

After Rieser, Ruiz-Gazen and Thomas-Agnan, "Edgewise Outliers of Network Indexed Signals". `model`
reduces the input to differences along edges, scaled by their effective `resistance`. `estimate`
fits a robust covariance from each of the `starts`, on the `scale` of the differences, and
`stations` blames flagged edges on their ends. Relabelling the stations changes no result.
"""

from vedette_models.edgewise.model import EdgewiseResult, edgewise_mcd

__all__ = ["EdgewiseResult", "edgewise_mcd"]
