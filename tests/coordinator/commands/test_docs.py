"""The manual's examples work, its links lead somewhere, and it leaves out no setting."""

import json
import re
import shlex
import shutil
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer
import xarray

import vedette as coordinator
import vedette_models
from vedette.commands.main import app
from vedette.config import site_file
from vedette.inputs.tables.files import read_table
from vedette_edge.config import load_config
from vedette_edge.protocol import Ack, Plan, Readings, Status

ROOT = Path(__file__).parents[3]
PAGES = [ROOT / "README.md", ROOT / "edge/README.md", *sorted(ROOT.glob("docs/**/*.md"))]
COMMANDS = typer.main.get_command(app).commands
# These run until they are stopped, or for minutes. tests/system runs them; here they are parsed.
ENDLESS = ("run", "review", "demo")


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def commands(page):
    lines = "\n".join(blocks(page, "sh")).replace("\\\n", "").replace("&&", "\n").splitlines()
    split = (shlex.split(line.partition(" > ")[0].rstrip("& "), comments=True) for line in lines)
    return [words[1:] for words in split if words[:1] == ["vedette"]]


def having(find):
    return pytest.mark.parametrize("page", [*filter(find, PAGES)], ids=lambda page: page.name)


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """All that the examples name, but for stores."""
    folder, rng = tmp_path_factory.mktemp("docs"), np.random.default_rng(0)
    values = 20 + rng.normal(size=(300, 1)) + rng.normal(0, 0.1, (300, 8))
    values[200:, 0] += 3
    values[250:, 4] = -999
    times = pd.date_range("2022-09-01", periods=300, freq="h", name="time")
    pd.DataFrame(values, times).add_prefix("t").to_csv(folder / "readings.csv")
    places = pd.DataFrame(rng.random((30, 5)), columns=["lat", "lon", "elevation", "temp", "rh"])
    places.rename_axis("station").to_csv(folder / "stations.csv")
    position = np.sin(np.arange(2000) / 30) + np.sin(np.arange(2000) / 71)
    pd.DataFrame({"position": position, "force": np.gradient(position)}).to_csv(
        folder / "drive.csv"
    )
    return folder


@pytest.fixture
def sandbox(files, vedette, tmp_path):
    shutil.copytree(files, tmp_path, dirs_exist_ok=True)
    made = files.with_name("docs-store")  # once, and copied for each page

    def make_store(name):
        if not made.exists():
            assert vedette("replay", "readings.csv", "--out", made, "--direct").code == 0
        if not Path(name).exists():
            shutil.copytree(made, name)

    return make_store


@having(commands)
@pytest.mark.slow
def test_commands_run(page, sandbox, vedette, request):
    for name, *words in commands(page):
        # A site has no store until it has run.
        if name in ENDLESS or (name, words) == ("status", ["plant"]):
            COMMANDS[name].make_context(name, words)
            continue
        if any(word.startswith("wheel/") for word in words) and not Path("wheel").exists():
            Path("wheel/metobs_toolkit").mkdir(parents=True)
            Path("wheel/metobs_toolkit/datafiles").symlink_to(
                request.getfixturevalue("data") / "vlinder"
            )
        if words[0] in ("store", "out"):
            sandbox(words[0])
            ids = [alarm["id"] for alarm in json.loads(vedette("alarms", words[0], "--json").out)]
            words = [dict(zip(("3fa9", "77c0"), ids, strict=False)).get(w, w) for w in words]
        direct = ["--direct"] * (name == "replay" or (name, words[0]) == ("sweep", "out"))
        result = vedette(name, *words, *direct)
        assert result.code == 0, (name, words, result.err)


@having(lambda page: blocks(page, "python"))
@pytest.mark.slow
def test_python_runs(page, sandbox):
    rng = np.random.default_rng(0)
    given = {"history": rng.normal(size=(300, 30)), "values": np.zeros(10), "xarray": xarray}
    given |= {"xy": rng.random((30, 2)), "table": rng.normal(size=(30, 2))}
    given |= dict(zip(("heat", "height", "target"), rng.normal(size=(3, 30)), strict=True))
    for code in blocks(page, "python"):
        if "out/" in code:
            sandbox("out")
        exec(code, given | {"library": given["table"]})


@having(lambda page: blocks(page, "toml"))
def test_configs_have_only_known_keys(page, tmp_path):
    least = {"name": "plant", "fields": {"f": {"sensors": "s.csv", "tick": "1s", "budget": 1}}}
    for text in blocks(page, "toml"):
        config = tomllib.loads(text)
        if "sources" in config:
            head = (
                "" if "site" in config else 'site = "s"\nname = "h"\nbroker = "mqtt://127.0.0.1"\n'
            )
            (tmp_path / "hub.toml").write_text(head + text)
            (tmp_path / "read.sh").touch(0o755)
            assert load_config(tmp_path / "hub.toml").sources
        elif "history_options" in config:
            site_file._Field.model_validate(least["fields"]["f"] | config)
        elif "project" not in config:
            site_file._Site.model_validate(least | config)


def test_tables_and_messages_are_read(tmp_path):
    for page in PAGES:
        for text in blocks(page, "csv"):
            (tmp_path / "table.csv").write_text(text)
            assert ",".join(read_table(tmp_path / "table.csv").names) == text.partition("\n")[0]
    messages = blocks(ROOT / "docs/protocol.md", "json")
    for kind, text in zip((Plan, Readings, Ack, Status), messages, strict=True):
        assert isinstance(kind.decode(text.encode()), kind)


def test_every_command_flag_and_key_is_in_the_manual():
    text = "".join(page.read_text() for page in PAGES)
    flags = {
        flag for one in COMMANDS.values() for p in one.params for flag in p.opts if flag[:2] == "--"
    }
    keys = {
        key
        for model in (site_file._Site, *site_file._SECTIONS.values())
        for key in model.model_fields
    }
    names = {*COMMANDS, *flags, *keys}
    assert [name for name in names if not re.search(rf"{name.replace('_', '[_-]')}\b", text)] == []


def test_readme_lists_every_page():
    table = (ROOT / "README.md").read_text().partition("## Manual")[2]
    assert [page.name for page in ROOT.glob("docs/**/*.md") if f"/{page.name})" not in table] == []


def test_python_page_has_every_public_name():
    text = (ROOT / "docs/analyse/python.md").read_text()
    names = [f"vedette.{name}" for name in coordinator.__all__] + vedette_models.__all__
    assert [name for name in names if not re.search(rf"`{name}\b", text)] == []


def test_links_and_named_benchmarks_exist():
    for page in PAGES:
        for path, _, anchor in (
            one.partition("#") for one in re.findall(r"\]\((?!https:)(\S+?)\)", page.read_text())
        ):
            target = page.parent / path if path else page
            assert target.exists(), (page.name, path)
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text(), re.MULTILINE)
                slugs = [
                    re.sub(r"[^\w -]", "", title).lower().replace(" ", "-") for title in titles
                ]
                assert anchor in slugs, (page.name, path, anchor)
        for name in re.findall(r"benchmarks\.([a-z_]+)", page.read_text()):
            assert name == "md" or (ROOT / f"benchmarks/{name}.py").exists(), (page.name, name)
