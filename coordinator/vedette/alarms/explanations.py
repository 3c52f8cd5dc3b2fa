"""Explanations that were asked for, and their results, kept with their alarms."""

import json
import sqlite3
from dataclasses import dataclass
from typing import Any

from vedette.spans import format_time

METHODS = ("spatial", "equation")


@dataclass(frozen=True)
class Explanation:
    id: str  # the alarm's
    method: str
    asked_ms: int
    state: str  # waiting, done, or declined when it could not be made
    reason: str  # why it was declined
    result: dict[str, Any] | None

    def to_json(self) -> dict[str, Any]:
        shown = {"method": self.method, "asked": format_time(self.asked_ms), "state": self.state}
        return shown | {"reason": self.reason or None, "result": self.result}


class Explanations:
    def __init__(self, db: sqlite3.Connection) -> None:
        self._db = db

    def ask(self, id: str, method: str, now_ms: int) -> None:
        """An earlier result gives way, since more readings may have come."""
        self._db.execute(
            "INSERT INTO explanations VALUES (?, ?, ?, 'waiting', '', NULL) "
            "ON CONFLICT (id, method) DO UPDATE SET asked_ms = excluded.asked_ms, "
            "state = 'waiting', reason = '', result = NULL WHERE state != 'waiting'",
            (id, method, now_ms),
        )

    def of(self, id: str) -> dict[str, Explanation]:
        """By method."""
        return {one.method: one for one in self._select("id = ?", id)}

    def oldest_waiting(self) -> Explanation | None:
        return next(iter(self._select("state = 'waiting' ORDER BY asked_ms LIMIT 1")), None)

    def settle(self, asked: Explanation, outcome: dict[str, Any] | str) -> None:
        """With a result, or the reason why there is none."""
        state, reason = ("declined", outcome) if isinstance(outcome, str) else ("done", "")
        result = json.dumps(outcome, allow_nan=False) if state == "done" else None
        self._db.execute(
            "UPDATE explanations SET state = ?, reason = ?, result = ? "
            "WHERE id = ? AND method = ? AND asked_ms = ?",
            (state, reason, result, asked.id, asked.method, asked.asked_ms),
        )

    def _select(self, condition: str, *values: str) -> list[Explanation]:
        rows = self._db.execute(f"SELECT * FROM explanations WHERE {condition}", values)
        return [
            Explanation(id, method, asked_ms, state, reason, result and json.loads(result))
            for id, method, asked_ms, state, reason, result in rows
        ]
