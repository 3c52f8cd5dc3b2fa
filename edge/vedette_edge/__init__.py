"""The hub agent and the wire protocol.

`cli` reads the `config` (with `toml_file`, `table` and `credentials`) and starts the `agent`, which
joins the hub's `loop` to the broker (`link`, `mqtt`) and the `clock`. Messages are JSON, in
`protocol`, or binary, in `compact` with its `packing`; `capture` prints either. A field's `dialect`
is whichever its last plan came in.

A plan goes to its `field`, which keeps a `schedule` of ticks and has the `reader` ask the
`sources`. A plan to `sleep` covers many ticks. Each answer is written to the `spool` (opened by
`spool_file`) and then sent. `outbox` sends it again until the coordinator acknowledges it, and
`spool` then deletes it. Only a spool that is full or garbled drops a message sooner. `pacer` and
`size_limit` fit what is sent to the link and the broker.

A sensor has at most one reading a tick. Apart from the optional drivers, this package imports only
paho-mqtt and the standard library.
"""
