import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path
from queue import Empty, SimpleQueue

import numpy as np

from vedette.config.spec import FieldSpec
from vedette.jobs import run_now
from vedette.live.loop import FieldLoop
from vedette.runtime.embedded_broker import embedded_broker
from vedette.sensors import SensorTable
from vedette.store.history import History
from vedette.store.layout import Store
from vedette.store.readings import ReadingsReader
from vedette_edge.link import Link

EXAMPLE = Path(__file__).parents[2] / "docs/examples/minimal_hub.py"
PATIENCE = 60


def test_example_hub_joins_a_field(tmp_path):
    assert "vedette_edge" not in EXAMPLE.read_text()
    spec = FieldSpec(
        name="hall",
        sensors=SensorTable.of(("t1", "t2", "t3"), hubs=("tiny",) * 3),
        tick_ms=100,
        budget=3,
        false_alarm_ticks=100_000,
        history=History(np.random.default_rng(0).normal(20.5, 1, (600, 3))),
    )
    store, inbox = Store(tmp_path / "store").prepared(), SimpleQueue()
    field = FieldLoop("plant", spec, store, run_now, time.time())

    def run_until(condition):
        deadline = time.monotonic() + PATIENCE
        while not condition(field.report()):
            assert time.monotonic() < deadline
            for publication in field.poll(time.time()):
                link.publish(publication)
            with suppress(Empty):
                field.receive(inbox.get(timeout=0.01), time.time())

    with (
        embedded_broker(tmp_path / "broker") as broker,
        Link(broker, "field", field.subscriptions(), inbox.put) as link,
        subprocess.Popen(
            [sys.executable, EXAMPLE, broker.host, str(broker.port), "plant", "tiny"]
        ) as hub,
    ):
        try:
            run_until(lambda report: report.totals.stored >= 10 and report.hubs[0].online)
        finally:
            hub.kill()
        run_until(lambda report: not report.hubs[0].online)
        field.stop(time.time())

    stored = ReadingsReader(store, "hall")
    assert np.isfinite(stored.read(0, len(stored))).any(axis=0).tolist() == [True, True, False]
    (complaint,) = field.report().hubs[0].complaints
    assert "does not list 't3'" in complaint
    assert "malformed messages" not in field.report().troubles
