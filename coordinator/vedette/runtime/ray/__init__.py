"""Runs fields and their jobs on Ray.

`cluster` starts a private Ray or joins one. `probe` examines each node, and `nodes` keeps the list
of fit ones. `supervisor` shares the fields out among actors, and replaces an `actor` that dies or
keeps `silence`. In its actor each field has a `field_thread`. `job_queue` puts the whole site's
jobs in order, and `worker_tuning` limits a worker's memory and priority.

Ray reads its settings when it is imported, so only `cluster` and `worker_tuning` may be imported
before `cluster.connect` is called.
"""
