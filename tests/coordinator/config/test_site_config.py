import socket
from pathlib import Path

import pytest

from vedette.config.site_file import read_site
from vedette.store.layout import Store

SITE = """\
name = "plant"
store = "store"

[review]
listen = "127.0.0.1:8080"

[fields.hall]
sensors = "sensors.csv"
learn = "2d"
tick = "1s"
budget = 2
false_alarm_every = "7d"
sweep_every = "10min"
"""


@pytest.fixture
def site(tmp_path):
    folder = tmp_path / "config"
    folder.mkdir()
    (folder / "sensors.csv").write_text("sensor,hub\nt1,a\nt2,a\nt3,b\nt4,b\n")
    (folder / "site.toml").write_text(SITE)
    return folder / "site.toml"


def test_spans_become_ticks_and_paths_follow_the_file(site):
    spec = read_site(site)
    (field,) = spec.fields
    assert (field.tick_ms, field.learn_ticks, field.false_alarm_ticks) == (1000, 172800, 604800)
    assert (spec.broker, spec.embedded_port) == (None, 1883)
    assert (spec.store, field.keep_ticks) == (Store(site.parent / "store"), 0)


@pytest.mark.parametrize(
    ("lines", "root", "data"),
    [
        ('store = "/shared/plant"\nlocal = "here"', "here", "/shared/plant"),
        ('store = "s3://plant/one/"', "store", "s3://plant/one"),
    ],
)
def test_alarms_stay_on_this_disk_when_the_store_is_elsewhere(site, lines, root, data):
    site.write_text(SITE.replace('store = "store"', lines) + 'keep = "2d"')
    spec = read_site(site)
    assert (spec.store.alarms, str(spec.store.data)) == (site.parent / root / "alarms.db", data)
    assert spec.fields[0].keep_ticks == 172800


def test_compositions_name_quantities_once_each(vedette, site):
    (site.parent / "sensors.csv").write_text("sensor\na/sand\na/clay\na/water\n")
    site.write_text(SITE + 'compositions = [["sand", "clay"]]')
    assert read_site(site).fields[0].sensors.compositions == (("sand", "clay"),)
    site.write_text(SITE + 'compositions = [["sand", "clay"], ["clay", "water"]]')
    assert '"clay" is named twice' in vedette("check", site).err


def test_check_describes_the_site_and_writes_nothing(vedette, site):
    result = vedette("check", site)
    assert result.code == 0
    assert "Field hall: 4 sensors on 2 hubs; reads 2 every 1s; learns for 2d first." in result.out
    assert not (site.parent / "store").exists()


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        ("budget = 2", "budgte = 2", "fields.hall.budgte is not a setting; did you mean budget?"),
        ("budget = 2", "", "fields.hall.budget is missing"),
        ("budget = 2", "budget = 9", "fields.hall.budget: "),
        ("budget = 2", "budget = 2.5", "fields.hall.budget is 2.5; expected a whole number"),
        ('tick = "1s"', "tick = 1", "fields.hall.tick is 1; expected text in quotes"),
        ('tick = "1s"', 'tick = "1x"', "fields.hall.tick: "),
        ('learn = "2d"', "", "fields.hall: set exactly one of"),
        ('learn = "2d"', "learn = 3", "fields.hall.learn: 3 is too short"),
        ('"plant"', '"my plant"', "name: 'my plant' is not a name"),
        ('"plant"', '"plant', "line 1"),
        ("fields.hall", 'fields."a/b"', "'a/b' is not a name"),
        (
            'store = "store"',
            'broker = "http://x"',
            "broker is wrong: 'http://x' is not a broker URL",
        ),
        ('[review]\nlisten = "127.0.0.1', '[embedded]\nlisten = "0.0.0.0', "needs a password"),
        ('"store"', '"gs://plant"', "store: 'gs://plant' is neither a folder nor s3://"),
        ('"store"', '"s3://"', "names no bucket"),
        ('store = "store"', 'local = "s3://plant"', "give a folder on this machine's disk"),
        ("budget = 2", 'budget = 2\nkeep = "long"', "fields.hall.keep: "),
        ("budget = 2", 'budget = 2\ncompositions = [["a", "b"]]', 'has no quantity "a"; add'),
        ("budget = 2", 'budget = 2\ncompositions = ["a", "b"]', "compositions is not a list of"),
        ("budget = 2", "budget = 2\ncompositions = [[]]", "two parts or more"),
        (":8080", "", "review.listen: '127.0.0.1' is not an address"),
    ],
)
@pytest.mark.parametrize("command", ["check", "run"])
def test_wrong_config_gives_one_line_and_exit_2(vedette, site, command, old, new, complaint):
    site.write_text(SITE.replace(old, new))
    result = vedette(command, site)
    assert result.code == 2
    (line,) = result.err.splitlines()
    assert str(site) in line
    assert complaint in line


def test_history_at_another_tick_is_refused(vedette, site):
    rows = "".join(f"2025-01-01T00:{minute:02d}:00,1,2,3,4\n" for minute in range(50))
    (site.parent / "history.csv").write_text("time,t1,t2,t3,t4\n" + rows)
    site.write_text(SITE.replace('learn = "2d"', 'history = "history.csv"'))
    assert "1min apart, but the tick is 1s" in vedette("check", site).err


def test_port_in_use_is_a_clear_error(vedette, site):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        site.write_text(f'{SITE}\n[embedded]\nlisten = "{address}"\n')
        result = vedette("run", site)
    assert result.code == 1
    assert f"cannot listen on {address} (Address already in use)" in result.err


def test_missing_file_is_named(vedette):
    result = vedette("check", Path("nowhere.toml"))
    assert (result.code, "nowhere.toml: No such file" in result.err) == (2, True)
