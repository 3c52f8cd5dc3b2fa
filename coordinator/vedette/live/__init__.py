"""A running field: plain objects that take events and a time and return messages."""
