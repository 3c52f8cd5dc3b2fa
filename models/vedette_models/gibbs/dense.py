"""The sampler for small graphs: the signal is integrated out in the Laplacian's eigenbasis.

Mode k of (values - effects) has variance noise² + roughness² / eigenvalue k. That is written
size² (cos² angle + sin² angle × spread k), because the data fix the size well and the angle badly.
"""

import math
from collections.abc import Iterator

import numpy as np

from vedette_models.arrays import Floats
from vedette_models.gibbs.model import Draw, Model, outlier_chance
from vedette_models.jit import kernel

# A slice takes about five tries. One that runs out stays where it is, which is still valid.
SLICE_TRIES = 40


class DenseSampler:
    def __init__(self, model: Model) -> None:
        self.model = model
        seen, unseen = model.observed, ~model.observed
        laplacian = model.graph.laplacian().toarray()
        link = laplacian[np.ix_(unseen, seen)]
        # Integrating out the unobserved stations leaves a Laplacian on the others.
        self.fill = -np.linalg.solve(laplacian[np.ix_(unseen, unseen)], link)
        eigenvalues, basis = np.linalg.eigh(laplacian[np.ix_(seen, seen)] + link.T @ self.fill)
        levels = model.graph.components().max() + 1
        eigenvalues = np.maximum(eigenvalues[levels:], 1e-14 * eigenvalues[-1])
        self.typical = float(np.exp(np.log(eigenvalues).mean()))
        self.spread = self.typical / eigenvalues
        self.basis = np.ascontiguousarray(basis[:, levels:])
        self.squares = self.basis**2

    def chain(self, rng: np.random.Generator) -> Iterator[Draw]:
        model, seen = self.model, self.model.observed
        values, slab, effect = model.values[seen], model.slab[seen], model.starting_effects()[seen]
        modes = (values - effect) @ self.basis
        angle = rng.uniform(0.1, 1.4)
        chance, error = np.empty((2, len(values)))
        probability, signal = np.zeros((2, model.graph.n))
        while True:
            angle, squares = _draw_angle(
                angle, modes, self.spread, model.tie_squares, rng.random(SLICE_TRIES)
            )
            size = math.sqrt(squares / rng.chisquare(len(modes) - 2))
            noise, rough = size * math.cos(angle), size * math.sin(angle)
            precision = 1 / (noise**2 + rough**2 * self.spread)
            uniform, normal = rng.random(len(values)), rng.standard_normal(len(values))
            spectrum = self.basis, self.squares, precision, modes
            _draw_effects(*spectrum, slab, effect, uniform, normal, chance, error)
            probability[seen] = chance
            signal[seen] = smooth = values - effect - noise**2 * error
            signal[~seen] = self.fill @ smooth
            yield Draw(probability, signal, noise, rough * math.sqrt(self.typical))


@kernel
def _angle_density(
    angle: float, modes: Floats, spread: Floats, tie_squares: float
) -> tuple[float, float]:
    """The angle's log density with the size integrated out, and the size's sum of squares."""
    cos2, sin2 = math.cos(angle) ** 2, math.sin(angle) ** 2
    squares, log_determinant, product = tie_squares / cos2, 0.0, 1.0
    for k in range(len(modes)):
        variance = cos2 + sin2 * spread[k]
        squares += modes[k] ** 2 / variance
        product *= variance
        if k % 8 == 7:  # logarithms are the main cost, and eight factors cannot overflow
            log_determinant += math.log(product)
            product = 1.0
    log_determinant += math.log(product)
    return -0.5 * (log_determinant + (len(modes) - 2) * math.log(squares)), squares


@kernel
def _draw_angle(
    angle: float, modes: Floats, spread: Floats, tie_squares: float, uniform: Floats
) -> tuple[float, float]:
    """One slice-sampling step, shrinking from the whole quarter circle."""
    density, squares = _angle_density(angle, modes, spread, tie_squares)
    height = density + math.log(uniform[0])
    low, high = 0.0, math.pi / 2
    for attempt in range(1, len(uniform)):
        proposal = low + (high - low) * uniform[attempt]
        density, proposed_squares = _angle_density(proposal, modes, spread, tie_squares)
        if density > height:
            return proposal, proposed_squares
        if proposal < angle:
            low = proposal
        else:
            high = proposal
    return angle, squares


@kernel
def _draw_effects(
    basis: Floats,
    squares: Floats,
    precision: Floats,
    modes: Floats,
    slab: Floats,
    effect: Floats,
    uniform: Floats,
    normal: Floats,
    chance: Floats,
    error: Floats,
) -> None:
    """Redraw each station's `effect` given the others', keeping `modes` in step.

    Fills `chance`, and `error`: the station's expected noise term over the noise variance.
    """
    weighted = np.empty(len(modes))
    for k in range(len(modes)):
        weighted[k] = precision[k] * modes[k]
    for i in range(len(effect)):
        variance = 1 / np.dot(squares[i], precision)
        surprise = effect[i] + variance * np.dot(basis[i], weighted)
        chance[i] = outlier_chance(surprise, variance, slab[i])
        drawn = 0.0
        if uniform[i] < chance[i]:
            share = slab[i] / (slab[i] + variance)
            drawn = share * surprise + math.sqrt(share * variance) * normal[i]
        error[i] = (surprise - drawn) / variance
        change = drawn - effect[i]
        if change != 0:
            effect[i] = drawn
            for k in range(len(modes)):
                modes[k] -= change * basis[i, k]
                weighted[k] = precision[k] * modes[k]
