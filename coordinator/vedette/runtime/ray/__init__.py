"""Runs fields and their jobs on Ray.

`cluster` starts a private Ray or joins one. `probe` examines each node, and `nodes` keeps the list
of fit ones. `supervisor` starts an `actor` for each field, and replaces one that dies or keeps
`silence`. `worker_tuning` limits a worker's memory and priority.

Ray reads its settings when it is imported, so only `cluster` and `worker_tuning` may be imported
before `cluster.connect` is called.
"""
