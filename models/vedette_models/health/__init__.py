"""Sensor health: telling a broken sensor from a change in what it measures. Internal."""

from vedette_models.health.habits import Habits
from vedette_models.health.history import clean_history
from vedette_models.health.limits import Limits, alike
from vedette_models.health.monitor import Monitor

__all__ = ["Habits", "Limits", "Monitor", "alike", "clean_history"]
