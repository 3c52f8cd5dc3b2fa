"""Where a change is and how large, once the statistic has passed the threshold."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from vedette_models.arrays import Floats, Indices, Mask
from vedette_models.baseline.kalman import Track, new_track
from vedette_models.baseline.projection import background_basis, without_background
from vedette_models.baseline.rarity import AHEAD, PEERS, ROUTINE
from vedette_models.detection import diffuse
from vedette_models.detection.novelty import BURST, FIELD, LASTING, RATIO
from vedette_models.detection.recent import Recent, second_opinion
from vedette_models.detection.spike_slab import Patterns, Posterior
from vedette_models.detection.tick import Parts

# A pattern or a sensor is named when it reaches this share of the leading one.
PATTERN_SHARE = 0.1  # of its support
SENSOR_SHARE = 0.3  # of its size
SUM_SHARE = 0.5  # of its sum of rarities
# The field as a whole has moved if its evidence leads, and this many sensors are named.
MIN_FIELD_SENSORS = 3
MAX_FIELD_SENSORS = 100  # that are then named
SUDDEN = 6.0  # the least burst that tells a step from a drift
PLAINLY_OFF = 4.0  # times its first quantile; such a sensor is named however far the worst one is
AROUND_STEP = 2  # readings on each side, from which its size is taken
ORDINARY = 3.0  # noise deviations, by which a sound sensor may have been off before its fault
LEAST_KEPT = 1e-3  # of a level by a reading; from less, rounding hides what the level was


@dataclass(frozen=True)
class Suspects:
    """Most suspect first. Changes are in noise deviations."""

    sensors: Indices
    changes: Floats
    normal: Floats  # what each would have read without its change
    sudden: Mask  # whether the change came at once, and not little by little
    whole_field: bool = False  # they moved together, so their normal is their routine


def name_suspects(
    parts: Parts, recent: Recent, sensors: Indices, values: Floats, tick: int
) -> Suspects:
    """For a fitted baseline: the sensors that the strongest evidence points to."""
    rare = parts.novelty
    strongest = rare.evidence.argmax()
    # One sensor's fault can make the others look odd against their peers, but not their past.
    unusual = rare.bursts[sensors][:, [AHEAD, ROUTINE]].any(axis=1).sum() if len(rare.bursts) else 0
    if unusual > max(len(sensors) / 2, 1):
        return _against_routine(parts, recent)
    if strongest == FIELD:
        moved = _against_routine(parts, recent)
        if (
            len(moved.sensors) >= MIN_FIELD_SENSORS
            and rare.evidence[BURST] < rare.evidence[FIELD] / 2
        ):
            return moved
        # The few that made the field look rare are better told by their bursts, if they have any.
        named = _strongest(rare.burst, SUM_SHARE) if rare.burst.any() else moved.sensors
    elif strongest == BURST:
        named = _strongest(rare.burst, SUM_SHARE)
    elif strongest == LASTING:
        named = _strongest(np.abs(rare.lasting), SUM_SHARE)
    else:
        loadings, held = parts.dynamics.loadings, parts.schedule.held
        named, guess = find_suspects(
            parts.patterns, parts.posterior, loadings, sensors, values, held, support(parts)
        )
        if rare.evidence[BURST] > rare.evidence[RATIO] / 2:
            # Among few readings, the ratios may blame a sound one for disagreeing with the fault.
            rivals = np.setdiff1d(_strongest(rare.burst, SUM_SHARE), named)
            named, guess = np.append(named, rivals), np.append(guess, np.zeros(len(rivals)))
        return _against_peers(parts, recent, named, guess, tick)
    return _against_peers(parts, recent, named, 0.0, tick)


def support(parts: Parts) -> Floats | None:
    """Each pattern's part in the statistic of the rule `evidence`. None under the rule `paper`."""
    total = parts.evidence.total
    thin = diffuse.counted(parts.evidence.diffuse[0], parts.hypotheses.thin_power)
    return total + diffuse.shares(parts.posterior, thin * len(total)) if len(total) else None


def _against_routine(parts: Parts, recent: Recent) -> Suspects:
    """The sensors whose latest readings are furthest from their routine and recent level."""
    quantiles, latest = parts.novelty.quantiles, np.full(len(parts.track.level), np.nan)
    for row in np.argsort(recent.ticks):
        read = recent.sensors[row] >= 0
        latest[recent.sensors[row, read]] = recent.values[row, read]
    level = _level_before(parts.track, latest)
    faulty = (parts.schedule.held > 0) | (parts.track.extra_noise > 0)  # they have an alarm already
    changes = np.where(faulty | np.isnan(latest), 0, latest - level)
    usual = quantiles[np.arange(len(level)), ROUTINE, (changes < 0).astype(np.int64), 0]
    named = _strongest(np.abs(changes) / usual, SENSOR_SHARE)[:MAX_FIELD_SENSORS]
    return Suspects(named, changes[named], level[named], np.ones(len(named), bool), True)


def _level_before(track: Track, latest: Floats) -> Floats:
    """Each sensor's level as it was before it took in the share `level_doubt` of its `latest`.

    A first reading is taken in whole. The level before that is the routine itself, which is 0.
    """
    kept = 1 - track.level_doubt
    before = (track.level - track.level_doubt * latest) / kept.clip(min=LEAST_KEPT)
    return np.where(kept > LEAST_KEPT, before, 0.0)


def _strongest(evidence: Floats, share: float) -> Indices:
    named = np.flatnonzero(evidence > share * evidence.max())
    return np.asarray(named[np.argsort(-evidence[named], kind="stable")])


def _against_peers(
    parts: Parts, recent: Recent, named: Indices, guess: Floats | float, tick: int
) -> Suspects:
    """`guess` is the change of a sensor that has not been read lately."""
    left_out, track = parts.schedule.held > 0, new_track(parts.dynamics)
    left_out[named], track.extra_noise[:] = True, parts.track.extra_noise
    departures = second_opinion(recent, parts.dynamics, track, left_out, named, tick)
    changes, before = np.full(len(named), guess), np.zeros(len(named))
    for k, column in enumerate(departures.T):
        if len(read := column[~np.isnan(column)]):
            before[k], changes[k] = _around_step(read)
    quantiles = parts.novelty.quantiles
    usual = quantiles[named, PEERS, :, 0].mean(axis=1) if len(quantiles) else np.ones(len(named))
    loadings = parts.dynamics.loadings[named]
    doubt = np.sqrt(1 + np.sum(loadings @ track.covariance * loadings, axis=1))
    step = np.abs(changes - before)
    far, stepped = np.maximum(np.abs(changes), step) / (usual * doubt), step > np.abs(changes) / 2
    sudden = stepped & (parts.novelty.burst[named] > SUDDEN if len(quantiles) else far > 2)
    own_level = np.where(stepped, before.clip(-ORDINARY, ORDINARY), 0)
    own_level *= parts.dynamics.own_share[named]
    normal = loadings @ track.scores + own_level
    # A sensor that only looked off because of another's fault is no longer so.
    kept = (far >= SENSOR_SHARE * far.max(initial=0)) | (far > PLAINLY_OFF)
    return Suspects(named[kept], (changes - own_level)[kept], normal[kept], sudden[kept])


def _around_step(departures: Floats) -> tuple[float, float]:
    """A sensor's level just before and just after the likeliest step to its latest departure."""
    if len(departures) == 1:
        return float(departures[0]), float(departures[0])
    earlier = np.median(departures[: (len(departures) + 2) // 3])
    nearer = np.abs(departures - departures[-1]) < np.abs(departures - earlier)
    start = min(np.flatnonzero(~nearer).max(initial=0) + 1, len(departures) - 1)
    before, after = departures[:start][-AROUND_STEP:], departures[start:][:AROUND_STEP]
    return float(np.mean(before)), float(np.mean(after))


def find_suspects(
    patterns: Patterns,
    posterior: Posterior,
    loadings: Floats,
    sensors: Indices,
    values: Floats,
    held: Floats,
    support: Floats | None = None,
) -> tuple[Indices, Floats]:
    """The changed sensors, most suspect first, and each one's change in noise deviations.

    The posterior gives the change its shape, out of the patterns with most `support`: by default,
    their parts in the paper's statistic. The scale comes from this tick alone, by generalised
    least squares, because the posterior still averages over the normal ticks before the change.
    """
    shape = (len(patterns.start) - 1, len(posterior.size))
    matrix = sparse.csr_array((patterns.weight, patterns.pattern, patterns.start), shape=shape)
    basis = background_basis(loadings, sensors)
    residuals = without_background(basis, values)
    if support is None:
        sizes = posterior.inclusion * posterior.size
        support = sizes * (residuals @ matrix[sensors])
    else:
        sizes = posterior.size * support / max(support.max(), 1e-300)
    change = matrix @ np.where(support > PATTERN_SHARE * max(support.max(), 0), sizes, 0)
    change[held > 0] = 0  # they have an alarm already, and would hide the rest of a patch
    information = change[sensors] @ without_background(basis, change[sensors])
    if information > 0:
        change *= change[sensors] @ residuals / information
    strength = np.abs(change)
    named = np.flatnonzero(strength > SENSOR_SHARE * strength.max())
    named = named[np.argsort(-strength[named], kind="stable")]
    return named, change[named]
