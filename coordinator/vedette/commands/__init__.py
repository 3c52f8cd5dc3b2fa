"""The command line: flags and printing, and the demo.

`main` declares the commands, with shared `options` and `file_flags`. Most other modules are named
for the command that they serve; `site` has `check` and `run`, and `actions` has `ack` and its like.
`console` and `running` do the printing.

A command imports what it needs when it runs, so that --help is quick. With --json, standard output
holds only JSON.
"""
