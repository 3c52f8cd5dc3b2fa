"""`vedette demo`: plants a fault in a simulated floor, and says whether Vedette found it."""

import shlex
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

from vedette.alarms.alarm import Alarm
from vedette.commands.console import say, show
from vedette.commands.demo.floor import (
    DRIFT_C,
    DRIFT_TICKS,
    SPOT_C,
    SPOT_RADIUS_M,
    TICKS,
    Floor,
    simulate_floor,
)
from vedette.commands.running import Terminal, conclude, progress_bar, summarise
from vedette.config.replay import spread_over_hubs
from vedette.config.review import ReviewSettings
from vedette.config.spec import SWEEPS_PER_RECORDING, FieldSpec, Replay, SiteSpec
from vedette.errors import RunError
from vedette.runtime.embedded_broker import HOST, free_port
from vedette.runtime.replay import require_new_store
from vedette.runtime.run import run_site
from vedette.store.history import History
from vedette.store.layout import Store
from vedette.wording import plural

HUBS = 4
LIVE_TICKS = 6000  # after these, the hubs start the recording again
TICK_MS = 1000
FALSE_ALARM_TICKS = 24 * 3600


def run_demo(out: Path | None, seed: int, direct: bool, serve: bool) -> None:
    if out is None:
        with tempfile.TemporaryDirectory(prefix="vedette-demo-") as folder:
            _demo(Path(folder), seed, direct, serve)
        if not serve:
            show("To look around in a browser: vedette demo --serve")
    else:
        require_new_store(out, "--out")
        _demo(out, seed, direct, serve)
        show(f"To review the alarms: vedette review {shlex.quote(str(out))}")


def _demo(out: Path, seed: int, direct: bool, serve: bool) -> None:
    floor = simulate_floor(seed, more_ticks=LIVE_TICKS if serve else 0)
    count = len(floor.sensors)
    field = FieldSpec(
        name="main",
        sensors=spread_over_hubs(floor.sensors, HUBS),
        tick_ms=TICK_MS,
        budget=count // 10,
        false_alarm_ticks=FALSE_ALARM_TICKS,
        history=History(floor.history),
        sweep_ticks=TICKS // SWEEPS_PER_RECORDING,
        seed=seed,
        replay=Replay((int(time.time()) - TICKS) * TICK_MS, TICKS),
    )
    site = SiteSpec(
        "demo", Store(out), (field,), review=ReviewSettings(listen=f"{HOST}:{free_port()}")
    )
    say(f"A simulated floor: {count} thermometers on {HUBS} hubs, {field.budget} read each tick.")
    with progress_bar(TICKS) as terminal:
        outcome = run_site(site, terminal, floor.readings, direct, serve=not direct)
    conclude(outcome)
    show()
    _judge_spot(floor, outcome.alarms)
    _judge_drift(floor, outcome.alarms)
    if serve:
        say("\nStarting again, to go on in real time until Ctrl-C.")
        live = replace(site, fields=(replace(field, replay=None),))
        summarise(run_site(live, Terminal(), floor.readings, serve=True))


def _judge_spot(floor: Floor, alarms: list[Alarm]) -> None:
    ids, xy = floor.sensors.ids, floor.sensors.coordinates

    def place(sensor: int) -> str:
        return f"{ids[sensor]} (x = {xy[sensor, 0]:g} m, y = {xy[sensor, 1]:g} m)"

    show(f"Hot spot put   at tick {floor.spot_tick}, at {place(floor.spot_sensor)}: +{SPOT_C} °C.")
    for alarm in alarms:
        suspect = ids.index(alarm.sensors[0])
        distance = np.linalg.norm(xy[suspect] - xy[floor.spot_sensor])
        if (
            alarm.kind == "change"
            and alarm.tick >= floor.spot_tick
            and distance < 3 * SPOT_RADIUS_M
        ):
            delay = plural(alarm.tick - floor.spot_tick, "tick")
            show(f"Hot spot found at tick {alarm.tick}, at {place(suspect)}: {delay} later.")
            return
    raise RunError("the hot spot was not found")


def _judge_drift(floor: Floor, alarms: list[Alarm]) -> None:
    sensor = floor.sensors.ids[floor.drifting_sensor]
    show(f"Sensor {sensor} drifts out of calibration: {DRIFT_C:+} °C by tick {DRIFT_TICKS}.")
    for alarm in alarms:
        if alarm.kind == "outlier" and sensor in alarm.sensors:
            show(f"Sweeps found it at tick {alarm.tick}: {alarm.describe()}.")
            return
    raise RunError("the sweeps did not find the drifting sensor")
