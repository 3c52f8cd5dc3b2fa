"""Explanations of an alarm, which an engineer asks for from its page."""
