"""The last few ticks' readings, so that an alarm's sensors can be judged again by the others."""

from typing import NamedTuple

import numpy as np

from vedette_models.arrays import Floats, Indices, Mask, Singles
from vedette_models.baseline.kalman import Dynamics, Track, follow
from vedette_models.jit import kernel

TICKS = 32


class Recent(NamedTuple):
    """A ring with a row for each tick. Updated in place."""

    ticks: Floats
    sensors: Indices  # -1 where a row has no more readings
    values: Singles  # in noise deviations


def nothing_recent(budget: int) -> Recent:
    shape = (TICKS, budget)
    return Recent(np.zeros(TICKS), np.full(shape, -1), np.zeros(shape, np.float32))


@kernel
def remember(
    ticks: Floats, sensors: Indices, values: Singles, tick: int, read: Indices, deviations: Floats
) -> None:
    """The first three are the parts of a `Recent`, which enter a kernel sooner one by one."""
    row = tick % TICKS
    ticks[row] = tick
    for i in range(sensors.shape[1]):
        sensors[row, i] = read[i] if i < len(read) else -1
        values[row, i] = deviations[i] if i < len(read) else 0.0


@kernel
def second_opinion(
    recent: Recent, dynamics: Dynamics, track: Track, left_out: Mask, asked: Indices, now: int
) -> Floats:
    """Follow the recent ticks in a fresh `track`, with no say for the sensors `left_out`.

    Returns ticks x `asked` of how far those were from that background, with NaN where unread.
    The filter that raised an alarm cannot tell this, as it has taken in part of the fault.
    """
    departures = np.full((TICKS, len(asked)), np.nan)
    place = np.full(len(left_out), -1)
    for k, s in enumerate(asked):
        place[s] = k
    sensors, values = recent.sensors[0].copy(), np.zeros(recent.sensors.shape[1])
    for age in range(TICKS):
        tick = now - TICKS + 1 + age
        row, count = tick % TICKS, 0
        if recent.ticks[row] != tick:
            continue
        for i, s in enumerate(recent.sensors[row]):
            if s >= 0 and not left_out[s]:
                sensors[count], values[count] = s, recent.values[row, i]
                count += 1
        follow(dynamics, track, sensors[:count], values[:count], tick)
        for i, s in enumerate(recent.sensors[row]):
            if s >= 0 and place[s] >= 0:
                departures[age, place[s]] = recent.values[row, i]
                for a in range(len(track.scores)):
                    departures[age, place[s]] -= dynamics.loadings[s, a] * track.scores[a]
    return departures
