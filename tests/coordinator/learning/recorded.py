"""Made-up recordings of eight sensors, and what a replay makes of them."""

import numpy as np
from scipy.signal import lfilter

from benchmarks import recordings
from vedette.learning.budget_trial import BudgetStudy
from vedette.sensors import SensorTable

SENSORS, DAY = 8, 96
TICK_MS = 86_400_000 // DAY
MONDAY_MS = 1_772_409_600_000  # 2 March 2026
PROMISE = 100_000  # these tests watch about as many ticks in all, and allow no false alarm


def weather(ticks, seed, memory=0.97):
    """A slow movement of about 1, which all sensors share."""
    shocks = np.random.default_rng([seed, 1]).normal(size=(ticks, 1))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], shocks, axis=0)


def noise(ticks, seed, scale=0.1):
    return np.random.default_rng([seed, 2]).normal(0, scale, (ticks, SENSORS))


def network(values, **columns):
    table = SensorTable.of([f"s{k}" for k in range(values.shape[1])], **columns)
    return recordings.Network(table, values, MONDAY_MS, TICK_MS)


def episodes(values, learn, budget=2, timezone=None, **columns):
    """Each `change` episode as it stood at the end, by the tick at which it began."""
    spec = recordings.field(network(values, **columns), budget, learn, PROMISE, timezone=timezone)
    run, refit_ticks = BudgetStudy(spec, values, MONDAY_MS).start(budget)
    for row in values[learn:]:
        run.step(row, refit_ticks)
    return {learn + started: episode for started, episode in run.episodes.items()}
