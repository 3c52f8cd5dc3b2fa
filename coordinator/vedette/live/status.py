"""How a field is doing. Times are seconds since 1970."""

import json
import time
from dataclasses import dataclass, field
from typing import Any, Self

from vedette.store.layout import Store

# To spare the disk, a large status is written less often.
WRITE_SECONDS, WRITE_BYTES_A_SECOND = (1.0, 5.0), 2000
# A site that was killed could not say so, but its status grows old.
STALE_SECONDS = 15.0

# A field has stopped when no tick has closed for this many ticks, plus time for a slow commit.
STALL_TICKS, STALL_SECONDS = 3, 10.0


@dataclass
class Totals:
    """Over the life of the field's store."""

    ticks: int = 0
    learning_ticks: int = 0
    planned: int = 0  # readings asked for after learning
    stored: int = 0
    link_bytes: int = 0  # of MQTT packets with plans, readings and acks, in both directions
    wake_ups: int = 0  # summed over hubs: the ticks in which the link was used


@dataclass(frozen=True)
class HubReport:
    name: str
    online: bool
    last_contact: float | None  # None: not since the field started
    backlog: int  # messages in its spool, as it last said
    lost: int = 0  # readings that its spool has dropped, of all its fields
    skew: float | None = None  # seconds by which its clock is ahead, at the least
    complaints: list[str] = field(default_factory=list)  # each reads on from the hub's name


@dataclass(frozen=True)
class Report:
    name: str
    sensors: int
    budget: int
    tick_ms: int
    phase: str  # learning, fitting or watching
    next_tick: int
    ticked_at: float  # when the last tick closed, or else when the field started
    finished: bool  # only a replay finishes
    totals: Totals
    event_pages: int
    last_request: int
    caveat: str  # on the false-alarm promise, if its history cannot back it
    troubles: dict[str, int]  # since this start
    hubs: list[HubReport]
    reading: list[int]  # the sensors in the latest plan
    suspicion: list[tuple[int, float]]  # the most suspect sensors; 1 is an alarm

    @property
    def saved(self) -> float | None:
        """The share of readings that the budget saved, once learning was over."""
        possible = (self.totals.ticks - self.totals.learning_ticks) * self.sensors
        return 1 - self.totals.planned / possible if possible else None

    def stalled(self, now: float) -> bool:
        return now - self.ticked_at > STALL_TICKS * self.tick_ms / 1000 + STALL_SECONDS

    @classmethod
    def from_record(cls, record: dict[str, Any]) -> Self:
        parts: dict[str, Any] = {
            "totals": Totals(**record["totals"]),
            "hubs": [HubReport(**hub) for hub in record["hubs"]],
            "suspicion": [tuple(pair) for pair in record["suspicion"]],
        }
        return cls(**(record | parts))


@dataclass(frozen=True)
class SiteStatus:
    written: float  # seconds since 1970
    running: bool
    fields: list[Report]
    unfinished: bool = False  # the site never said that it had stopped, however long ago this is


def write_status(store: Store, fields: list[Report], running: bool) -> float:
    """Returns the seconds until the next. Not synced, as a power cut outdates it anyway."""
    text = json.dumps(
        {"written": time.time(), "running": running, "fields": fields},
        default=vars,
        separators=(",", ":"),
    )
    partial = store.root / ".status.json.partial"
    partial.write_text(text)
    partial.replace(store.root / "status.json")
    return min(max(len(text) / WRITE_BYTES_A_SECOND, WRITE_SECONDS[0]), WRITE_SECONDS[1])


def read_status(store: Store) -> SiteStatus | None:
    try:
        saved = json.loads((store.root / "status.json").read_bytes())
        fields = [Report.from_record(record) for record in saved["fields"]]
    except (OSError, ValueError, KeyError, TypeError):  # none yet, or one of another version
        return None
    running = saved["running"] and time.time() - saved["written"] < STALE_SECONDS
    return SiteStatus(saved["written"], running, fields, saved["running"])


def hubs_heard(store: Store) -> dict[str, list[str]]:
    """By field, the hubs that the last status knew of."""
    status = read_status(store)
    return {one.name: [hub.name for hub in one.hubs] for one in status.fields} if status else {}
