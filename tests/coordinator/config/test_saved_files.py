"""Configs and the small files that they name, as people and Windows save them."""

import codecs

import pytest

from vedette.config.site_file import read_site
from vedette.errors import InputError
from vedette_edge.config import load_config
from vedette_edge.table import ConfigError
from vedette_edge.toml_file import read_toml

SECRET = "hush-0123456789abcdef"
FILES = {
    "site.toml": """\
name = "plant"  # at 20 °C
store = "data/store"
local = "data/local"
review.tokens = "secrets/tokens"
embedded.passwords = "secrets/passwords"
notify.urls_file = "secrets/urls"

[fields.hall]
sensors = "data/sensors.csv"
learn = "2d"
tick = "1s"
budget = 1
""",
    "hub.toml": """\
site = "plant"
name = "hub-1"
broker = "mqtt://127.0.0.1"
password_file = "secrets/password"
spool = "data/spool.db"
sources = [{type = "exec", sensors = ["Süd"], command = ["true"]}]
""",
    "data/sensors.csv": "sensor,hub\nSüd,hub-1\n",
    "secrets/tokens": f"Jürgen:{SECRET}\n",
    "secrets/passwords": f"# Süd\nhub-1:{SECRET}\n",
    "secrets/urls": f"# Süd\njson://127.0.0.1/{SECRET}\n",
    "secrets/password": f"{SECRET}\n",
}


@pytest.fixture
def folder(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text(text, encoding="utf-8")
    return tmp_path


def refusal(folder):
    with pytest.raises((InputError, ConfigError)) as caught:
        load_config(folder / "hub.toml"), read_site(folder / "site.toml")
    assert SECRET not in str(caught.value)
    return str(caught.value)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
def test_every_file_may_be_saved_by_notepad(folder, encoding):
    for name, text in FILES.items():
        (folder / name).write_text(text + "\n", encoding=encoding, newline="\r\n")
    site, hub = read_site(folder / "site.toml"), load_config(folder / "hub.toml")
    assert site.review.read_tokens("127.0.0.1") == {SECRET: "Jürgen"}
    assert site.embedded_access.passwords == {"hub-1": SECRET}
    assert site.notify.urls == [f"json://127.0.0.1/{SECRET}"]
    assert hub.broker.password == SECRET.encode()
    assert tuple(hub.sources[0].sensors) == site.fields[0].sensors.ids == ("Süd",)


@pytest.mark.parametrize("mark", [b"", codecs.BOM_UTF8])
def test_a_line_in_another_encoding_does_not_garble_the_rest(tmp_path, mark):
    (tmp_path / "a.toml").write_bytes(mark + 'a = "Süd"\n'.encode() + 'b = "°C"'.encode("cp1252"))
    assert read_toml(tmp_path / "a.toml") == {"a": "Süd", "b": "°C"}


@pytest.mark.parametrize("password", [b"two words", b"\xe9\xff\x81"])
def test_a_password_is_the_bytes_of_its_one_line(folder, caplog, password):
    (folder / "secrets/password").write_bytes(password + b"\r\n\r\n")
    assert load_config(folder / "hub.toml").broker.password == password
    assert not caplog.text


@pytest.mark.parametrize("text", [f"{SECRET} ", f"\xa0{SECRET}", f"# The hall\n{SECRET}"])
def test_stray_text_around_a_password_is_kept_and_warned_of(folder, caplog, text):
    (folder / "secrets/password").write_text(f"{text}\r\n", encoding="utf-8")
    assert load_config(folder / "hub.toml").broker.password == text.encode()
    assert "password_file has several lines, or a space" in caplog.text
    assert SECRET not in caplog.text


def test_an_invisible_character_in_a_url_is_refused(folder):
    (folder / "secrets/urls").write_text(f"json://127.0.0.1/{SECRET}\u200b\n", encoding="utf-8")
    assert "line 1 has an invisible character" in refusal(folder)


@pytest.mark.parametrize(
    ("line", "fix"),
    [
        ("b = True", "true or false"),
        ("b = yes  # it's “on”", "true or false"),
        ("b = {c = true, d = OFF}", "true or false"),
        ("b = 2,5", "no comma"),
        ("b = 10,000", "no comma"),
        ("b =\xa01", "non-breaking"),
        ("a = 2", "given twice"),
        ("t = {b = 1, b = 2}", "given twice"),
        ('b = "data\\store"', "with /"),
        ('b = "C:\\Users"', "with /"),
        ('b = "data\\"', "with /"),
        ('b = "1s”', "curly"),
        ("b = 25%", "in quotes"),
        ('b: "1s"', "write ="),
        ("; a remark", "with #"),
        ("#\0 \0b\0", "plain text"),
        ("{\\rtf1", "plain text"),
        ("```", "remove the ```"),
        ("b\0 \0=\0 \x001\0", "plain text"),
    ],
)
def test_a_line_that_is_not_toml_gets_its_own_fix(tmp_path, line, fix):
    (tmp_path / "a.toml").write_text(f"a = 1\n{line}\n", encoding="utf-8")
    with pytest.raises(ValueError, match=f"line 2.*{fix}"):
        read_toml(tmp_path / "a.toml")


@pytest.mark.parametrize(
    ("written", "cause"),
    [
        ("'data\\store'", "Windows path"),
        ('"data\\test"', "Windows path"),
        ('"C:/data"', "Windows path"),
        ('"~/data"', "~ is not expanded"),
    ],
)
@pytest.mark.parametrize(
    "usual", ["data/store", "data/local", "data/spool.db", *(name for name in FILES if "/" in name)]
)
def test_a_path_that_would_lead_elsewhere_is_refused(folder, usual, written, cause):
    for name in ("site.toml", "hub.toml"):
        (folder / name).write_text(FILES[name].replace(f'"{usual}"', written), encoding="utf-8")
    assert cause in refusal(folder)


def test_a_spool_that_already_has_a_backslash_in_its_name_is_kept(folder):
    text = FILES["hub.toml"].replace('"data/spool.db"', "'data\\spool.db'")
    (folder / "hub.toml").write_text(text, encoding="utf-8")
    (folder / "data\\spool.db").touch()
    assert load_config(folder / "hub.toml").spool == folder / "data\\spool.db"


@pytest.mark.parametrize("name", [name for name in FILES if not name.endswith(".csv")])
def test_the_ending_that_notepad_adds_is_pointed_out(folder, name):
    (folder / name).rename(folder / f"{name}.txt")
    assert "with .txt added" in refusal(folder)
