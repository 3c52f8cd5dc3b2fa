"""What demo, replay and run print while they go, and when they end."""

import contextlib
import logging
from collections import Counter
from collections.abc import Iterator

import typer

from vedette.alarms.alarm import Alarm
from vedette.commands.console import Bar, say, show, start_logging
from vedette.live.hubs.troubles import Trouble
from vedette.live.status import Report
from vedette.runtime.run import Outcome
from vedette.spans import format_time
from vedette.wording import plural

INTERRUPTED = 130
MOST_RENAMED = 5


class Terminal:
    def __init__(self, bar: Bar | None = None) -> None:
        self._bar = bar

    def stage(self, text: str) -> None:
        say(text)

    def progress(self, reports: list[Report]) -> None:
        if self._bar and reports:
            self._bar.update(reports[0].next_tick, reports[0].phase)

    def alarm(self, alarm: Alarm) -> None:
        when = f"tick {alarm.tick}, {format_time(alarm.time_ms)}"
        say(f"Alarm in {alarm.field} at {when}: {alarm.kind}, {alarm.describe()}")


@contextlib.contextmanager
def progress_bar(ticks: int) -> Iterator[Terminal]:
    start_logging(logging.WARNING)
    with Bar(ticks, "ticks") as bar:
        yield Terminal(bar)


def conclude(outcome: Outcome) -> None:
    """Print the summary of a recording that was played."""
    summarise(outcome, "alarm")
    if outcome.interrupted:
        show("Stopped before the end of the recording; what was read is stored.")
        raise typer.Exit(INTERRUPTED)


def summarise(outcome: Outcome, noun: str = "new alarm") -> None:
    for report in outcome.reports:
        totals = report.totals
        learning = f" ({totals.learning_ticks:,} of them learning)" if totals.learning_ticks else ""
        show(
            f"Field {report.name}: {plural(totals.ticks, 'tick')}{learning}, "
            f"{plural(totals.stored, 'reading')} stored."
        )
        if report.saved is not None:
            show(
                f"  Read {report.budget:,} of {plural(report.sensors, 'sensor')} a tick: "
                f"{report.saved:.0%} of readings saved."
            )
        if totals.ticks:
            show(
                f"  The hubs' links carried {totals.link_bytes / totals.ticks:,.0f} bytes a tick, "
                f"in {plural(totals.wake_ups, 'wake-up')}."
            )
        if report.caveat:
            show(f"  {report.caveat}")
        for trouble, count in report.troubles.items():
            # A replay asks slow hubs again, so its repeats say nothing about the recording.
            if not (report.finished and trouble in (Trouble.REPEATED, Trouble.LATE)):
                show(f"  {trouble.capitalize()}: {count:,}")
    for alarm in outcome.renamed[:MOST_RENAMED]:
        show(f"With more readings, the alarm at tick {alarm.tick} now names {alarm.describe()}.")
    if (rest := len(outcome.renamed) - MOST_RENAMED) > 0:
        show(f"Other sensors now lead {plural(rest, 'more alarm')}; `vedette alarms` lists them.")
    kinds = Counter(alarm.kind for alarm in outcome.alarms)
    listed = ", ".join(f"{count} {kind}" for kind, count in kinds.items())
    show(f"{plural(len(outcome.alarms), noun)}{f' ({listed})' if listed else ''}.")
