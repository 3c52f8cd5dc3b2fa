"""The hub agent and the wire protocol.

`cli` reads the `config` (with `toml_file`, `table` and `credentials`) and starts the `agent`, which
joins the hub's `loop` to the broker (`link`, `mqtt`) and the `clock`. A plan, decoded by
`protocol`, goes to its `field`, which keeps a `schedule` of ticks and has the `reader` ask the
`sources`. Each answer is written to the `spool` and then sent; `outbox` sends it again until the
coordinator acknowledges it, and `spool` then deletes it. Only a spool that is full or garbled drops
a message sooner. `spool_file` opens it.

A sensor has at most one reading a tick. Apart from the optional drivers, this package imports only
paho-mqtt and the standard library.
"""
