"""What people ask of a running field. Requests wait in the alarm database until it takes them."""

from dataclasses import dataclass

from vedette.alarms.alarm import Alarm
from vedette.alarms.silence import Rule

SILENCES = "silences"  # the kind of request that says that a field's silences have changed


@dataclass(frozen=True)
class Request:
    number: int  # only ever goes up, so a field can tell one that it has already taken
    field: str
    kind: str  # "refit"; SILENCES; "normal", to adopt an alarm's levels; or "real" or "false"
    alarm_id: str = ""  # for all but "refit" and SILENCES
    alarm: Alarm | None = None  # with a verdict, as the field forgets an alarm that has cleared
    silences: tuple[Rule, ...] = ()  # with SILENCES: all that the field has ever had
