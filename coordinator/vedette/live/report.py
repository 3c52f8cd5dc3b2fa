"""How a field is doing."""

from dataclasses import dataclass


@dataclass
class Totals:
    """Over the life of the field's store."""

    ticks: int = 0
    learning_ticks: int = 0
    planned: int = 0  # readings asked for after learning
    stored: int = 0


@dataclass(frozen=True)
class Report:
    name: str
    sensors: int
    budget: int
    phase: str  # learning, fitting or watching
    next_tick: int
    finished: bool  # only a replay finishes
    totals: Totals
    last_request: int
    caveat: str  # on the false-alarm promise, if its history cannot back it
    troubles: dict[str, int]  # since this start

    @property
    def saved(self) -> float | None:
        """The share of readings that the budget saved, once learning was over."""
        possible = (self.totals.ticks - self.totals.learning_ticks) * self.sensors
        return 1 - self.totals.planned / possible if possible else None
