"""The bodies that the JSON routes take and give, as /openapi.json describes them."""

import re
from typing import Annotated

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from vedette.alarms.lifecycle import ACTIONS, MAX_ALARMS_PER_ACTION

_NOT_TEXT = re.compile("[\0\ud800-\udfff]")


def _storable(value: object) -> object:
    if isinstance(value, str) and _NOT_TEXT.search(value):
        raise ValueError("it holds a NUL character or a lone surrogate; send plain Unicode text")
    return "" if value is None else value


Text = Annotated[str, BeforeValidator(_storable)]


class ActionBody(BaseModel):
    model_config = ConfigDict(extra="forbid")

    user: Text = Field(default="", description="Who acts. With a token, its name is used instead.")
    note: Text = Field(default="", description="Needed by `note`; any other action may carry one.")
    until: Text = Field(default="", description="For `shelve`: an ISO 8601 time, UTC by default.")
    verdict: Text = Field(default="", description="For `close`: real or false.")


class MatchingBody(ActionBody):
    action: Text = Field(json_schema_extra={"enum": list(ACTIONS)})
    revision: int = Field(ge=0, description="The header X-Revision of the list that was seen.")


class BulkBody(ActionBody):
    ids: list[Text] = Field(min_length=1, max_length=MAX_ALARMS_PER_ACTION)
    action: Text = Field(json_schema_extra={"enum": list(ACTIONS)})


class KnownBody(BaseModel):
    model_config = ConfigDict(extra="forbid")

    station: Text = Field(description="A station, for all of its sensors, or one sensor's id.")
    known: bool = Field(default=True, description="False takes the mark off again.")
    user: Text = Field(default="", description="Who acts. With a token, its name is used instead.")
    note: Text = Field(default="", description="Why it is rightly odd.")


class AlarmJson(BaseModel):
    id: str
    field: str
    kind: str
    tick: int
    time: str
    sensors: list[str] = Field(description="Most suspect first.")
    sizes: list[float | None] = Field(description="How far each has moved, in its own unit.")
    units: list[str]
    cleared: str | None = Field(description="When it cleared, or was superseded.")
    condition: str = Field(description="Of the fault: active, standing, cleared or superseded.")
    severity: str = Field(description="One of high, medium and low.")
    state: str
    hub: str | None
    verdict: str = Field(description="While closed: real, false or normal. Otherwise empty.")
    shelved_until: str | None


class ActionJson(BaseModel):
    time: str
    user: str
    action: str
    text: str


class AlarmWithHistory(AlarmJson):
    history: list[ActionJson]


class Problem(BaseModel):
    detail: str = Field(description="The cause, and the fix.")
