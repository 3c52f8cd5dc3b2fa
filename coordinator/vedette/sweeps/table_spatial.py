"""`vedette sweep FILE --method glg`: scores a table's stations by a geostatistical process."""

from dataclasses import dataclass

import numpy as np

from vedette.inputs.stations import Stations
from vedette.sweeps.ranking import LIKELY, Ranking, tiers
from vedette.wording import quote
from vedette_models import spatial_outliers
from vedette_models.convergence import MAX_RHAT

# The process flags what is likely, so certainty needs a cut of its own.
CERTAIN = 0.99
_DIAGNOSTICS = ("residual", "concordance", "cpo", "cpo_p", "savage_dickey")


@dataclass(frozen=True)
class Process:
    model: str = "glg"
    correlation: str = "exponential"
    nugget: bool = True


def rank_by_process(stations: Stations, process: Process, seed: int, cut: float | None) -> Ranking:
    """Each quantity is swept alone, and a station scores as its most suspect one."""
    fits, notes = [], []
    for quantity, values in zip(stations.quantities, stations.values.T, strict=True):
        try:
            fit = spatial_outliers(
                stations.coordinates,
                values,
                seed=seed,
                covariates=stations.covariates,
                geographic=stations.geographic,
                **vars(process),
            )
        except ValueError as error:
            raise ValueError(f"column {quote(quantity)}: {error}") from None
        fits.append(fit)
        if fit.rhat > MAX_RHAT:
            notes.append(
                f"warning: the chains disagree for {quote(quantity)} (R-hat {fit.rhat:.2f}); "
                "compare another --seed"
            )
    expected = np.column_stack([fit.expected for fit in fits])
    deviation = np.column_stack([fit.deviation for fit in fits])
    probability = np.column_stack([fit.probability for fit in fits])
    score = np.fmax.reduce(np.where(np.isnan(expected), np.nan, probability), axis=1)
    size = np.fmax.reduce(np.abs(stations.values - expected) / deviation, axis=1)
    details = {
        "deviation": deviation,
        "tail_probability": np.column_stack([fit.diagnostics.tail_probability() for fit in fits]),
    }
    for name in _DIAGNOSTICS:
        details[name] = np.column_stack([getattr(fit.diagnostics, name) for fit in fits])
    return Ranking(
        method="glg",
        score_name="probability",
        order=np.lexsort((-size, -score)),
        score=score,
        flagged=score > (cut or LIKELY),
        tier=tiers(score, score > CERTAIN),
        expected=expected,
        rhat=max(fit.rhat for fit in fits),
        notes=tuple(notes),
        details=details,
    )
