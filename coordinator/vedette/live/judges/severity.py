"""How much an alarm matters, from the size and the breadth of its change."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from vedette.alarms.alarm import SEVERITIES, Alarm
from vedette.alarms.lifecycle import KINDS_WITH_A_LEVEL
from vedette.store.description import StoredField
from vedette_models import Baseline

# Scores are in noise deviations. The detector finds a lasting change from about four.
MEDIUM_FROM, HIGH_FROM = 8.0, 25.0
# A sensor that is stuck, silent or out of range counts as at least this far off. So one such
# sensor is medium, and a handful are high.
LOST = 10.0
# A change of the whole field counts this many times over, so that a small field can be high too.
WHOLE_FIELD = 3.0


def graded(
    alarm: Alarm, field: StoredField, column: Mapping[str, int], baseline: Baseline | None
) -> Alarm:
    """It rests only on its arguments, so a tick that is judged again gets the same severity."""
    table, levelled = field.sensors, alarm.kind in KINDS_WITH_A_LEVEL
    if levelled and not baseline:
        return alarm
    # A retired sensor has no column, and does not count.
    sensors = np.array([column.get(sensor, -1) for sensor in alarm.sensors], np.int64)
    sensors, sizes = sensors[sensors >= 0], np.array(alarm.sizes, float)[sensors >= 0]
    far = np.full(len(sensors), np.nan)
    if baseline:
        tick, zero = field.start_ms // field.tick_ms + alarm.tick, np.zeros(len(sensors))
        noise = baseline.readings(sensors, zero + 1, tick) - baseline.readings(sensors, zero, tick)
        with np.errstate(all="ignore"):
            far = np.abs(sizes) / noise
    far = np.fmax(far, 0 if levelled else LOST).clip(max=1e100)
    share = len(sensors) / max(len(table.active), 1)
    score = np.linalg.norm(far * table.weights[sensors]) * (1 + (WHOLE_FIELD - 1) * share)
    return replace(alarm, severity=SEVERITIES[int(score >= MEDIUM_FROM) + int(score >= HIGH_FROM)])
