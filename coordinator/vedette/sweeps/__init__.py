"""Sweeps: looking through stored snapshots for the station that is quietly wrong."""
