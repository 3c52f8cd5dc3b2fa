"""From a table's cells to a tick for each row.

`columns` finds which columns hold the time, `stamps` parses them, `zones` turns a local clock into
UTC, and `grid` infers the tick and places the rows. Times are milliseconds since 1970.
"""
