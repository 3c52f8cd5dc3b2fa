"""From a file's bytes to a table of cells.

`files` chooses the route. `text` decompresses and decodes, `presets` knows some makers by their
first lines, and `splitting` finds the separator. Workbooks and Parquet come through `sheets`, and
JSON Lines and line protocol through `records`. `framing` finds the header, units and footer. The
result is a `table`, whose `cells` are gaps, `numbers`, times or words, and know their place in the
file. `hints` lists the options that override any guess.
"""
