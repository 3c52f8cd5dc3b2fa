"""A field's slow work, which runs on workers so that no tick waits for it.

`schedule` starts and collects five kinds of `Job`. `learner` gets the first model, and another when
settings change or `newcomers` join the field. `refitter` keeps it up to date, `sweeper` starts
sweeps, `inspector` starts raw sweeps, and `expiry` has old readings deleted.

A job starts only once the ticks before it are in the store. A replay waits for every job, so its
alarms do not depend on the machine's speed.
"""
