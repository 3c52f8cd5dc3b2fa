"""What people ask of a running field. Requests wait in the alarm database until it takes them."""

from dataclasses import dataclass

from vedette.alarms.alarm import Alarm


@dataclass(frozen=True)
class Request:
    number: int  # only ever goes up, so a field can tell one that it has already taken
    field: str
    kind: str  # "refit"; "normal", to adopt an alarm's levels; or a verdict, "real" or "false"
    alarm_id: str = ""  # for all but "refit"
    alarm: Alarm | None = None  # with a verdict, as the field forgets an alarm that has cleared
