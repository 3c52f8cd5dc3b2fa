"""The Python interface, which `vedette` exports. docs/analyse/python.md describes it.

`functions` has `replay` and `open`. `keywords` turns Python's values into what the command's flags
would hold, and `frames` saves tables as files, so that both are read by the command's own code.
`result` gives a store back by names and times, and `plot` draws an alarm.

Nothing is printed, and errors name keywords and not flags.
"""
