"""`vedette budget`: what each budget would cost in detection delay, on a recording."""

import json
import math
from dataclasses import asdict, dataclass, replace
from functools import partial
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from vedette.commands.console import Bar, show, show_table
from vedette.commands.replay import ReplayOptions, load_replay
from vedette.errors import InputError
from vedette.inputs.settings import blame
from vedette.inputs.spans import format_span, parse_budget, plural
from vedette.live.history import History
from vedette.live.model import Model, Unfit, calibrated, fit_model
from vedette.live.spec import FieldSpec
from vedette.live.trial import Trial
from vedette_models.health import clean_history

BUDGETS = ("5%", "10%", "15%", "25%", "50%", "100%")
STEP_DEVIATIONS = 5.0
RUNS = 60


@dataclass(frozen=True)
class Row:
    budget: int
    share: float
    median_delay: float | None  # in ticks; None when too many steps were missed to say
    slow_delay: float | None  # nine steps in ten were found within this
    found: float
    false_alarms: int


def compare_budgets(
    options: ReplayOptions, budgets: list[str], size: float | None, plot: Path | None, as_json: bool
) -> None:
    if size is not None and not 0 < abs(size) < math.inf:
        raise InputError(f"--size: {size} is no step; give one in the readings' unit")
    recording, field = load_replay(options)
    with blame("--budget"):
        counts = sorted({parse_budget(text, len(field.sensors)) for text in budgets or BUDGETS})
    learnt = History(recording.values[: field.learn_ticks], recording.start_ms)
    fitted = fit_model(field, field.history or learnt)
    if isinstance(fitted, Unfit):
        raise InputError(f"{options.readings}: {fitted.reason}; give a longer history")
    model, _ = fitted
    readings = clean_history(recording.values)[field.learn_ticks :]
    start = recording.start_ms // field.tick_ms + field.learn_ticks
    rows = []
    with Bar(len(counts), "budgets") as bar, blame(str(options.readings)):
        for done, count in enumerate(counts):
            bar.update(done, f"trying {count}")
            spec = replace(field, budget=count)
            trial = Trial(partial(calibrated(model, spec).detector, spec), readings, start)
            rows.append(_measure(trial, spec, step_sizes(model, size, start)))
    step = f"{size:g}" if size else f"{STEP_DEVIATIONS:g} noise deviations"
    if plot:
        _plot(rows, f"Delay in finding a step of {step}", field.tick_ms, plot)
    if as_json:
        print(json.dumps([asdict(row) for row in rows], indent=2))
        return
    _show(rows)
    show(f"\nDelays are in ticks of {format_span(field.tick_ms)}, for one sensor's step of {step}.")
    promised = len(readings) / field.false_alarm_ticks
    show(
        f"False alarms are over {plural(len(readings), 'tick')}, where {promised:.1f} are promised."
    )


def step_sizes(model: Model, size: float | None, tick: int) -> NDArray[np.float64]:
    sensors = np.arange(model.baseline.sensor_count)
    if size:
        return np.full(len(sensors), size)
    stepped, normal = (np.full(len(sensors), level) for level in (STEP_DEVIATIONS, 0.0))
    read = model.baseline.readings
    return read(sensors, stepped, tick) - read(sensors, normal, tick)


def _measure(trial: Trial, spec: FieldSpec, sizes: NDArray[np.float64]) -> Row:
    delays = trial.delays(sizes, RUNS, spec.seed)
    median, slow = (
        float(delay) if np.isfinite(delay) else None
        for delay in np.quantile(delays, [0.5, 0.9], method="higher")
    )
    share, found = spec.budget / len(spec.sensors), float(np.isfinite(delays).mean())
    return Row(spec.budget, share, median, slow, found, trial.false_alarms())


def _show(rows: list[Row]) -> None:
    cells = [
        (
            str(row.budget),
            f"{row.share:.0%}",
            *(f"{delay:g}" if delay else "missed" for delay in (row.median_delay, row.slow_delay)),
            f"{row.found:.0%}",
            str(row.false_alarms),
        )
        for row in rows
    ]
    show_table(
        ("budget", "share", "median delay", "9 in 10 within", "found", "false alarms"), cells
    )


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
