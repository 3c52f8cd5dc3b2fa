"""The review server: pages for people, JSON for scripts, and metrics for Prometheus.

`server` runs the `app`. A request passes `safety` (hosts, logins and limits), gets the store and
its user from `dependencies`, and reaches `pages`, `api` (with its `schemas` and `spreadsheet`) or
`metrics`. `series` reads what plots show, `company` finds an alarm's peers and what else moved,
`inspection` lists the sensors to inspect, and `problems` answers failures. `silences` has the JSON
routes of those.

It writes only to the alarm database, so it works whether or not the site is running.
"""
