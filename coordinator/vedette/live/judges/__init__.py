"""Turns a tick's readings into alarms that open, change and clear.

`panel` gives a tick to each judge in turn, and `early` keeps the alarms that were opened ahead of
them while hubs slept.

`health` goes first and keeps bad values from the rest. It also notes which hubs are silent.
`health_alarms` opens and clears its `range`, `stuck` and `silent` alarms. `new_normal` takes off
the levels that people have accepted. `changes` runs the detector and words its episodes as `change`
alarms; when one opens or clears is decided in `vedette_models.detection.episodes`. The alarms of
sweeps are in `sweeps.confirmation`.

`severity` grades every alarm that leaves, and `handover` carries alarms over a change of settings.

One fault gives one alarm, and every judge can go on from its part of the checkpoint.
"""
