"""Sweeps: looking through stored snapshots for the station that is quietly wrong.

A worker runs one `task`. It takes a `snapshot` of the `healthy` readings, as departures from the
field's `reference`, and runs graph Gibbs and edgewise MCD on it. Back in the field, `confirmation`
opens and clears `outlier` and `edge` alarms. `resweep` repeats this over a store's past. `table`
and `table_spatial` sweep a user's file instead, and give a `ranking`.

A `raw` sweep compares the levels of the quantities that are `comparable` across stations, and so
finds a station that was wrong from the start. `inspection` runs it on a store, and keeps the list
of sensors to inspect.

A finding is not an alarm: only one that persists opens one.
"""
