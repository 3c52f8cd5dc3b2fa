"""Sensor health: telling a broken sensor from a change in what it measures. Internal."""

from vedette_models.health.history import clean_history

__all__ = ["clean_history"]
