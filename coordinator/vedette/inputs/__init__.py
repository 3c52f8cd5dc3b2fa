"""Reads the data files that users bring.

`tables` turns any file, or `folder` of files, into cells. `times` finds each row's time and puts it
on a tick. `wide_long` finds each sensor's values, `roles` and `rows` set aside the columns and rows
that hold none, `quality` drops those marked bad, and `filling` places the rest, which gives a
`recording`. `history_file` matches a recording to a field's sensors.
`sensor_file`, `stations` and `edge_list` read the other kinds of table, with `coordinates` for
places.

Every guess is reported in a note and has a flag to override it. A doubtful guess is a warning, and
one that fails stops the reading. An error names the file, the place and the fix.
"""
