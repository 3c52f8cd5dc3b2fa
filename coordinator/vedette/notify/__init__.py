"""Tells people about alarms by mail, chat and webhooks.

`notifier` empties the alarm database's outbox, groups alarms, and retries. `message` words each
notification, and `target` sends it through apprise.

An announcement leaves the outbox only once it is delivered. URLs hold secrets and are never logged.
"""
