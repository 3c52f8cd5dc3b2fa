"""`vedette sweep`.

`flags` checks the flags and calls `store` or `table`. A table's result goes through `printing` and
`map`. The sweeping itself is in `vedette.sweeps`.
"""
