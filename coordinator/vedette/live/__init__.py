"""One running field: plain objects that take messages and a time, and return messages.

`loop` has `ticks` open a tick. `watch` chooses the sensors to read, and `hubs` splits that by hub.
Answers, on time or late, are checked and held in a `batch`, which writes them at the next commit.
When the tick closes, `watch` gives its readings to the `judges`, which open and clear alarms.
`commits` makes the batch and the alarm events durable, with a checkpoint or else the `trail` since
the last one, and only then are the readings acknowledged. `upkeep` hands fits, refits, sweeps and
retention to workers, and `status` says how the field is doing. If hubs `sleep`, ticks are judged
only once they have all reported. Sensors that are `silenced` are read, and kept from the judges.
`presence` tells other processes whether the site is running.

A reading that comes after its tick has been judged is only stored. An alarm exists exactly when the
checkpoint or the page of the log that knows of it does.

Four threads touch a field in its actor:

- The loop's thread, and the network's thread while the loop is idle, call `FieldLoop`. Both hold
  the lock of `runtime.pump.Pump`, which guards every object in this package.
- Ray's thread asks the pump for a report, under the same lock.
- The commit thread owns the `FieldWriter`, and the load that `Commits` has given it, until that
  commit ends. It shares nothing else, and no other thread writes readings or checkpoints after the
  start. Workers write files of their own, such as findings.
"""
