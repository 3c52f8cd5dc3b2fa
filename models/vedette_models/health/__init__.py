"""Sensor health: telling a broken sensor from a change in what it measures.

`kinds` tells totals, angles, states and bursts from levels. `history` takes error codes and frozen
stretches out of a history, with the help of `limits` (which values can be measurements) and
`columns`. `habits` then learns how each sensor repeats when it is well, and `gaps` when it pauses
or sleeps. `monitor` judges each tick's readings as out of range, stuck (weighed in `holds`) or
silent (in `attendance`).

Health never changes a value. It only says which ones the detector may trust. The coordinator's
`live.judges.health_alarms` turns these verdicts into alarms.
"""

from vedette_models.health.habits import Habits
from vedette_models.health.history import clean_history
from vedette_models.health.limits import Limits, alike
from vedette_models.health.monitor import Monitor

__all__ = ["Habits", "Limits", "Monitor", "alike", "clean_history"]
