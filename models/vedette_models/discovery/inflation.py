"""How many samples are worth one independent, equally noisy sample.

The paper assumes white noise. On real signals the misfit is slow and uneven, and taken at face
value it makes nearly every term look significant. Each is measured as a sandwich variance over the
plain one, for the mix of terms that it affects most, and counts only if it is clearly there.
"""

import numpy as np
from scipy.fft import next_fast_len, rfft

from vedette_models.arrays import Floats, Indices
from vedette_models.convergence import correlation_time

AMPLE = 2  # samples for each term, below which the misfit says little about the noise
CLEAR = 3.0  # standard errors
# Two worst cases multiplied overstate the doubt, and with fewer than this only gross terms show.
FEWEST_SAMPLES = 30


def inflation(table: Floats, root: Floats, terms: Indices) -> float:
    """`table` ends with the target, and `root` is its triangle."""
    if len(table) < AMPLE * len(terms):
        return 1.0
    white = table[:, terms] @ np.linalg.inv(np.linalg.qr(root[:, terms], mode="r"))
    rest = table[:, -1] - white @ (table[:, -1] @ white)
    if (size := np.sqrt(np.mean(rest**2))) < 1e-10:
        return 1.0
    both = _slowness(white, rest / size) * _unevenness(white, rest / size)
    return max(min(both, len(table) / FEWEST_SAMPLES), 1.0)


def _slowness(white: Floats, rest: Floats) -> float:
    """Against the terms' own spectra, a misfit that repeats with a machine's cycle shows too."""
    centred = rest - rest.mean()
    if centred[1:] @ centred[:-1] <= CLEAR * (centred @ centred) / np.sqrt(len(rest)):
        return 1.0
    length = next_fast_len(len(rest), real=True)
    weighted = rfft(white, length, axis=0) * np.abs(rfft(rest, length))[:, None]
    meat = 2 * (weighted.conj().T @ weighted).real / (length * len(rest))
    return max(float(np.linalg.eigvalsh(meat)[-1]), correlation_time(centred[None]))


def _unevenness(white: Floats, rest: Floats) -> float:
    """Noise in the terms themselves makes the misfit larger where they are."""
    leverage = np.einsum("ij,ij->i", white, white)
    squares = rest**2 * (1 - leverage.mean()) / np.maximum(1 - leverage, 1e-3)
    centred = leverage - leverage.mean()
    if centred @ (squares - 1) <= CLEAR * np.sqrt(2 * centred @ centred):
        return 1.0
    return float(np.linalg.eigvalsh(white.T @ (white * squares[:, None]))[-1])
