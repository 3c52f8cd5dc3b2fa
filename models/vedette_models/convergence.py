"""Whether Markov chains have run for long enough. Traces are chains × sweeps × quantities."""

import numpy as np

from vedette_models.arrays import Floats

MAX_RHAT = 1.1  # the customary limit, above which chains have not agreed
MIN_SWEEPS = 4  # two draws in each half of a chain


def split_rhat(traces: Floats) -> float:
    """The largest split R-hat (Gelman and Rubin)."""
    half = traces.shape[1] // 2
    halves = np.concatenate([traces[:, :half], traces[:, -half:]])
    within = halves.var(axis=1, ddof=1).mean(axis=0)
    between = halves.mean(axis=1).var(axis=0, ddof=1)
    return float(np.sqrt(1 - 1 / half + np.max(between / np.maximum(within, 1e-30))))


def effective_draws(traces: Floats) -> float:
    """The fewest independent draws that any quantity's trace is worth."""
    centred = traces - traces.mean(axis=(0, 1))
    times = [correlation_time(centred[:, :, k]) for k in range(traces.shape[2])]
    return float(traces.shape[0] * traces.shape[1] / max(times))


def correlation_time(series: Floats) -> float:
    """How many steps of these centred rows are worth one independent draw: Geyer's initial
    positive sequence. At least 1.
    """
    length = series.shape[1]
    power = np.abs(np.fft.rfft(series, 2 * length, axis=1)) ** 2
    covariance = np.fft.irfft(power.sum(axis=0))[: length - length % 2]
    if not len(covariance) or covariance[0] < 1e-20:
        return 1.0
    pairs = (covariance / covariance[0]).reshape(-1, 2).sum(axis=1)
    return max(2 * float(pairs[np.cumprod(pairs > 0) > 0].sum()) - 1, 1.0)


def check_run(sweeps: int, chains: int) -> None:
    if sweeps < MIN_SWEEPS or chains < 1:
        raise ValueError(
            f"sweeps is {sweeps} and chains is {chains}; expected at least {MIN_SWEEPS} and 1"
        )
