"""Finds, counts and groups the alarms that match a filter, in the tables of `catalogue`.

Each question goes to the coarsest table that can answer it.
"""

import sqlite3
from dataclasses import replace
from typing import Any

from vedette.alarms.alarm import SEVERITIES
from vedette.alarms.catalogue import TRAITS
from vedette.alarms.entry import Filter, Group
from vedette.alarms.schema import NEVER_MS

# With more matching piles than this, matches are so common that going by time finds a page sooner.
FEW_PILES = 500

_PILES = "subjects CROSS JOIN piles USING (subject)"
_RANK = "CASE m.severity WHEN 'high' THEN 2 WHEN 'medium' THEN 1 ELSE 0 END"
_Tests = dict[str, list[Any]]  # conditions in SQL, each with its values


def page(db: sqlite3.Connection, wanted: Filter, sort: str, limit: int, offset: int) -> list[int]:
    """The numbers of the alarms, in order."""
    if sort != "severity":
        return _by_time(db, wanted, "DESC" if sort == "newest" else "ASC", limit, offset)
    numbers: list[int] = []
    for severity in reversed(SEVERITIES):
        if len(numbers) < limit and severity in (wanted.severity or severity).split(","):
            part = replace(wanted, severity=severity)
            found = _by_time(db, part, "DESC", limit - len(numbers), offset)
            offset = max(offset - count(db, part), 0) if offset and not found else 0
            numbers += found
    return numbers


def count(db: sqlite3.Connection, wanted: Filter) -> int:
    source, alarms, values = _counted(wanted, by_sensor=False)
    return int(db.execute(f"SELECT ifnull(sum({alarms}), 0) FROM {source}", values).fetchone()[0])


def groups(
    db: sqlite3.Connection, wanted: Filter, by: str, sort: str, limit: int, offset: int
) -> tuple[list[Group], int]:
    """A page of the groups, largest or most severe first, and how many groups there are."""
    source, alarms, values = _counted(wanted, by_sensor=True)
    name, key = ("lead", "station, lead") if by == "sensor" else ("station", "station")
    rows = db.execute(
        f"SELECT m.field, {name}, sum({alarms}), sum({alarms} * (m.condition = 'active')), "
        f"max({_RANK}) FROM {source} GROUP BY m.field, {key} "
        f"ORDER BY {'5 DESC, ' if sort == 'severity' else ''} 3 DESC, 1, 2",
        values,
    ).fetchall()
    shown = [
        Group(field, name, alarms, active, SEVERITIES[rank])
        for field, name, alarms, active, rank in rows[offset : offset + limit]
    ]
    return shown, len(rows)


def _by_time(
    db: sqlite3.Connection, wanted: Filter, way: str, limit: int, offset: int
) -> list[int]:
    """SQLite leaves each run of an index as soon as the rest of it cannot be on the page."""
    source, tests = _each_alarm(wanted)
    if wanted.sensor is None and (named := _name_tests(wanted)):
        in_piles = named | _trait_tests(wanted, "piles")
        where, values = _where(in_piles)
        many = f"SELECT 1 FROM {_PILES} {where} LIMIT 1 OFFSET {FEW_PILES}"
        if not db.execute(many, values).fetchone():
            filed = f"filed m INDEXED BY filed_by_subject USING (subject, {TRAITS})"
            source = f"{_PILES} CROSS JOIN {filed}"
            tests = in_piles | _alarm_tests(wanted)
    where, values = _where(tests)
    timed = "m" if wanted.sensor is None else "listed"
    order = f"ORDER BY {timed}.time_ms {way}, {timed}.number {way} LIMIT ? OFFSET ?"
    values += [min(limit, NEVER_MS), min(offset, NEVER_MS - 1)]
    return [row[0] for row in db.execute(f"SELECT m.number FROM {source} {where} {order}", values)]


def _counted(wanted: Filter, by_sensor: bool) -> tuple[str, str, list[Any]]:
    """A FROM clause, how many alarms each of its rows stands for, and its values."""
    named = _name_tests(wanted)
    if wanted.sensor is not None or _alarm_tests(wanted):
        source, tests = _each_alarm(wanted)
        where, values = _where(tests)
        names = "CROSS JOIN subjects USING (subject)" if by_sensor else ""
        return f"{source} {names} {where}", "1", values
    table = "sensor_tallies m" if by_sensor or named else "tallies m"
    if wanted.q:
        table = "subjects CROSS JOIN piles m USING (subject)"
    where, values = _where(named | _trait_tests(wanted, "m"))
    return f"{table} {where}", "m.alarms", values


def _each_alarm(wanted: Filter) -> tuple[str, _Tests]:
    """A FROM clause in which `m` is each alarm's row of `filed`."""
    if wanted.sensor is None:
        source = f"tallies t CROSS JOIN filed m INDEXED BY filed_by_traits USING ({TRAITS})"
        tests = _trait_tests(wanted, "t")
    else:
        source = "listed CROSS JOIN filed m USING (number)"
        tests = {"sensor = ?": [wanted.sensor]} | _trait_tests(wanted, "m")
    if named := _name_tests(wanted):
        # Not a join, since SQLite can leave a run early only in its innermost loop.
        where, values = _where({"s.subject = m.subject": []} | named)
        tests[f"EXISTS (SELECT 1 FROM subjects s {where})"] = values
    return source, tests | _alarm_tests(wanted)


def _trait_tests(wanted: Filter, table: str) -> _Tests:
    tests: _Tests = {}
    for trait in TRAITS.split(", "):
        if (given := getattr(wanted, trait)) is not None:
            values = [given] if trait == "field" else sorted(set(given.split(",")))
            # The plus keeps SQLite from going through these lists in place of the tallies.
            tests[f"+{table}.{trait} IN ({', '.join('?' * len(values))})"] = values
    return tests


def _name_tests(wanted: Filter) -> _Tests:
    # A line break parts the names of a subject, so it must match nothing, as NUL does.
    part = wanted.q.casefold().replace("\n", "\0") if wanted.q else None
    return _given({"instr(names, ?)": part, "lead = ?": wanted.lead, "station = ?": wanted.station})


def _alarm_tests(wanted: Filter) -> _Tests:
    return _given(
        {
            "m.time_ms >= ?": wanted.start_ms,
            "m.time_ms < ?": wanted.end_ms,
            "m.revision <= ?": wanted.revision,
        }
    )


def _given(tests: dict[str, Any]) -> _Tests:
    return {test: [value] for test, value in tests.items() if value is not None}


def _where(tests: _Tests) -> tuple[str, list[Any]]:
    return f"WHERE {' AND '.join(tests) or 1}", [one for some in tests.values() for one in some]
