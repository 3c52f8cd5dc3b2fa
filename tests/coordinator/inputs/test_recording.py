import csv

import numpy as np
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from vedette.errors import InputError
from vedette.inputs.history_file import align_history, upright
from vedette.inputs.recording import read_recording
from vedette.spans import format_time, parse_time

START = parse_time("2025-01-13T23:00:00Z")
HOUR = 3_600_000


def rows(header, *lines):
    """A file whose rows begin with the given number of seconds after START."""
    return header + "\n" + "".join(f"{format_time(START + s * 1000)},{x}\n" for s, x in lines)


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [
        ("time", "2025-01-13T23:00:00Z", "2025-01-14T00:00:00Z"),
        ("when", "2025-01-14 00:00+01:00", "2025-01-14 02:00+02:00"),
        ("time (GMT+01:00)", "2025-01-14 00:00", "2025-01-14 01:00"),
        ("time", "13/01/2025 23:00", "14/01/2025 00:00"),
        ("time", "1/13/25 11:00 PM", "1/14/25 12:00 AM"),
        ("time", "13-Jan-2025 23:00:00.000", "14-Jan-2025 00:00:00.000"),
        ("Datum,Tijd", "13.01.2025,23:00:00", "13.01.2025,24:00:00"),
        ("date,hour", "2025-01-13,23", "2025-01-14,0"),
        ("No,year,month,day,hour", "1,2025,1,13,23", "2,2025,1,14,0"),
        ("date", "20250113230000", "20250114000000"),
        ("timestamp", "1736809200", "1736812800"),
        ("time_ms", "1736809200000", "1736812800000"),
    ],
)
def test_every_spelling_of_time_gives_the_same_grid(write, header, first, second):
    recording = read_recording(write(f"{header},a,b\n{first},1.5,2\n{second},3,\n"))
    assert (recording.start_ms, recording.tick_ms, recording.timed) == (START, HOUR, True)
    assert recording.sensors == ("a", "b")
    assert_array_equal(recording.values, [[1.5, 2], [3, nan]])


def test_unsorted_repeated_and_missing_times_go_on_the_grid(write):
    recording = read_recording(write(rows("time,a", (180, 4), (0, 1), (60, 2), (60, 2))))
    assert (recording.start_ms, recording.tick_ms) == (START, 60_000)
    assert_array_equal(recording.values[:, 0], [1, 2, nan, 4])


def test_jittered_times_go_to_the_nearest_tick(write):
    recording = read_recording(write(rows("time,a", (0, 5), (61, 6), (119, 7), (181, 8))))
    assert recording.tick_ms == 60_000
    assert_array_equal(recording.values[:, 0], [5, 6, 7, 8])


def test_stations_may_report_at_staggered_times(write):
    lines = [(0, "p,1"), (2, "q,2"), (300, "p,3"), (302, "q,4")]
    recording = read_recording(write(rows("time,who,temp", *lines)))
    assert (recording.sensors, recording.tick_ms) == (("p", "q"), 300_000)
    assert_array_equal(recording.values, [[1, 2], [3, 4]])


@pytest.mark.parametrize("sensors", [2, 3, 5])
def test_export_with_one_reading_per_tick_and_numeric_ids_reads_back(write, sensors):
    lines = [(tick, f"00{tick % sensors},{tick}.5") for tick in range(4 * sensors)]
    recording = read_recording(write(rows("time,sensor,value", *lines)))
    assert recording.sensors == tuple(f"00{n}" for n in range(sensors))
    assert recording.quantities == ("",) * sensors
    assert recording.tick_ms == 1000
    assert_array_equal(np.nansum(recording.values, axis=1), np.arange(4 * sensors) + 0.5)


@pytest.mark.parametrize(
    "text",
    [
        rows("time,p/temp,p/rh,q/temp,q/rh", (0, "1,2,3,4"), (1, "5,6,7,8")),
        rows("time,temp,rh,who", (0, "1,2,p"), (1, "5,6,p"), (0, "3,4,q"), (1, "7,8,q")),
        rows(
            "time,sensor,value",
            *[(n // 4, f"{'pq'[n // 2 % 2]}/{('temp', 'rh')[n % 2]},{n + 1}") for n in range(8)],
        ),
        rows(
            "time,station,quantity,value",
            *[(n // 4, f"{'pq'[n // 2 % 2]},{('temp', 'rh')[n % 2]},{n + 1}") for n in range(8)],
        ),
    ],
    ids=["wide", "long", "export", "quantity column"],
)
def test_id_holds_the_quantity_only_when_there_are_several(write, text):
    both = read_recording(write(text))
    assert both.sensors == ("p/temp", "p/rh", "q/temp", "q/rh")
    assert_array_equal(both.values, [[1, 2, 3, 4], [5, 6, 7, 8]])
    one = read_recording(write(text), ["RH"])
    assert (one.sensors, one.stations, one.quantities) == (("p", "q"), ("p", "q"), ("rh", "rh"))
    assert_array_equal(one.values, [[2, 4], [6, 8]])
    with pytest.raises(InputError, match='no quantity "wind"; choose from "temp", "rh"'):
        read_recording(write(text), ["wind"])


def test_slash_in_a_unit_does_not_split_a_name(write):
    recording = read_recording(write("north m/s,south (km/h)\n1.5,2\n3,4\n"), ["NORTH m/s"])
    assert (recording.sensors, recording.quantities) == (("north m/s",), ("",))


def test_text_column_in_a_wide_file_is_left_out_and_noted(write):
    lines = [(0, "1,ok"), (1, "2,ok"), (2, "3,low"), (3, "4,ok")]
    recording = read_recording(write(rows("time,a,status", *lines)))
    assert recording.sensors == ("a",)
    assert 'not readings, so left out: "status"' in recording.notes


@pytest.mark.parametrize("counter", ["", "index", "tick"])
def test_without_time_each_row_is_a_tick_and_a_counter_is_no_sensor(write, counter):
    recording = read_recording(write(f"{counter},a,b\n0,1,2\n1,2,4\n2,3,6\n"))
    assert (recording.timed, recording.start_ms, recording.tick_ms) == (False, 0, 1000)
    assert recording.sensors == ("a", "b")
    assert_array_equal(recording.values, [[1, 2], [2, 4], [3, 6]])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,a\n01/02/2025 00:00,1\n01/02/2025 01:00,2\n", "line 2.*day-first or month-first"),
        ("time,a\n2025-02-28,1\n2025-02-30,2\n", 'line 3.*"2025-02-30" is not a date'),
        ("time,a\n2025-02-27,1\n2025-02-28,1\n,2\n,3\n", "line 4.*have no time"),
        ("time,a\n2025-01-01 00:00Z,1\n2025-01-01 01:00,2\n", "line 3.*has no offset"),
        ("time,a\n23:59,1\n00:00,2\n", "line 3.*passes midnight"),
        (rows("time,a", (0, 1), (1, 2), (1, 3)), "line 3.*same tick on line 4"),
        (rows("time,a", (0, 1), (1, 2), (-START // 1000, 9), (2, 3)), "line 4.*1970.*ticks away"),
        (rows("time,a", *[(s, 1) for s in (0, 60, 120, 147, 180, 240)]), "line 5.*between two"),
        ("time,a\n45670.5,1\n45670.75,2\n", "line 2.*spreadsheet"),
        ("date,time,a\n45670,10:00,1\n45670,11:00,2\n", '"45670" is not a date'),
        ("a,a\n1,2\n", 'columns 1 and 2 are both named "a"'),
        ("sensor,value\np,1\nq,2\n", "no column gives the time"),
        (rows("time,a", (0, ""), (1, "NA")), "every value is a gap"),
    ],
)
def test_doubtful_recording_is_refused_with_its_place(write, text, message):
    with pytest.raises(InputError, match=message):
        read_recording(write(text))


def test_column_t_is_elapsed_time_only_when_it_climbs_from_zero(write):
    climbing = "t,a\n" + "".join(f"{n / 1000},5\n" for n in range(12))
    assert read_recording(write(climbing)).sensors == ("a",)
    assert read_recording(write(climbing + "0.002,5\n")).sensors == ("t", "a")


def test_history_is_matched_by_name(write):
    history = read_recording(write("b,c,a\n1,2,3\n"))
    assert_array_equal(align_history(history, ["a", "b"], "h.csv"), [[3, 1]])
    with pytest.raises(InputError, match=r'h\.csv: the history lacks "d"'):
        align_history(history, ["a", "b", "d"], "h.csv")


def test_history_is_matched_by_position_when_either_side_has_no_header(write):
    bare, named = read_recording(write("1,2\n3,4\n5,6\n")), read_recording(write("b,a\n1,2\n"))
    assert_array_equal(align_history(bare, ["b", "a"], "h.csv"), [[1, 2], [3, 4], [5, 6]])
    assert_array_equal(align_history(named, bare.sensors, "h.csv"), [[1, 2]])
    turned = upright(bare, 3)
    assert_array_equal(align_history(turned, ["a", "b", "c"], "h.csv"), [[1, 3, 5], [2, 4, 6]])
    assert "its columns are ticks" in turned.notes[-1]


def test_headerless_history_with_extra_columns_is_refused(write):
    history = read_recording(write("1,2,3\n4,5,6\n"))
    with pytest.raises(InputError, match="3 columns for 2 sensors"):
        align_history(history, ["s1", "s2"], "h.csv")


@pytest.mark.slow
def test_every_vlinder_temperature_equals_the_files(data):
    path = data / "vlinder" / "demo_datafile.csv"
    recording = read_recording(path, ["temperatuur"])
    assert recording.sensors == tuple(f"vlinder{n:02}" for n in range(1, 29))
    assert (recording.start_ms, recording.tick_ms) == (parse_time("2022-09-01"), 300_000)
    expected = np.full((4320, 28), nan)
    for row in csv.DictReader(path.read_text().splitlines(), delimiter=";"):
        tick = (parse_time(f"{row['Datum']}T{row['Tijd (UTC)']}") - recording.start_ms) // 300_000
        expected[tick, int(row["Vlinder"][-2:]) - 1] = float(row["Temperatuur"] or "nan")
    assert_array_equal(recording.values, expected)


def test_tennessee_eastman_reads_as_it_is(data):
    path = data / "tep" / "d01_te.dat"
    recording = read_recording(path)
    assert recording.sensors == tuple(f"s{n}" for n in range(1, 53))
    assert_array_equal(recording.values, np.loadtxt(path))
