"""All that a setting can be.

`site_file` reads site.toml, with `access` for the broker's logins, and `review` and `notify` for
those tables. `replay` does the same for the flags of a replay. Both give a field's settings to
`field`, which builds the field. The parsers of a budget such as 25%, and of a span such as 2d, are
in `vedette.spans`. The result is the frozen `SiteSpec` and `FieldSpec` in `spec`, which have every
default worked out. `store_keys` finds a store from a site's config, and reads nothing else of it.
`edit` compares a running site with its config as it now is.

An error names the key or flag at fault, and never quotes a secret.
"""
