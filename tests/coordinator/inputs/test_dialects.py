"""Random recordings, saved in random ways, read back exactly."""

import csv
import gzip
import io
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from vedette.inputs.recording import read_recording
from vedette.inputs.tables.hints import Hints

NAMES = ["Liège", "TT-103", "hall 2", "Öl", "a;b", "pump, east", 'the "old" one', "Fault"]
ZONE = "Europe/Brussels"
# Each gives a header and a row's cells, from a time in ZONE.
TIMES = {
    "iso": (["Time"], lambda t: [t.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ")]),
    "offset": (["when"], lambda t: [t.isoformat()]),
    "local": ([" TIMESTAMP "], lambda t: [t.strftime("%Y-%m-%d %H:%M:%S")]),
    "day first": (["Date"], lambda t: [t.strftime("%d/%m/%Y %H:%M:%S")]),
    "month first": (["Date"], lambda t: [t.strftime("%m/%d/%y %I:%M:%S %p")]),
    "two columns": (["Datum", "Zeit"], lambda t: [t.strftime("%d.%m.%Y"), t.strftime("%X")]),
    "parts": (
        ["Année", "Mois", "Jour", "Heure", "Minute"],
        lambda t: [t.year, t.month, t.day, t.hour, t.minute],
    ),
    "seconds": (["epoch"], lambda t: [int(t.timestamp())]),
    "milliseconds": (["ts"], lambda t: [int(t.timestamp()) * 1000]),
}


@dataclass
class Truth:
    times: pd.DatetimeIndex
    names: list
    values: np.ndarray


@st.composite
def recordings(draw):
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    names = draw(st.lists(st.sampled_from(NAMES), min_size=2, max_size=5, unique=True))
    start = draw(st.sampled_from(["2025-01-30 22:00", "2025-03-29 23:00", "2025-10-25 22:00"]))
    tick, ticks = draw(st.sampled_from(["10min", "1h"])), draw(st.integers(40, 90))
    values = (rng.normal(size=(ticks, len(names))) * 10.0 ** rng.integers(0, 7, len(names))).round(
        2
    )
    values[1:-1][rng.random(values[2:].shape) < draw(st.sampled_from([0, 0.2]))] = np.nan
    return Truth(pd.date_range(start, periods=ticks, freq=tick, tz=ZONE), names, values)


def laid_out(draw, truth, number):
    """A header and rows."""
    header, cells = TIMES[draw(st.sampled_from(sorted(TIMES)))]
    ticks = [
        (cells(time), list(map(number, row)))
        for time, row in zip(truth.times, truth.values, strict=True)
    ]
    if draw(st.booleans()):
        ticks.reverse()
    if draw(st.booleans()):
        return [*header, *truth.names], [[*time, *row] for time, row in ticks]
    rows = [[*time, *pair] for time, row in ticks for pair in zip(truth.names, row, strict=True)]
    return [*header, draw(st.sampled_from(["Station", "SENSOR", "Meetpunt"])), "Value"], rows


def assert_reads_back(path, truth):
    recording = read_recording(path, hints=Hints(timezone=ZONE))
    assert recording.sensors == tuple(truth.names)
    assert recording.start_ms == truth.times[0].timestamp() * 1000
    assert recording.tick_ms == (truth.times[1] - truth.times[0]).total_seconds() * 1000
    assert_array_equal(recording.values, truth.values)


@settings(max_examples=300, derandomize=True, deadline=None, database=None)
@given(recordings(), st.data())
@pytest.mark.slow
def test_text(truth, data):
    def pick(*choices):
        return data.draw(st.sampled_from(choices))

    gap, (point, group) = (
        pick("", "NA", "mq", "I/O Timeout", "#N/A"),
        pick(".", ",", ".,", ",.", ", ").ljust(2, "_"),
    )

    def number(value):
        text = f"{value:_.2f}".replace(".", point).replace("_", group.strip("_"))
        return gap if np.isnan(value) else text

    header, rows = laid_out(data.draw, truth, number)
    blank = [""] * len(header)
    above = pick([], [["Logger export"], []], [["Serial", "4711"], ["# a comment"], blank])
    units = pick([], [[*blank[1:], "°C"]])
    below = pick([], [["EOF"]], [[], ["Total", *blank[2:], "17"], ["Exported by LogView 2"]])
    rows.insert(len(rows) // 2, pick([], blank))
    text, trailing = io.StringIO(), pick([], [""])
    writer = csv.writer(
        text,
        delimiter=pick(",", ";", "\t", "|"),
        lineterminator=pick("\n", "\r\n", "\r"),
        quoting=pick(csv.QUOTE_MINIMAL, csv.QUOTE_ALL),
    )
    writer.writerows([*above, *(row + trailing for row in [header, *units, *rows] if row), *below])
    content = text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"))
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "export.txt")).write_bytes(pick(bytes, gzip.compress)(content))
        assert_reads_back(path, truth)


@settings(max_examples=30, derandomize=True, deadline=None, database=None)
@given(recordings(), st.data())
def test_workbooks_and_parquet(truth, data):
    header, rows = laid_out(data.draw, truth, float)
    frame = pd.DataFrame(rows, columns=header)
    with tempfile.TemporaryDirectory() as folder:
        frame.to_parquet(Path(folder, "export.parquet"))
        frame.to_excel(Path(folder, "export.xlsx"), index=False, startrow=2, startcol=1)
        for path in Path(folder).iterdir():
            assert_reads_back(path, truth)
