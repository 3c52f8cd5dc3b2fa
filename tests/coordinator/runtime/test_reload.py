import logging

import numpy as np
import pytest

from tests.coordinator.rig import IDS, normal
from tests.system.processes import wait_for
from vedette.config.site_file import read_site
from vedette.jobs import run_now
from vedette.runtime.reload import Reloader
from vedette.runtime.signals import Hangups
from vedette.store.writer import FieldWriter

SITE = """\
name = "plant"
fields.hall = { sensors = "hall.csv", history = "history.csv", tick = "1s", budget = 4 }
fields.yard = { sensors = "yard.csv", learn = 100, tick = "2s", budget = 1 }
"""


@pytest.fixture
def reload(tmp_path, caplog):
    """Replaces text in a file of a running site. Returns the edit, or None if it is refused."""
    (tmp_path / "site.toml").write_text(SITE)
    (tmp_path / "hall.csv").write_text("sensor\n" + "\n".join(IDS))
    (tmp_path / "yard.csv").write_text("sensor,hub,max\ny1,north,5\ny2,north,\n")
    header = ",".join(IDS)
    np.savetxt(tmp_path / "history.csv", normal(60, 1), delimiter=",", header=header, comments="")
    site, hangups = read_site(tmp_path / "site.toml"), Hangups()
    for spec in site.fields:
        FieldWriter(site.store.prepared(), spec.name, spec.sensors, spec.tick_ms, 0)
    reloader = Reloader(tmp_path / "site.toml", hangups)

    def reload(name, old, new):
        (tmp_path / name).write_text((tmp_path / name).read_text().replace(old, new))
        caplog.clear()
        hangups.hear()
        edit = wait_for(lambda: reloader.poll(site, run_now) or "not reloaded" in caplog.text)
        return None if edit is True else edit

    caplog.set_level(logging.INFO)
    return reload


@pytest.mark.parametrize(
    ("change", "fields"),
    [
        (("site.toml", "\n", "  # a comment\n"), ([], [], [])),
        (("site.toml", "budget = 4", "budget = 5"), ([], ["hall"], [])),
        (("site.toml", "fields.yard", "fields.lot"), (["lot"], [], ["yard"])),
        (("yard.csv", "north,5", "north,6"), ([], ["yard"], [])),
        (("yard.csv", "y2,north", "y2,south"), ([], ["yard"], [])),
        (("history.csv", "e+01,", "e+00,"), ([], ["hall"], [])),
    ],
)
def test_only_fields_that_changed_start_again(reload, change, fields):
    edit = reload(*change)
    assert (edit.added, edit.changed, edit.removed, edit.waiting) == (*fields, [])


def test_keys_that_need_a_restart_are_named_and_kept(reload, tmp_path):
    keys = 'store = "new"\nreview.listen = "127.0.0.1:9"\nnotify.group = "1h"\nname = "works"'
    edit = reload("site.toml", 'name = "plant"', keys)
    assert edit.waiting == ["name", "store, local or [s3]", "review.listen"]
    site = edit.site
    assert (site.name, site.store.root) == ("plant", tmp_path / "store")
    assert (site.review.listen, site.notify.group) == ("127.0.0.1:8080", "1h")


@pytest.mark.parametrize(
    ("name", "old", "new", "complaint"),
    [
        ("site.toml", "budget = 4", "budgte = 4", "did you mean budget?"),
        ("site.toml", '"2s"', '"3s"', "was stored with tick = 2s, not 3s"),
        ("site.toml", "name", 'review.certificate = "yard.csv"\nname', "cannot load review.cert"),
        ("yard.csv", "y2", "y1", "is also on line 2"),
    ],
)
def test_bad_edit_is_reported_and_a_mended_one_is_taken(reload, caplog, name, old, new, complaint):
    assert reload(name, old, new) is None
    assert complaint in caplog.text
    mended = reload(name, new, old) if name == "site.toml" else reload(name, "5\ny1", "5\ny2")
    assert mended.changed == []
