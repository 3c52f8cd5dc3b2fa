"""Tells people about alarms by mail, chat and webhooks."""
