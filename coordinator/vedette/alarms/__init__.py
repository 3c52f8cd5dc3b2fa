"""Alarms, and the database in which people find them.

A field commits each change of an `alarm` to the store as an event; `events` reads those back.
`intake` copies them into the SQLite `database` (its tables are in `schema`) and queues
announcements in the `outbox`. `queries` finds an `entry`, and `lifecycle` says what people may do
to it: acknowledge, shelve or close. `database.act` then does it. A `request` for a field and the
`explanations` that were asked for also wait in the database, which holds the sensors that are
`known` to be odd as well.

A `silence` is checked by `silence_order` and `silence_times`, and kept by `silences` in
`silence_tables`. `withheld` keeps back the announcements that one covers, and `silenced_cells`
finds the readings.

Only a field opens and clears alarms: `live.judges.changes` for `change` alarms,
`live.judges.health_alarms` for `range`, `stuck` and `silent`, and `sweeps.confirmation` for the
rest. An alarm's id comes from its cause, so copying an event twice is harmless. Actors and workers
never open the database.
"""
