"""Files as loggers, historians and people make them."""

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_allclose, assert_array_equal

from vedette.config.site_file import read_site
from vedette.errors import InputError
from vedette.inputs.recording import read_recording, without_empty_sensors
from vedette.inputs.sensor_file import describe_sensors, read_sensor_table, table_beside
from vedette.inputs.tables import table, text
from vedette.inputs.tables.hints import Hints
from vedette.spans import format_time, parse_time
from vedette_edge.config import load_config
from vedette_edge.table import ConfigError

START = parse_time("2025-01-13T00:00Z")
BODY = "2025-01-13 00:00,1.5,2\n2025-01-13 01:00,3,4.5\n2025-01-13 02:00,5,6\n"
VALUES = [[1.5, 2], [3, 4.5], [5, 6]]


def series(seconds, value=lambda row: row):
    return "time,a\n" + "".join(
        f"{format_time(START + round(1000 * s))},{value(row)}\n" for row, s in enumerate(seconds)
    )


@pytest.mark.parametrize(
    "content",
    [
        '"TOA5","CR1000","4711"\n"TIMESTAMP","a","b"\n"TS","Deg C","%"\n"","Avg","Smp"\n' + BODY,
        "sep=,\nStart time,2025-01-13\nInterval,3600\n\ntime,a,b\n" + BODY + "Mean,3.2,4.2\n",
        "time,a,b\n" + BODY.replace("4.5\n", "4.5\ntime,a,b\n# restarted\n") + "2025-01-13 03:00,7",
        "# time,a,b\n" + BODY,
        "time a b\n" + BODY.replace(",", " "),
        "local time      a   b\n---------------- --- ---\n" + BODY.replace(",", "   "),
    ],
)
def test_what_surrounds_the_data_is_no_part_of_it(write, content):
    recording = read_recording(write(content))
    assert (recording.sensors, recording.start_ms) == (("a", "b"), START)
    assert_array_equal(recording.values, VALUES)


def test_units_come_from_their_row_or_from_brackets_and_a_second_header_from_its_row(write):
    assert read_recording(write("time,a,b\n,[°C],%\n" + BODY)).units == ("°C", "%")
    assert read_recording(write("time,a (°C),b\n" + BODY), ["A"]).units == ("°C",)
    assert read_recording(write("time,p,p\n,temp,rh\n" + BODY)).sensors == ("p/temp", "p/rh")


def test_status_words_are_gaps_and_are_counted(write):
    words = ["Bad Input", "1", "I/O Timeout", "mq", "mq", "2", "#DIV/0!", "-999", "LOW BATT", ""]
    path = write(series(range(10), words.__getitem__))
    with pytest.raises(InputError, match=r'line 10.*or give --gap "LOW BATT"'):
        read_recording(path)
    recording = read_recording(path, hints=Hints(gap=["LOW BATT", "-999.0"]))
    assert_array_equal(recording.values[:, 0], [nan, 1, nan, nan, nan, 2, nan, nan, nan, nan])
    assert recording.notes[-1].startswith('gaps: 8 of 10 values, among them 2 "mq", 1 "Bad Input"')


@pytest.mark.parametrize(
    ("content", "flag", "hints", "step_ms", "values"),
    [
        (
            "time,a\n01/02/2025,1\n01/03/2025,2\n",
            "--date-order",
            {"date_order": "month"},
            86_400_000,
            [1, 2],
        ),
        ("a;b\n1,234;1\n2,345;1\n", "--decimal", {"decimal": "comma"}, 1000, [1.234, 2.345]),
        ("a;b\n1,234;1\n2,345;1\n", "--decimal", {"decimal": "point"}, 1000, [1234, 2345]),
        ("a;b\n993;1\n1.001;1\n", "--decimal", {"decimal": "comma"}, 1000, [993, 1001]),
        (
            "t,a\n25/10/26,1\n25/10/27,2\n",
            "--date-order",
            {"date_order": "year"},
            86_400_000,
            [1, 2],
        ),
        (
            "t,a,u,b\n10:00,1,15:00,3\n11:00,2,16:00,4\n",
            "--time",
            {"time": ["t"]},
            3_600_000,
            [1, 2],
        ),
        (series([0, 1, 1, 2]), "--repeated", {"repeated": "mean"}, 1000, [0, 1.5, 3]),
        (series([0, 1, 1, 2]), "--repeated", {"repeated": "first"}, 1000, [0, 1, 3]),
        (
            series([0, 61, 118, 150, 182, 240]),
            "--tick",
            {"tick": "1min", "repeated": "last"},
            60_000,
            [0, 2, 3, 4, 5],
        ),
        (
            "time,a\n" + "".join(f"2025-10-26 0{h}:00,{n}\n" for n, h in enumerate("1223", 1)),
            "--timezone",
            {"timezone": "Europe/Brussels"},
            3_600_000,
            [1, 2, 3, 4],
        ),
    ],
)
def test_ambiguous_file_names_the_flag_that_settles_it(
    write, content, flag, hints, step_ms, values
):
    with pytest.raises(InputError, match=f"line .*{flag}"):
        read_recording(write(content))
    recording = read_recording(write(content), hints=Hints(**hints))
    assert (recording.tick_ms, recording.values[:, 0].tolist()) == (step_ms, values)


@pytest.mark.parametrize(
    ("content", "hints", "sensors", "first"),
    [
        ("1,2\n3,4\n5,6\n", {"header": 1}, ("1", "2"), [3, 4]),
        ("time,a\n5,1\n7,2\n", {"time": ["none"]}, ("time", "a"), [5, 1]),
        ("J,M,T,a\n2025,1,2,7\n2025,1,1,6\n", {"time": ["J", "M", "3"]}, ("a",), [6]),
        ("1,5\n2,5\n", {"separator": "semicolon"}, ("s1",), [1.5]),
        ("Łódź,b\n1,2\n".encode("cp1250"), {"encoding": "cp1250"}, ("Łódź", "b"), [1, 2]),
        ("time,nr,v\n2025-01-01,7,1\n2025-01-01,8,2\n", {"station": "nr"}, ("7", "8"), [1, 2]),
        ("time,sensor,value\n2025-01-01,7,1\n", {"layout": "wide"}, ("sensor", "value"), [7, 1]),
    ],
)
def test_each_guess_can_be_overridden(write, content, hints, sensors, first):
    recording = read_recording(write(content), hints=Hints(**hints))
    assert (recording.sensors, recording.values[0].tolist()) == (sensors, first)


@pytest.mark.parametrize(
    ("period", "jitter", "tick_ms"), [(60, 12, 60_000), (7, 0.5, 7000), (1.002, 0.01, 1000)]
)
def test_jitter_and_drift_leave_one_row_to_a_tick(write, period, jitter, tick_ms):
    seconds = period * np.arange(2000) + np.random.default_rng(0).uniform(-jitter, jitter, 2000)
    recording = read_recording(write(series(seconds)))
    assert recording.tick_ms == tick_ms
    assert abs(recording.start_ms - START) <= 100
    assert_array_equal(recording.values[:, 0], np.arange(2000))


@pytest.mark.parametrize(
    ("name", "good", "bad"), [("Quality", "Good", "Bad"), ("Quality", 192, 0), ("Validity", 1, 0)]
)
def test_value_of_bad_quality_is_a_gap(write, name, good, bad):
    rows = [f"p,2025-01-13 0{n}:00,{n}.5,{flag},{n}" for n, flag in enumerate([good, bad, good])]
    recording = read_recording(write("\n".join([f"TagName,DateTime,Value,{name},Time_ms", *rows])))
    assert_array_equal(recording.values, [[0.5], [nan], [2.5]])


def test_workbook_may_mix_numbers_with_text_that_has_decimal_commas(tmp_path):
    pd.DataFrame({"a": ["25,01", 1.125, 26.5]}).to_excel(path := tmp_path / "b.xlsx", index=False)
    with pytest.raises(InputError, match="--decimal comma"):
        read_recording(path)
    assert read_recording(path, hints=Hints(decimal="comma")).values[:, 0].tolist() == [
        25.01,
        1.125,
        26.5,
    ]


def test_row_with_no_time_is_left_out_and_said_to_be(write):
    recording = read_recording(
        write("time,a,b\n" + BODY.replace("2025-01-13 01:00", "") + "2025-01-13 03:00,7,8\n")
    )
    assert_array_equal(recording.values[:, 0], [1.5, nan, 5, 7])
    assert "left out for having no time: 1 row, from line 3" in recording.notes


def test_time_that_the_clocks_skipped_is_refused(write):
    path = write("time,a\n2025-03-30 01:30,1\n2025-03-30 02:30,2\n")
    with pytest.raises(InputError, match=r"line 3.*skipped this time"):
        read_recording(path, hints=Hints(timezone="Europe/Brussels"))


@pytest.mark.parametrize("strays", [1, 50])
def test_clock_that_was_reset_to_1970_allocates_nothing(write, strays):
    seconds = [*(60 * np.arange(strays) - START / 1000), *range(0, 60_000, 60)]
    with pytest.raises(InputError, match=r"1970.*ticks away"):
        read_recording(write(series(seconds)))


@pytest.mark.parametrize(
    ("module", "limit", "message"),
    [
        (table, "MAX_COLUMNS", "3 columns"),
        (table, "MAX_CELLS", "cells"),
        (text, "MAX_BYTES", "GiB"),
    ],
)
def test_file_past_a_limit_is_refused(write, monkeypatch, module, limit, message):
    monkeypatch.setattr(module, limit, 2)
    with pytest.raises(InputError, match=f"{message}.*split the file"):
        read_recording(write("time,a,b\n" + BODY))


def test_workbook_with_real_dates_and_a_cover_sheet(tmp_path):
    frame = pd.DataFrame(VALUES, pd.date_range("2025-01-13", periods=3, freq="h"), ["a", "b"])
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame({"about": [1]}).to_excel(book, sheet_name="Cover", index=False)
        frame.to_excel(book, sheet_name="Data")
    frame.tz_localize("UTC").tz_convert("Asia/Tokyo").astype("float32").to_parquet(
        tmp_path / "t.parquet"
    )
    for recording in map(read_recording, (path, tmp_path / "t.parquet")):
        assert (recording.sensors, recording.start_ms) == (("a", "b"), START)
        assert_array_equal(recording.values, VALUES)
    assert read_recording(path, hints=Hints(sheet="Cover")).sensors == ("about",)


@pytest.mark.parametrize(
    ("files", "sensors", "values"),
    [
        ({"p.csv": series([0, 1]), "q.csv": series([0, 1], float)}, ("p", "q"), [[0, 0], [1, 1]]),
        ({"1.csv": series([2, 3]), "2.csv": series([0, 1])}, ("a",), [[0], [1], [0], [1]]),
        (
            {"1.csv": series([0, 1]), "2.csv": series([1]).replace(",a", ",b")},
            ("a", "b"),
            [[0, nan], [1, 0]],
        ),
    ],
    ids=["a file per station", "a file per stretch", "a file per sensor"],
)
def test_folder(write, tmp_path, files, sensors, values):
    for name, content in (files | {"README.txt": 'Notes,\n"unclosed', "photo.jpg": "\0"}).items():
        write(content, name)
    recording = read_recording(tmp_path)
    assert recording.sensors == sensors
    assert_array_equal(recording.values, values)


def test_error_in_a_folder_names_its_file(write, tmp_path):
    write(series([0, 1]), "p.csv")
    write(series([0, 1, 2], ["1", "2x", "3"].__getitem__), "q.csv")
    with pytest.raises(InputError, match=r'q\.csv, line 3, column "a": "2x"'):
        read_recording(tmp_path)


@pytest.mark.parametrize(
    "place",
    [
        "48°51'18N;3°00'12W",
        "N 48 51 18;W 3 0 12",
        "48,855;-3,003333",
        "48°51.3′N;-3:00:12",
        "48°51'18\"N;3.003333 W",
    ],
)
def test_degrees_in_any_notation(write, place):
    found = read_sensor_table(write(f"station;Latitude;Longitude\np;{place}\n"))
    assert_allclose(found.coordinates, [[48.855, -3.003333]], atol=1e-6)


def test_latitude_that_says_east_is_refused(write):
    with pytest.raises(InputError, match=r"line 2.*is not an angle"):
        read_sensor_table(write("station,lat,lon\np,3°00'E,48°51'N\n"))


@pytest.mark.slow
def test_molene_reads_as_it_is(data):
    recording = without_empty_sensors(read_recording(data / "molene", ["t"]))
    whole = np.isfinite(recording.values).all(axis=0)
    sensors = describe_sensors(recording, table_beside(recording))
    assert (len(recording.values), whole.sum()) == (744, 37)
    assert np.isfinite(sensors.coordinates[whole]).all(axis=1).sum() == 32
    for sensor, values in zip(recording.sensors, recording.values.T, strict=True):
        path = data / f"molene/RADOMEH_HACKATON_{sensor}.txt"
        expected = pd.read_csv(path, na_values="mq", index_col=False).t.dropna()
        assert_array_equal(values[np.isfinite(values)], expected)


@pytest.mark.slow
def test_beijing_reads_as_it_is(data):
    recording = read_recording(data / "beijing")
    assert recording.values.shape == (8760, 12 * 11)
    expected = pd.read_csv(next((data / "beijing").glob("*Wanliu*")))
    assert_array_equal(recording.values[:, recording.sensors.index("Wanliu/O3")], expected.O3)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "cp1252"])
def test_configs_from_windows_editors_load(write, encoding):
    write("sensor\nt°\n", "capteurs é.csv")
    site = 'name = "p"\r\n[fields.f]\r\nsensors = "capteurs é.csv"\r\n'
    site += 'tick = "1s"\r\nbudget = 1\r\nlearn = 99'
    assert read_site(write(site.encode(encoding), "site.toml")).fields[0].sensors.ids == ("t°",)
    hub = 'site = "p"\r\nnmae = "é"\r\n'
    with pytest.raises(ConfigError, match=r"nmae is not a known key; did you mean name\?"):
        load_config(write(hub.encode(encoding), "hub.toml"))


@pytest.mark.parametrize(
    ("line", "fix"),
    [('store = "C:\\data"', "single quotes"), ("name = “p”", "curly"), ("name = p", "in quotes")],
)
def test_slip_in_a_config_gets_its_fix(write, line, fix):
    with pytest.raises(InputError, match=f"line 1.*{fix}"):
        read_site(write(line + "\n", "site.toml"))
