"""From a table's cells to a tick for each row.

`columns` finds which columns hold the time, and `reading` reads them, with `stamps` for dates as
text. `zones` turns a local clock into UTC, and `grid` infers the tick and places the rows. Times
are milliseconds since 1970.
"""
