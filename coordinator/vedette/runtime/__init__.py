"""The shells around the loops: processes, the broker, Ray, MQTT and the clock.

`run` starts and stops a site: the `embedded_broker`, any `replay_hubs`, and its fields, which run
on `ray` or, with no network, in `direct`. A first run waits for `compiling`. In a field's actor,
messages wait in the `inbox` until the `pump` gives them to the loop. `relay` carries alarms from
the fields to the database, and requests back. `serving` runs the review page and the notifier.
`checks` and `login` try a site before it runs. `rehearsal` writes one from a recording, and
`replay` plays one. `signals` stop a site, or have it `reload` its config.

Nothing connects to an address that the config does not name. If Vedette is killed, `guardian` ends
what it started.
"""
