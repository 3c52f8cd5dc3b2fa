"""Tells people about alarms by mail, chat and webhooks.

`notifier` empties the alarm database's outbox, groups alarms, and retries. `message` words each
notification, and `target` sends it through apprise.

An announcement that fails stays in the outbox, until it is delivered or no longer applies. URLs
hold secrets and are never logged.
"""
