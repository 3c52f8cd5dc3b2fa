"""Makers' exports are read right, or refused with the flag that then reads them right."""

import numpy as np
import pandas as pd
import pytest
from numpy import nan
from numpy.testing import assert_array_equal

from vedette.errors import InputError
from vedette.inputs.recording import read_recording
from vedette.inputs.sensor_file import unmatched_ids
from vedette.inputs.stations import read_stations
from vedette.inputs.tables import files
from vedette.inputs.tables.hints import Hints
from vedette.spans import parse_time

START, HOUR = parse_time("2025-03-14T00:00Z"), 3_600_000
TIMES = pd.date_range("2025-03-14", periods=24, freq="h")
A, B = np.arange(24) % 5 + 0.5, 600.25 - np.arange(24) % 7


def export(top, row, shift=0):
    """`row` is formatted with the row's number, its time `shift` hours from UTC, and A and B."""
    times = TIMES + pd.Timedelta(hours=shift)
    cells = zip(times, TIMES.as_unit("s").astype(int), A, B, strict=True)
    return top + "".join(
        row.format(n=n, t=t, s=s, a=a, b=b) + "\n" for n, (t, s, a, b) in enumerate(cells)
    )


def assert_right(recording, sensors=("a", "b")):
    assert (recording.sensors, recording.start_ms, recording.tick_ms) == (sensors, START, HOUR)
    assert_array_equal(recording.values, np.column_stack([A, B]))


FLUX = "#group,false\n#datatype,string\n,result,table,_start,_time,_value,_field,_measurement\n"
KNOWN = {
    "TOA5": export("TOA5,x\nTIMESTAMP,RECORD,a,b\nTS,RN,m,m\n,,Smp,Smp\n", "{t},{n},{a},{b}"),
    "HOBO": export(
        'Plot Title: x\n"#","Date Time, GMT-07:00",a,b,Host Connected\n', "{n},{t},{a},{b},", -7
    )
    + "25,2025-03-14 16:30:00,,,Logged\n",
    "InfluxDB": export(FLUX, ",,0,2025-01-01,{t},{a},a,air")
    + export("\n" + FLUX, ",,1,2025-01-01,{t},{b},b,air"),
    "Home Assistant": export("entity_id,state,last_changed\n", "a,{a},{t}\nb,{b},{t}"),
    "ThingSpeak": export("created_at,entry_id,a,b,latitude,status\n", "{t} UTC,{n},{a},{b},,"),
    "WinCC": export(
        "VarName;TimeString;VarValue;Validity;Time_ms\n$RT_OFF$;13.03.2025 09:00:07;0;2;1\n",
        "a;{t:%d.%m.%Y %X};{a};1;{s}\nb;{t:%d.%m.%Y %X};{b};1;{s}",
    ),
    "USGS": export(
        "# x\nagency_cd\tsite_no\tdatetime\ttz_cd\ta\t1_cd\tb\n5s\t15s\t20d\t6s\t14n\t10s\t14n\n",
        "USGS\t017\t{t}\tEDT\t{a}\t91\t{b}",
        -4,
    ),
    "NDBC": export("#YY MM DD hh mm a b\n#yr mo dy hr mn m m\n", "{t:%Y %m %d %H %M} {a} {b}"),
    "DWD": export("STATIONS_ID;MESS_DATUM;QN_9;a;b;eor\n", " 44;{t:%Y%m%d%H};3;{a};{b};eor"),
    "MIDC": export("Year,DOY,MST,a,b\n", "{t:%Y,%j,%H%M},{a},{b}", -7),
    "JSON Lines": export("", '{{"created_at": {s}, "a": {a}, "b": {b}, "note": null}}'),
    "line protocol": export("", r"air,at=a v={a} {s}000" "\n" r"air,at=b v={b} {s}000"),
    "hour in digits": export("when,a,b\n", "{t:%Y%m%d%H},{a},{b}"),
    "date and HHMM": export("date,time,a,b\n", "{t:%Y%m%d},{t.hour}00,{a},{b}"),
    "region in header": export("Time (Asia/Tokyo),a,b\n", "{t},{a},{b}", 9),
    "units in cells": export("time,a,b\n", "{t},{a} °C,{b}ppm"),
    "remarks left off": export("time,a,b,Comment\n", "{t},{a},{b}") + "2025-03-14 05:10,,,door\n",
    "unnamed remarks": export("time,a,b,\n", "{t},{a},{b},")
    .replace(",\n", ",ok\n", 2)
    .replace("b,ok", "b,"),
    "fixed labels": export("time,location,ms,firmware_ver,a,b\n", "{t},44,0,6.01,{a},{b}"),
    "epoch beside the time": export("seconds,time,a,b\n", "{s},{t},{a},{b}"),
    "epoch called a clock": export("itemid,clock,a,b\n", "7,{s},{a},{b}"),
    "start beside the time": export("started,time,a,b\n", "2025-01-01 10:00,{t},{a},{b}"),
    "region above the header": export("Zone: Asia/Tokyo\ntime,a,b\n", "{t},{a},{b}", 9),
    "intervals": export("#1. period\n#\n# period;a;b\n", "{t:%FT%T}/{t:%FT%H}:59:59;{a};{b}"),
    "clock without zeros": export("date,time,a,b\n", "{t:%F},{t.hour}:0:0.000,{a},{b}"),
    "a and p": export("date,time,a,b\n", "{t:%F,%I:%M %p},{a},{b}").replace("M,", ","),
    "HHMM and its zone": export("data,hora,a,b\n", "{t:%F,%H%M} UTC,{a},{b}"),
    "days since": export("time,frac_days_since_jan1,a,b\n", "{t},72.{n:02},{a},{b}"),
    "details of time above": export("time zone,UTC,x\ntime lag,663,s\ntime,a,b\n", "{t},{a},{b}"),
    "table above": export(
        "Site,Id,X,Y,Z,Time Zone\nP,1,2,3,4,0\nYear,Month,Day,Hour,a,b\n", "{t:%Y,%m,%d,%H},{a},{b}"
    ),
    "not sensors": export(
        "time,month,device_id,fw_version,lat,lon,seq,a,b\n", "{t},3,7,1.2,50.1,4.2,{n},{a},{b}"
    ),
}


@pytest.mark.parametrize("name", KNOWN)
def test_known_form_needs_no_flag(write, name):
    assert_right(read_recording(write(KNOWN[name])))


@pytest.mark.parametrize(
    ("content", "message", "hints"),
    [
        (export("w,a,b\n", "{t:%Y-%j %Hh},{a},{b}"), "--time-format", {"time_format": "%Y-%j %Hh"}),
        (
            export("d,c,a,b\n", "{t:%Y_%m_%d,%H:%M},{a},{b}"),
            "--time-format",
            {"time_format": "%Y_%m_%d %H:%M"},
        ),
        (
            export("Log\nRange = 17 m\n24\n", "{t} {a} {b}"),
            "--data-line 4",
            {"data_line": 4},
        ),
        (
            export("", "{t:%Y%m%d %H%M} {a} {b}"),
            "--time-format",
            {"time_format": "%Y%m%d %H%M"},
        ),
        (
            export("", "{t:%Y,%j,%H%M},{a},{b}"),
            "--time-format",
            {"time_format": "%Y %j %H%M"},
        ),
        (
            export("Year,m,d,Time,a,b\n", "{t:%Y,%m,%d,%R},{a},{b}"),
            "--time for each",
            {"time": ["Year", "m", "d", "Time"]},
        ),
        (
            export("date,clock,a,b\n", "{t:%F,%H.%M.%S},{a},{b}"),
            "--time for each",
            {"time": ["date", "clock"], "time_format": "%Y-%m-%d %H.%M.%S"},
        ),
        (
            export("from,to,x,y\n2020-01-01,2021-01-01,1,2\ndate,time,a,b\n", "{t:%F,%R},{a},{b}"),
            "--data-line 4",
            {"data_line": 4},
        ),
        (
            export("time,a,b,,Legend\n", "{t},{a},{b}").replace("600.25\n", "600.25,,ok\n", 1),
            '--ignore "Legend"',
            {"ignore": ["Legend"]},
        ),
        (
            export("time,a,b\n2024-01-01,1.5,2.5\n", "{t},{a},{b}"),
            "--data-line 3",
            {"data_line": 3},
        ),
        (export("time,a,b,c\n", "{t},{a},{b},${a}"), '--ignore "c"', {"ignore": ["c"]}),
        (export("time,a,b,c\n", "{t},{a},{b}"), '--ignore "c"', {"ignore": ["c"]}),
        (
            export("time,site,what,v\n", "{t},p,a,{a}\n{t},p,b,{b}"),
            '--quantity-column "what"',
            {"quantity_column": "what"},
        ),
        (
            export("time,site,what,v\n", "{t},p,a,{a}\n{t},p,b,{b}"),
            r'--station "site\+what"',
            {"station": "site+what"},
        ),
        (
            export("time,tz,a,b\n", "{t},CST,{a},{b}", 8),
            "--timezone",
            {"timezone": "Asia/Shanghai"},
        ),
    ],
)
def test_refusal_names_the_flag_that_mends_it(write, content, message, hints):
    with pytest.raises(InputError, match=message):
        read_recording(write(content))
    recording = read_recording(write(content), hints=Hints(**hints))
    assert len(recording.sensors) == 2
    assert_right(recording, recording.sensors)


def test_stations_that_take_turns_are_not_read_as_one_sensor(write):
    path = write(export("time,mote,v\n", "{t:%F %H}:00,1,{a}\n{t:%F %H}:02,2,{b}"))
    with pytest.raises(InputError, match='--station "mote"'):
        read_recording(path)
    assert_right(read_recording(path, hints=Hints(station="mote", tick="1h")), ("1", "2"))


def test_rows_that_a_column_tells_apart_are_not_averaged(write):
    row = "{t:%F %H}:01,p,{a}\n{t:%F %H}:02,p,{a}\n{t:%F %H}:03,q,{b}"
    path = write(export("time,what,v\n", row))
    with pytest.raises(InputError, match='--station "what"'):
        read_recording(path, hints=Hints(tick="1h", repeated="mean"))
    merged = read_recording(path, hints=Hints(tick="1h", repeated="mean", ignore=["what"]))
    np.testing.assert_allclose(merged.values[:, 0], (2 * A + B) / 3)


def test_grid_that_is_nearly_all_gaps_needs_its_tick_stated(write):
    rows = [f"2025-03-{day} 00:0{minute},1.5\n" for day in (14, 15, 16) for minute in range(5)]
    path = write("time,a\n" + "".join(rows))
    with pytest.raises(InputError, match=r"only 15 of 2,885 ticks.*--tick 1min"):
        read_recording(path)
    assert len(read_recording(path, hints=Hints(tick="1min")).values) == 2885


def test_spreadsheet_days_are_read_when_said_to_be(write):
    path = write("time,a\n45730.0,1\n45730.041667,2\n")
    recording = read_recording(path, hints=Hints(time_format="excel"))
    assert (recording.start_ms, recording.tick_ms) == (START, HOUR)


def test_sma_names_its_columns_over_several_rows(write):
    top = "Version CSV1|Decimalpoint comma\n\n;SN: 1;SN: 1\n;SB;SB\n;1;1\n;Yield;Power\n;C;A\n"
    text = export(top + "dd.MM.yyyy;kWh;kW\n", "{t:%d/%m/%Y %X};{a:.3f};{b:.3f}").replace(".", ",")
    recording = read_recording(write(text))
    assert_right(recording, ("SN: 1/Yield", "SN: 1/Power"))
    assert recording.units == ("kWh", "kW")


@pytest.mark.parametrize(("first", "step"), [("", 1), ("{n}e-3", 0.001)])
def test_labview(write, first, step):
    top = "LabVIEW Measurement\t\nDate\t2025/03/14\nX_Value\ta\tb\tComment\n"
    recording = read_recording(write(export(top, first + "\t{a}\t{b}")))
    assert (recording.sensors, recording.step) == (("a", "b"), step)
    assert_array_equal(recording.values.T, [A, B])


def test_code_for_a_gap_may_be_one_columns_and_is_otherwise_warned_of(write):
    recording = read_recording(write("a,b\n9999,9999\n(3.3),3.3-\n"), hints=Hints(gap=["a=9999"]))
    assert_array_equal(recording.values, [[nan, 9999], [-3.3, -3.3]])
    assert recording.notes[-1].startswith("WARNING: 9999 comes 1 times")


def test_station_in_another_case_is_the_same_unless_both_report_at_once(write):
    text = export("time,station,v\n", "{t},a,{a}\n{t},b,{b}")
    assert_right(read_recording(write(text.replace(",a,", ",A,", 1))))
    assert_right(read_recording(write(text.replace(",b,", ",A,"))), ("a", "A"))


def test_misspelt_column_to_ignore_is_refused(write):
    with pytest.raises(InputError, match='no column "c"'):
        read_recording(write("a,b\n1,2\n"), hints=Hints(ignore=["c"]))


def test_netcdf_is_named(write):
    with pytest.raises(InputError, match="NetCDF"):
        read_recording(write(b"CDF\x01\0\0\0\0"))


def test_station_table_may_have_a_row_of_units(write):
    stations = read_stations(write("station,x,y,depth\n,m,m,m\np,0,0,1.5\nq,1,0,2.5\n"))
    assert (stations.names, stations.values.tolist()) == (("p", "q"), [[1.5], [2.5]])


def test_id_that_matches_no_sensor_is_named_with_a_suggestion(write):
    recording = read_recording(write("hall,lab\n1,2\n"))
    (note,) = unmatched_ids(recording, write("sensor,x\nlab,0\nhal,1\n", "sensors.csv"))
    assert note.endswith('line 3: "hal" matches no sensor; did you mean "hall"?')


@pytest.mark.parametrize(
    "odd",
    ["", "\n", ",,\n", "# a,b,c\n", "time,a,b\n", "2025-01-01, 1 ,\n", '2025-01-01,"1\n",2\n'],
)
def test_long_file_splits_the_same_at_once_as_row_by_row(write, monkeypatch, odd):
    rows = [f"{time},{n}.5,NA\n" for n, time in enumerate(pd.date_range("2020", periods=600))]
    path = write("".join(["time,a,b\n", *rows[:300], odd, *rows[300:], "EOF\n"]))
    quick = files.read_table(path)
    monkeypatch.setattr(files, "split_columns", lambda *_: None)
    slow = files.read_table(path)
    assert (quick.cells, quick.notes) == (slow.cells, slow.notes)
    assert_array_equal(quick.lines, slow.lines)


def warnings(recording):
    return [note for note in recording.notes if note.startswith("WARNING")]


def test_sensors_that_are_mostly_gaps_or_only_a_code_are_warned_of(write):
    rows = [f"{n}.5,{'' if n % 4 else n},-7999.0,,-99.9\n" for n in range(40)]
    recording = read_recording(write("good,rare,coded,empty,low\n" + "".join(rows)))
    assert [note.removeprefix("WARNING: ") for note in warnings(recording)] == [
        '-7999 comes 40 times, is the only value of "coded", and may mean no value (--gap)',
        '-99.9 comes 40 times, is the only value of "low", and may mean no value (--gap)',
        'no values at all for "empty" (--ignore)',
        'over half the ticks are gaps for "rare" (--ignore, --tick)',
    ]
    assert not warnings(read_recording(write(export("time,a,b\n", "{t},{a},{b}"))))


def test_a_nameless_first_column_that_keeps_its_order_is_warned_of(write):
    """A header of numbers, then the day of the year, the minute and a reading."""
    rows = "".join(f"{1 + n // 30},{1 + n % 30},{n * 7 % 11}.5\n" for n in range(60))
    assert warnings(read_recording(write("94255,2018,1000\n" + rows))) == [
        "WARNING: s1 keeps its order as a time would, but is read as a sensor (--time, --ignore)"
    ]
    assert not warnings(read_recording(write(rows), hints=Hints(time=["none"])))
    assert not warnings(read_recording(write("".join(f"{n * 7 % 11},{n}\n" for n in range(60)))))


def test_ignored_columns_are_named(write):
    path = write(export("time,temp,temp_max\n", "{t},{a},{b}"))
    assert 'ignored: "temp_max"' in read_recording(path, hints=Hints(ignore=["*_max"])).notes
    assert not any(note.startswith("ignored") for note in read_recording(path).notes)


def test_line_protocol_says_what_a_station_is(write):
    notes = read_recording(write(KNOWN["line protocol"])).notes
    assert 'a station is the device or place that a line\'s tags name, here "a"' in notes[1]


def test_times_that_were_set_aside_are_not_called_missing(write):
    path = write(export("time,a,b\n", "{t},{a},{b}"))
    notes = "\n".join(read_recording(path, hints=Hints(time=["none"])).notes)
    assert "--time is none, so each row is a tick" in notes
    assert "no time column" not in notes


@pytest.mark.parametrize("top", ["Zone,UTC-8,\n", "Time zone: local\n"])
def test_unclear_zone_above_the_header_is_warned_of(write, top):
    recording = read_recording(write(export(top + "time,a,b\n", "{t},{a},{b}")))
    assert_right(recording)
    assert "--timezone" in warnings(recording)[0]


def test_text_above_a_table_with_no_header_is_warned_of(write):
    recording = read_recording(write(export("time;a;b\n", "{t} {a} {b}")))
    assert_right(recording, ("s1", "s2"))
    assert "no header" in warnings(recording)[0]


@pytest.mark.parametrize("first", ["# started\n", ",1,2\n"])
def test_odd_first_row_is_not_taken_for_another_table(write, first):
    assert_right(read_recording(write(export("time,a,b\n" + first, "{t},{a},{b}"))))


def test_names_that_repeat_are_completed_from_another_row_or_numbered(write):
    above = export(",Hi,Low\ntime,T,T\n", "{t},{a},{b}")
    assert_right(read_recording(write(above)), ("Hi", "Low"))
    below = export("time,P,P\n,Air °C,RH %\n", "{t},{a},{b}")
    assert_right(read_recording(write(below)), ("P/Air °C", "P/RH %"))
    path = write(export("time,T,T\n", "{t},{a},{b}"))
    with pytest.raises(InputError, match="--layout wide"):
        read_recording(path)
    assert_right(read_recording(path, hints=Hints(layout="wide")), ("T", "T (column 3)"))


def test_mac_addresses_name_stations(write):
    first, second = "10:20:30:40:50:6a", "10:20:30:40:50:6b"
    text = export("time,mac,v\n", f"{{t}},{first},{{a}}\n{{t}},{second},{{b}}")
    assert_right(read_recording(write(text)), (first, second))
