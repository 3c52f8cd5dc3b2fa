"""The one failure that callers are expected to tell from the rest."""


class TooLittleData(ValueError):
    """There are too few stations or readings for a method to say anything."""
