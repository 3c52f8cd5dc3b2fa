import json
from pathlib import Path

import pytest

from tests.s3 import CREDENTIALS
from vedette.config.store_keys import open_store, site_store
from vedette.errors import InputError
from vedette_edge.toml_file import read_toml

# Neither the password nor the field's files exist.
REST = """
broker = "mqtts://127.0.0.1"
password_env = "UNSET_PASSWORD"
fields.hall = { sensors = "none.csv", history = "none.csv", tick = "1s", budget = 1 }
"""


def write_site(folder, keys=""):
    folder.mkdir(exist_ok=True)
    (path := folder / "site.toml").write_text(keys + REST)
    return site_store(path, read_toml(path))


@pytest.mark.parametrize("keys", ["", 'store = "../kept"', 'store = "nas"\nlocal = "own"'])
def test_store_is_found_by_its_folder_its_site_and_its_config(tmp_path, keys):
    store = write_site(tmp_path / "plant", keys).prepared()
    for path in (store.root, tmp_path / "plant", tmp_path / "plant/site.toml"):
        assert open_store(path) == store


def test_store_in_a_bucket_is_found_by_its_site(tmp_path, s3, monkeypatch):
    for name, value in CREDENTIALS.items():
        monkeypatch.setenv(name, value)
    keys = f'store = "{s3.new_bucket()}"\ns3.endpoint = "{s3.endpoint}"'
    store = write_site(tmp_path, keys).prepared()
    assert open_store(tmp_path) == open_store(tmp_path / "store") == store


@pytest.mark.parametrize(
    "command", [["alarms"], ["export"], ["refit"], ["known"], ["backup", "--out", "copy"]]
)
def test_commands_take_a_site(vedette, command):
    write_site(Path("plant")).prepared()
    assert vedette(command[0], "plant/site.toml", *command[1:]).code == 0
    assert json.loads(vedette("alarms", "plant", "--json").out) == []
    assert "has nothing to sweep" in vedette("sweep", "plant/site.toml").err


@pytest.mark.parametrize(
    ("text", "complaint"),
    [
        (REST, "there is no store in .* yet"),
        ("store = 3" + REST, "store has the wrong type"),
        ("store = here" + REST, "line 1.*put text in quotes"),
        ('site = "plant"\nname = "hub-1"', "not a Vedette store or a site's config"),
    ],
)
def test_config_that_leads_to_no_store_is_refused_and_makes_none(tmp_path, text, complaint):
    (tmp_path / "site.toml").write_text(text)
    with pytest.raises(InputError, match=complaint):
        open_store(tmp_path)
    assert [path.name for path in tmp_path.iterdir()] == ["site.toml"]
