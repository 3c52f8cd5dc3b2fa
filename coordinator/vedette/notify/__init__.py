"""Tells people about alarms by mail, chat and webhooks.

`notifier` empties the alarm database's outbox, groups alarms, and retries. `target` makes each URL
either a `service`, which apprise reaches with the words of a `message`, or a `webhook`, which gets
JSON. `failures` says why a message did not arrive, and whether to try again.

An announcement that fails stays in the outbox, until it is delivered, is refused for good, or no
longer applies. URLs hold secrets and are never logged.
"""
