"""`vedette demo`.

`floor` simulates a factory floor with two faults. `run` plays it through a real site, and fails
unless both are found.
"""
