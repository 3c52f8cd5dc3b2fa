import subprocess
import sys

import pytest

from vedette import spans

SPANS = {"500ms": 500, "90s": 90_000, "10min": 600_000, "2h": 7_200_000, "7d": 604_800_000}


@pytest.mark.parametrize(("text", "ms"), SPANS.items())
def test_span_is_written_as_it_is_read(text, ms):
    assert spans.parse_span(text) == ms
    assert spans.format_span(ms) == text


def test_span_may_be_a_fraction_or_weeks():
    assert spans.parse_span("1.5h") == 5_400_000
    assert spans.parse_span("1w") == 604_800_000


@pytest.mark.parametrize("text", ["7x", "7", "", "-1s", "0s", "5m"])
def test_bad_span_is_quoted_with_a_fix(text):
    with pytest.raises(ValueError, match=f'"{text}" is .*; write'):
        spans.parse_span(text)


@pytest.mark.parametrize(("value", "ticks"), [(5, 5), ("2016", 2016), ("7d", 2016), ("1s", 1)])
def test_ticks_are_a_count_or_a_span(value, ticks):
    assert spans.parse_ticks(value, 300_000) == ticks


@pytest.mark.parametrize("value", [0, "-3", "1.5", "soon", True])
def test_bad_tick_count_is_refused(value):
    with pytest.raises(ValueError, match="not a count of ticks"):
        spans.parse_ticks(value, 1000)


@pytest.mark.parametrize(("value", "budget"), [(7, 7), ("28", 28), ("25%", 7), ("1%", 1)])
def test_budget_is_a_count_or_a_share(value, budget):
    assert spans.parse_budget(value, 28) == budget


@pytest.mark.parametrize("value", [0, 29, "0%", "101%", "0.25"])
def test_budget_out_of_range_names_the_range(value):
    with pytest.raises(ValueError, match="from 1 to 28"):
        spans.parse_budget(value, 28)


def test_time_is_utc_and_shows_milliseconds_only_when_it_has_them():
    assert spans.format_time(1_661_990_400_000) == "2022-09-01T00:00:00Z"
    assert spans.format_time(1_661_990_400_050) == "2022-09-01T00:00:00.050Z"
    assert spans.parse_time("2022-09-01T02:00:00.050+02:00") == 1_661_990_400_050
    assert spans.parse_time("2022-09-01") == 1_661_990_400_000


def test_spans_and_the_sensor_table_load_without_pandas():
    code = "import sys, vedette.spans, vedette.sensors;sys.exit('pandas' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], check=False).returncode == 0
