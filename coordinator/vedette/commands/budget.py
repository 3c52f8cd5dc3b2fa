"""`vedette budget`: what each budget would cost in detection delay, on a recording."""

import json
import math
from dataclasses import asdict
from pathlib import Path

from vedette.commands.console import Bar, say, show, show_table
from vedette.commands.replay import load_replay
from vedette.config.replay import ReplayOptions
from vedette.errors import InputError, blame
from vedette.learning.budget_trial import (
    PATIENCE_TICKS,
    RUNS,
    STEP_DEVIATIONS,
    BudgetStudy,
    Row,
)
from vedette.runtime.compiling import compile_detection
from vedette.spans import format_span, parse_budget
from vedette.wording import figures, plural

BUDGETS = ("5%", "10%", "15%", "25%", "50%", "100%")
HOUR_MS = 3_600_000


def compare_budgets(
    options: ReplayOptions, budgets: list[str], size: float | None, plot: Path | None, as_json: bool
) -> None:
    if size is not None and not 0 < abs(size) < math.inf:
        raise InputError(f"--size: {size} is no step; give one in the readings' unit")
    recording, field = load_replay(options)
    with blame("--budget"):
        counts = sorted({parse_budget(text, len(field.sensors)) for text in budgets or BUDGETS})
    compile_detection(field, say)
    with blame(str(options.readings)):
        study = BudgetStudy(field, recording.values, recording.start_ms)
        rows = []
        with Bar(len(counts), "budgets") as bar:
            for done, count in enumerate(counts):
                bar.update(done, f"trying {count}")
                rows.append(study.measure(count, size))
    watched = len(recording.values) - field.learn_ticks
    step = f"{size:g}" if size else f"{STEP_DEVIATIONS:g} noise deviations"
    if plot:
        _plot(rows, f"Delay in finding a step of {step}", field.tick_ms, plot)
    if as_json:
        print(json.dumps([asdict(row) for row in rows], indent=2))
        return
    _show(rows)
    show(f"\nDelays are in ticks of {format_span(field.tick_ms)}, for one sensor's step of {step}.")
    if not size:
        steps = {one.sensor: abs(one.size) for one in study.steps(None, RUNS)}
        ids, units = field.sensors.ids, field.sensors.units
        some = [f"{figures(steps[s])} {units[s]}".strip() + f" in {ids[s]}" for s in sorted(steps)]
        show(f"That is about {', '.join(some[:3])}. --size gives a step in the readings' unit.")
    show(f"Each budget gets {RUNS} steps in one recording, so small differences may be chance.")
    promised = watched / field.false_alarm_ticks
    show(f"False alarms are over {plural(watched, 'tick')}, where {promised:.1f} are promised.")
    if hidden := [f"{row.hidden:.0%} at budget {row.budget}" for row in rows if row.hidden > 0.1]:
        show(
            "Some steps count as missed because their sensor had an alarm already: "
            f"{', '.join(hidden)}. So a larger budget can seem to find less."
        )
    hubs = plural(len(set(field.sensors.hubs)), "hub")
    show(f"Bytes and wake-ups are estimates for {hubs}, without the cost of connecting.")
    show(f"\n{advice(rows, field.tick_ms, study.patience)}")


def advice(rows: list[Row], tick_ms: int, patience: int) -> str:
    """`rows` are in rising order of budget, and a step was given `patience` ticks to be found."""
    for row in rows:
        if row.median_delay and row.slow_delay:
            half, most = (_span(int(d) * tick_ms) for d in (row.median_delay, row.slow_delay))
            return (
                f"The smallest of these budgets that finds nine steps in ten is {row.budget}: "
                f"half of them within {half}, and nine in ten within {most}. "
                f"If that is soon enough, use --budget {row.budget}."
            )
    if patience < PATIENCE_TICKS:
        return (
            "None of these budgets finds nine steps in ten. The recording is so short that each "
            f"step had only {plural(patience, 'tick')} to be found; give a longer one."
        )
    return (
        "None of these budgets finds nine steps in ten, so steps of this size are too small for "
        "these sensors. Give --size the smallest step that matters to you."
    )


def _span(ms: int) -> str:
    """For example 6h 15min, in place of 375min."""
    parts = ms - ms % HOUR_MS, ms % HOUR_MS
    return " ".join(format_span(part) for part in parts if part)


def _show(rows: list[Row]) -> None:
    cells = [
        (
            str(row.budget),
            f"{row.share:.0%}",
            *(f"{delay:g}" if delay else "missed" for delay in (row.median_delay, row.slow_delay)),
            f"{row.found:.0%}",
            str(row.false_alarms),
            f"{row.bytes_per_tick:,.0f}",
            f"{row.wake_ups:,}",
        )
        for row in rows
    ]
    delays = "median delay", "9 in 10 within", "found"
    show_table(("budget", "share", *delays, "false alarms", "bytes a tick", "wake-ups"), cells)


def _plot(rows: list[Row], title: str, tick_ms: int, path: Path) -> None:
    import plotly.graph_objects as go

    budgets = [row.budget for row in rows]
    figure = go.Figure(
        [
            go.Scatter(x=budgets, y=[row.median_delay for row in rows], name="median"),
            go.Scatter(x=budgets, y=[row.slow_delay for row in rows], name="9 in 10 within"),
        ]
    )
    figure.update_layout(template="simple_white", title=title)
    figure.update_xaxes(title="Budget (sensors read each tick)", rangemode="tozero")
    figure.update_yaxes(title=f"Delay (ticks of {format_span(tick_ms)})", rangemode="tozero")
    try:
        figure.write_html(path, config={"displaylogo": False})
    except OSError as error:
        raise InputError(f"--plot: cannot write {path} ({error.strerror}); give another") from None
