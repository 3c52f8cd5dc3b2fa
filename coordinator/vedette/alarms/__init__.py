"""Alarms, and the database in which people find them."""
