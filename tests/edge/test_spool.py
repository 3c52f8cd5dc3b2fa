import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.edge.rig import FakeSource, Rig, time_of
from vedette_edge.config import load_config
from vedette_edge.protocol import Status
from vedette_edge.spool import Spool, SpoolError
from vedette_edge.table import ConfigError

SENSORS = [f"sensor-{number}" for number in range(100)]


def big_hub(path, **options):
    hub = Rig(path, [FakeSource(SENSORS)], **options)
    hub.plan(0, "", share=len(SENSORS))
    return hub


def status(hub):
    return Status.decode(hub.loop.status(online=True).payload)


def drain(hub, tick, at=None):
    at = tick if at is None else at
    hub.loop.connected(hub.at(at))
    received, sent = [], hub.plan(tick, "", at)
    while sent:
        received += sent
        sent = hub.ack([message.seq for message in sent], at)
    assert len(hub.spool) == 0
    return received


def assert_newest_kept_and_the_rest_counted(hub, received, ticks):
    assert 0 < len(received) < len(ticks)
    assert [m.time for m in received] == [time_of(tick) for tick in ticks[-len(received) :]]
    assert status(hub).lost == (len(ticks) - len(received)) * len(SENSORS)


def test_at_the_limit_the_oldest_go_and_space_comes_back(tmp_path, caplog):
    path, ticks = tmp_path / "spool.db", range(3, 300)
    hub = big_hub(path, limit=400_000)
    hub.poll(*ticks)
    assert 350_000 < path.stat().st_size <= 400_000
    assert 0 < caplog.text.count("readings dropped so far") < 10
    hub.restart()
    assert_newest_kept_and_the_rest_counted(hub, drain(hub, 300), ticks)
    assert path.stat().st_size < 200_000
    hub.spool.close()


def test_message_larger_than_the_spool_still_answers_its_plan():
    sensors = [f"{number:0200}" for number in range(500)]
    hub = Rig(sources=[FakeSource(sensors)], limit=80_000)
    assert [len(hub.plan(tick, sensors)[0].values) for tick in (0, 1)] == [500, 500]
    assert (len(hub.spool), hub.spool.lost) == (0, 1000)


def fill(folder):
    with suppress(OSError), (folder / "other").open("ab", buffering=0) as other:
        while True:
            other.write(bytes(4096))


def live_on_a_full_disk(folder):
    """Another program takes every free byte, through an outage, a reboot and the drain."""
    hub = big_hub(folder / "spool.db")
    for tick in range(3, 900):
        hub.poll(tick)
        if tick >= 400:
            fill(folder)
    hub.restart(boot="second")
    hub.poll(*range(300))  # second 0 of this boot is tick 897
    assert_newest_kept_and_the_rest_counted(hub, drain(hub, 1197, at=300), range(3, 1197))
    assert (folder / "spool.db").stat().st_size < 200_000
    fill(folder)
    assert len(hub.plan(1198, SENSORS, at=301)) == len(hub.spool) == 1


def test_on_a_full_disk_the_oldest_go_and_the_hub_goes_on(tmp_path):
    mount = 'mount -t tmpfs -o size=2m tmpfs "$0" && exec "$@"'
    on_small_disk = ["unshare", "--map-root-user", "--mount", "sh", "-c", mount, tmp_path]
    if sys.platform != "linux" or subprocess.run([*on_small_disk, "true"]).returncode:
        pytest.skip("needs a mount namespace")
    command = [*on_small_disk, sys.executable, "-m", "tests.edge.test_spool", tmp_path]
    subprocess.run(command, cwd=Path(__file__).parents[2], check=True)


@pytest.mark.parametrize(
    "spoil",
    [
        lambda good: b"x" * 100 + good[100:],
        lambda good: good[: len(good) // 2],
        lambda good: good[:-8192] + b"x" * 8192,
        lambda good: good.replace(b'"tick_ms"', b'"tick_m\xff"'),
    ],
    ids=["header", "cut short", "pages", "schedule"],
)
def test_corrupt_spool_is_set_aside_and_reported(tmp_path, spoil):
    path, aside = tmp_path / "spool.db", tmp_path / "spool.db.corrupt"
    hub = big_hub(path)
    hub.poll(*range(3, 20))
    old = hub.spool.id
    hub.spool.close()
    path.write_bytes(spoilt := spoil(path.read_bytes()))
    hub.start()
    hub.loop.connected(hub.at(20))
    assert hub.plan(20, SENSORS)[0].spool != old
    assert aside.read_bytes() == spoilt
    assert status(hub).corrupt
    aside.unlink()
    assert not status(hub).corrupt
    hub.spool.close()


def test_garbled_message_costs_only_itself(disk_hub):
    for tick in range(3):
        disk_hub.plan(tick, "ab")
    disk_hub.spool.close()
    disk_hub.path.write_bytes(disk_hub.path.read_bytes().replace(b'"a":1.0', b'"a":7.0'))
    disk_hub.start()
    assert [message.values["a"] for message in drain(disk_hub, 3)] == [0, 2]
    assert status(disk_hub).lost == 2


def test_file_that_never_was_a_spool_is_left_alone(tmp_path):
    (notes := tmp_path / "notes.txt").write_text("precious\n" * 100)
    with pytest.raises(SpoolError, match="name another file"):
        Spool(notes)
    assert list(tmp_path.iterdir()) == [notes]


def test_spool_limit_needs_a_unit(tmp_path):
    config = tmp_path / "hub.toml"
    rest = 'site = "s"\nname = "h"\nbroker = "mqtt://127.0.0.1"\n'
    rest += '[[sources]]\ntype = "exec"\nsensors = ["a"]\ncommand = ["true"]\n'
    config.write_text(f'spool_limit = "2 GB"\n{rest}')
    assert load_config(config).spool_limit == 2_000_000_000
    config.write_text(f"spool_limit = 100\n{rest}")
    with pytest.raises(ConfigError, match="spool_limit is 100; expected a size"):
        load_config(config)


if __name__ == "__main__":
    live_on_a_full_disk(Path(sys.argv[1]))
