"""What workers run to learn what is normal.

`fit` makes a field's `model` from its history, with its kinds of `signals` and its local
`calendar`, and tries it in a `dry_run`. `refit` gives `normal_readings`, the stored ones that no
alarm covers, to `vedette_models.baseline.refit`, which brings the baseline up to date.
`budget_trial` plants steps in a recording to measure what a budget finds, and `link_trial` what it
sends. For sleeping hubs, `rota` says which sensors are read when, and `bands` which readings wake a
hub.

These functions only read the store. The field decides when their results take effect, and stores
them.
"""
