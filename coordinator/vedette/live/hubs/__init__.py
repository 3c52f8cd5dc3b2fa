"""What a field knows of its hubs.

`throttle` drops a flood of messages before they are decoded. `roster` knows which hub reads which
sensor, and splits each plan and the budget by hub. `lines` talks to each hub in its own protocol,
and `packed` turns protocol 2 into arrays. `complaints` says in words what is wrong with a hub, and
`troubles` counts and logs bad messages. Nothing that a hub sends can stop a field.
"""
