"""Taking the background out of one tick's readings. Everything is in noise deviations."""

import numpy as np

from vedette_models.arrays import Floats, Indices
from vedette_models.jit import kernel


@kernel
def background_basis(loadings: Floats, sensors: Indices) -> Floats:
    """Rows that start with W, where W'W = L (L'L + I)^-1 L' and L is the `loadings` of `sensors`.

    W'W stands in for the projection H of CDSSD's eq. 19. It includes the background's prior, as
    eq. 12 does, and so exists even when fewer sensors answer than the background has dimensions.
    """
    rank, count = loadings.shape[1], len(sensors)
    # Gram-Schmidt on the columns of L stacked on I, which avoids squaring the condition number.
    basis = np.zeros((rank, count + rank))
    for a in range(rank):
        for i in range(count):
            basis[a, i] = loadings[sensors[i], a]
        basis[a, count + a] = 1.0
        for b in range(a):
            overlap = dot(basis[a], basis[b])
            for i in range(count + rank):
                basis[a, i] -= overlap * basis[b, i]
        norm = np.sqrt(dot(basis[a], basis[a]))
        for i in range(count + rank):
            basis[a, i] /= norm
    return basis


@kernel
def without_background(basis: Floats, values: Floats) -> Floats:
    """(I − H) values: what is left after the best guess at the background."""
    rest = values.copy()
    for a in range(len(basis)):
        score = dot(values, basis[a])
        for i in range(len(values)):
            rest[i] -= score * basis[a, i]
    return rest


@kernel
def dot(left: Floats, right: Floats) -> float:
    """The inner product over the length of `left`."""
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total
