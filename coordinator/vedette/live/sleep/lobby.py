"""Holds a sleeping hub's report until the field has reached its last tick."""

from vedette.live.hubs.lines import Answer
from vedette.store.description import StoredField

# Over a long sleep a hub's clock may gain a little. A report that is further ahead is not held.
EARLY_MS, LEAST_EARLY_TICKS, MOST_ANSWERS = 5000, 2, 64


class Lobby:
    """In a replay a hub reads its whole span at once, so every report is early."""

    def __init__(self, field: StoredField, lockstep: bool) -> None:
        self._field, self._lockstep = field, lockstep
        self._early = max(EARLY_MS // field.tick_ms, LEAST_EARLY_TICKS)
        self._held: dict[str, list[Answer]] = {}

    def admit(self, answer: Answer, present: int, asleep: bool) -> list[Answer]:
        """The hub's answers that may be taken at tick `present`."""
        held = self._held.setdefault(answer.hub, [])
        held.append(answer)
        if self._lockstep:
            wait = self._last_tick(held) > present or (asleep and not self.has_report(answer.hub))
        else:
            wait = 0 < self._last_tick(held) - present <= self._early and len(held) < MOST_ANSWERS
        return [] if wait else self._held.pop(answer.hub)

    def has_report(self, hub: str) -> bool:
        return any(answer.through is not None for answer in self._held.get(hub, ()))

    def release(self, present: int) -> list[Answer]:
        due = [
            hub
            for hub, held in sorted(self._held.items())
            if (self.has_report(hub) or not self._lockstep) and self._last_tick(held) <= present
        ]
        return [answer for hub in due for answer in self._held.pop(hub)]

    def _last_tick(self, answers: list[Answer]) -> int:
        """Messages are sent in order, so the last of each answer is its newest."""
        times = [one.messages[-1].time for one in answers if one.messages]
        ticks = [self._field.tick_at(time) for time in times if time is not None]
        return max([-1, *ticks, *(one.through for one in answers if one.through is not None)])
