import os
import select

import pytest

from vedette_edge.sources.command import CommandSource
from vedette_edge.sources.recording import RecordingSource


def run(folder, script, sensor="t", timeout=5):
    command = ["sh", "-c", script, "sh", "{sensor}"]
    return CommandSource([sensor], command, folder, timeout).read([sensor], 0)[sensor]


def test_sensor_id_reaches_the_command_as_plain_text(tmp_path):
    sensor = "a b; $(echo c) {0} é"
    assert run(tmp_path, 'printf %s "$1" > seen; echo 2.5', sensor) == 2.5
    assert (tmp_path / "seen").read_text() == sensor


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        ("echo 1; echo no bus >&2; exit 3", "exit status 3: no bus"),
        ("echo warm", "printed 'warm'; expected one number"),
        ("yes", "no answer within 0.5 s"),
    ],
)
def test_failed_command_gives_its_reason(tmp_path, script, reason):
    assert run(tmp_path, script, timeout=0.5) == reason


def test_missing_command_gives_its_reason(tmp_path):
    assert "cannot run ./gone" in CommandSource(["t"], ["./gone"], tmp_path).read(["t"], 0)["t"]


def test_time_out_ends_the_children_of_the_command_too(tmp_path):
    os.mkfifo(tmp_path / "held")
    pipe = os.open(tmp_path / "held", os.O_RDONLY | os.O_NONBLOCK)
    assert "no answer" in run(tmp_path, "sleep 60 > held & wait", timeout=0.5)
    hung_up, _, _ = select.select([pipe], [], [], 5)
    os.close(pipe)
    assert hung_up


@pytest.fixture
def recording(tmp_path):
    path = tmp_path / "recording.csv"
    path.write_text('\ufeff"é, 1",b\n1,\n2,x\n3\n', encoding="utf-8")
    return path


def test_row_n_of_a_recording_is_tick_n_in_any_order(recording):
    source = RecordingSource(recording)
    assert source.sensors == ("é, 1", "b")
    values = [source.read(["é, 1"], tick)["é, 1"] for tick in (2, 0, 0, 3, 1)]
    assert values == [3, 1, 1, "the recording has ended", 2]


def test_empty_or_bad_cell_gives_a_reason(recording):
    source = RecordingSource(recording, ["b"])
    empty, bad, short = (source.read(["b"], tick)["b"] for tick in range(3))
    assert empty == short == "no value in the recording"
    assert bad == "'x' is not a number"


def test_looped_recording_starts_again(recording):
    source = RecordingSource(recording, loop=True)
    assert [source.read(["é, 1"], tick)["é, 1"] for tick in (301, 302, 303)] == [2, 3, 1]
