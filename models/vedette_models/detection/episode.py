"""One episode: its sensors, what is told of it, and which further trips belong to it."""

import math
from dataclasses import dataclass, field
from statistics import median
from typing import Any, Self

from vedette_models.arrays import Indices
from vedette_models.detection.suspect import Suspect
from vedette_models.formats import EPISODE, SUSPECT

# Times are in turns: the ticks that a rotation takes to read every sensor once.
HOLD_TURNS = (20, 60)  # a sensor is held between these times, until it has settled
# A trip this soon after an episode's last is the same fault spreading. A jump of another quantity
# has less time: about as long as it may wait to be read.
GATHER_TURNS, GATHER_TURNS_ACROSS = 5, 2
# With this many sensors still off, and this share of the field, an episode is an upset of the whole
# plant. It takes in sensors that follow little by little, and its own when they swing again.
UPSET_SENSORS, UPSET_SHARE = 5, 0.12
# After a pause, a move of the field that is this many times as far as its last is a further fault.
FURTHER = 3.0
BYSTANDER = 0.2  # of the readings that were off at the episode's worst sensor
SURE = 8  # readings, after which only a sensor's departure decides its place in the list
FIELD_RECOVERED = 0.75  # the share of its sensors at which a move of the whole field is over


@dataclass(frozen=True)
class Episode:
    started: int
    sensors: tuple[int, ...]  # most suspect first
    sizes: tuple[float, ...]
    cleared: bool
    standing: bool
    whole_field: bool


@dataclass
class OpenEpisode:
    started: int
    grew: int  # the last tick at which it tripped
    busy: int  # the last tick at which it had not recovered
    review: float  # the next tick at which its sizes are told again
    relapses: int = 0
    standing: bool = False
    size: float = 0.0  # of its first sensor, as told at a review
    changing: bool = False  # whether that had moved at the last review
    suspects: dict[int, Suspect] = field(default_factory=dict)  # judged against the background
    moved: dict[int, Suspect] = field(default_factory=dict)  # with the field, from their routine

    def told(self, cleared: bool = False) -> Episode:
        # A sensor that soon recovered, while others stayed off, was a bystander.
        own = list(self.suspects.values())
        most = max((suspect.off_readings for suspect in own), default=0)
        shown = [s for s in own if s.off_readings > BYSTANDER * most or not s.recovered]
        furthest = [
            max((abs(s.departure) for s in some), default=0)
            for some in (self.moved.values(), shown)
        ]
        whole_field = bool(self.moved) and furthest[0] >= furthest[1]
        listed = list(self.moved.values()) if whole_field else shown or own
        listed.sort(key=lambda s: -abs(s.departure) * math.sqrt(min(1 + s.off_readings, SURE)))
        sensors, sizes = zip(*((suspect.sensor, suspect.size) for suspect in listed), strict=True)
        return Episode(
            self.started, sensors, sizes, cleared, self.standing and not cleared, whole_field
        )

    def gathers(self, new: Suspect, turns: float, groups: Indices) -> bool:
        """Whether a trip, so many turns after this last grew, is this fault spreading."""
        off = sum(s.off_readings > 1 and not s.recovered for s in self.suspects.values())
        upset = off >= max(UPSET_SENSORS, UPSET_SHARE * len(groups))
        if upset and (not new.sudden or new.sensor in self.suspects):
            return True
        if self.moved and not (self.standing or self.recovered):
            return turns <= HOLD_TURNS[0]  # while the field moves, it fits its background badly
        across = new.sudden and groups[new.sensor] not in groups[[*self.suspects, *self.moved]]
        return turns <= (GATHER_TURNS_ACROSS if across else GATHER_TURNS)

    def dwarfed_by(self, moved: list[Suspect], turns: float) -> bool:
        """Whether the field has now `moved` far more than it is off in this episode."""
        if not self.moved or turns <= GATHER_TURNS_ACROSS:
            return False
        new, own = (median(abs(s.departure) for s in some) for some in (moved, self.moved.values()))
        return new > FURTHER * max(own, 1.0)

    @property
    def recovered(self) -> bool:
        moved = sum(suspect.recovered for suspect in self.moved.values())
        return moved >= FIELD_RECOVERED * len(self.moved) and all(
            suspect.recovered for suspect in self.suspects.values()
        )

    def to_record(self) -> dict[str, Any]:
        def listed(suspects: dict[int, Suspect]) -> list[dict[str, Any]]:
            return [{key: getattr(one, key) for key in SUSPECT} for one in suspects.values()]

        own = {key: getattr(self, key) for key in EPISODE}
        return own | {"suspects": listed(self.suspects), "moved": listed(self.moved)}

    @classmethod
    def from_record(cls, saved: dict[str, Any]) -> Self:
        lists: dict[str, Any] = {
            name: {one["sensor"]: Suspect(**one) for one in saved[name]}
            for name in ("suspects", "moved")
        }
        return cls(**(saved | lists))
