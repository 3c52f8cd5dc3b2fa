"""Outlying stations in one survey, by geostatistics.

After Lobo and Fonseca, "Bayesian outlier detection in Geostatistical models" (2016), with a
Gaussian, Student-t or Gaussian-log-Gaussian (GLG) process. `checks` turns the arguments into the
survey in `model`. Each `chain` samples the process, with its inner loops in `kernels`, and
`diagnostics` computes the paper's measures from the draws. The seed fixes the result.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtri

from vedette_models.arrays import Floats, Mask
from vedette_models.convergence import check_run, effective_draws, split_rhat
from vedette_models.rounding import WITHIN_STEPS
from vedette_models.spatial import diagnostics
from vedette_models.spatial.chain import Chain
from vedette_models.spatial.checks import MAX_STATIONS, checked_survey
from vedette_models.spatial.diagnostics import Prediction, SpatialDiagnostics, among_all
from vedette_models.spatial.model import MODELS, Survey

__all__ = ["MAX_STATIONS", "MODELS", "SpatialDiagnostics", "SpatialResult", "spatial_outliers"]

# An outlier lies beyond the limit that this many stations of a clean survey would pass by chance.
CHANCE_OUTLIERS = 0.3
# A sweep costs the cube of the stations, but a larger survey pins its parameters down sooner.
SWEEPS, FEWEST_SWEEPS, SWEEP_STATIONS = 400, 100, 100
PREDICTIVE_DRAWS, RESIDUAL_DRAWS, FEWEST_RESIDUAL_DRAWS = 100, 100, 25  # from each chain


@dataclass(frozen=True, eq=False)
class SpatialResult:
    probability: Floats  # that a station is over `limit` deviations off; 0 if it has no value
    outlier: Mask  # probability > 0.5
    expected: Floats  # what the other stations predict, in the values' unit; NaN if no value
    deviation: Floats  # of that prediction
    limit: float
    diagnostics: SpatialDiagnostics
    rhat: float  # near 1 when the chains agree; above 1.1, ask for more sweeps
    effective_draws: float


def spatial_outliers(
    xy: ArrayLike,
    values: ArrayLike,
    model: str = "glg",
    seed: int = 0,
    *,
    covariates: ArrayLike | None = None,
    correlation: str = "exponential",
    smoothness: float = 1.5,
    nugget: bool = True,
    geographic: bool = False,
    sweeps: int | None = None,
    chains: int = 2,
) -> SpatialResult:
    """The probability that each station is further than chance from what the others predict.

    Args:
        xy: stations x 2, or with `geographic`, latitudes and longitudes in degrees.
        values: one for each station; NaN for none.
        model: "gaussian", "student" or "glg", whose variance differs from place to place.
        covariates: stations x k. The mean is linear in these and in the coordinates.
        correlation: "exponential", or "matern" with a `smoothness` of 0.5, 1.5 or 2.5.
        nugget: whether values have noise of their own. Stations at one place need it.
        sweeps: how many each chain keeps, after half as many to settle.

    For the verdict, any station may also be shifted by a fault, so that outliers neither hide one
    another nor cast blame on their neighbours. `diagnostics` are for the plain process.

    >>> xy = np.random.default_rng(0).random((40, 2))
    >>> values = np.sin(4 * xy[:, 0]) + np.random.default_rng(1).normal(0, 0.05, 40)
    >>> values[17] += 2
    >>> int(spatial_outliers(xy, values).probability.argmax())
    17
    """
    survey, seen = checked_survey(
        xy, values, covariates, model, correlation, smoothness, nugget, geographic
    )
    count = len(survey.values)
    if sweeps is None:
        sweeps = int(np.clip(SWEEPS * SWEEP_STATIONS / count, FEWEST_SWEEPS, SWEEPS))
    check_run(sweeps, chains)
    limit = float(ndtri(1 - CHANCE_OUTLIERS / (2 * count)))
    rng, traces = np.random.default_rng(seed), list[tuple[float, float]]()

    def draws(faults: bool) -> Iterator[tuple[int, Chain]]:
        for own in rng.spawn(chains):
            chain = Chain(survey, faults, own)
            for sweep in range(-(sweeps // 2), sweeps):
                chain.sweep()
                if sweep >= 0:
                    traces.append(_trace(chain))
                    yield sweep, chain

    predictions = (Prediction.of(chain) for _, chain in draws(faults=True))
    miss, sd = np.array([one.at(-one.weight_lead) for one in predictions]).transpose(1, 0, 2)
    # Spreading the ties has moved each value by up to half a step more than rounding did.
    beyond = np.abs(miss) > np.maximum(limit * sd, (WITHIN_STEPS + 0.5) * survey.step)
    probability = among_all(beyond.mean(axis=0), seen, missing=0.0)
    expected = survey.centre + survey.scale * (survey.values - miss.mean(axis=0))
    deviation = survey.scale * np.sqrt((sd**2).mean(axis=0) + miss.var(axis=0))
    found = _diagnose(survey, seen, draws(faults=False), sweeps)
    both = np.concatenate(np.reshape(traces, (2, chains, sweeps, -1)), axis=2)
    return SpatialResult(
        probability=probability,
        outlier=probability > 0.5,
        expected=among_all(expected, seen),
        deviation=among_all(deviation, seen),
        limit=limit,
        diagnostics=found,
        rhat=split_rhat(both),
        effective_draws=effective_draws(both),
    )


def _trace(chain: Chain) -> tuple[float, float]:
    """What the results rest on: how closely a typical station is predicted, and the misfit."""
    precision, rest = chain.precision, chain.rest
    sd = np.sqrt(
        chain.variance / precision.diagonal()[chain.shape.shifts <= chain.shape.shifts.min()]
    )
    return float(np.log(sd).mean()), float(rest @ precision @ rest / chain.variance)


def _diagnose(
    survey: Survey, seen: Mask, draws: Iterator[tuple[int, Chain]], sweeps: int
) -> SpatialDiagnostics:
    wanted = RESIDUAL_DRAWS * (SWEEP_STATIONS / len(survey.values)) ** 2
    apart = -(-sweeps // int(np.clip(wanted, FEWEST_RESIDUAL_DRAWS, RESIDUAL_DRAWS)))
    terms, residuals = [], []
    for sweep, chain in draws:
        if sweep % -(-sweeps // PREDICTIVE_DRAWS) == 0:
            terms.append(diagnostics.predictive_terms(chain))
        if sweep % apart == 0:
            residuals.append(diagnostics.residuals(chain))
    return diagnostics.summarise(survey, np.array(terms), np.array(residuals), seen)
