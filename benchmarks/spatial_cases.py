"""The geostatistical paper's simulated survey: a plane, and an exponential Gaussian process."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

REACH, PLANE = 0.61, (6.716, 2.7, -1.808)
# The most that each contaminated site is raised by, in deviations of the process. The least is 1.
RAISES = {0: (), 3: (3.5, 3.5, 2.5), 8: (3.5,) * 6 + (2.5, 6.5)}


@dataclass(frozen=True)
class Case:
    xy: np.ndarray
    values: np.ndarray
    raised: np.ndarray  # whether each site is contaminated
    off: np.ndarray  # deviations from what the clean values of the others predict, by the true law


def survey(seed, contaminated, sites=30, noise_sd=0.0):
    """The paper gives no coordinates, so they are uniform on the unit square."""
    rng = np.random.default_rng([seed, contaminated])
    xy = rng.random((sites, 2))
    covariance = np.exp(-cdist(xy, xy) / REACH) + noise_sd**2 * np.eye(sites)
    process = np.linalg.cholesky(covariance) @ rng.standard_normal(sites)
    shift = np.zeros(sites)
    shift[:contaminated] = rng.uniform(1, RAISES[contaminated])
    precision = np.linalg.inv(covariance)
    root = np.sqrt(precision.diagonal())
    off = np.abs(precision @ process / root + shift * root)
    return Case(xy, PLANE[0] + xy @ PLANE[1:] + process + shift, shift > 0, off)
