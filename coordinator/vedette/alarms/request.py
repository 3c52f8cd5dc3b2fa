"""What people ask of a running field. Requests wait in the alarm database until it takes them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Request:
    number: int  # only ever goes up, so a field can tell one that it has already taken
    field: str
    kind: str  # "refit", or "normal": adopt the level that an alarm's sensors are at
    alarm_id: str = ""  # for "normal"
