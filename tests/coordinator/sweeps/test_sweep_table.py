import json
import subprocess
import sys
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from vedette.errors import InputError
from vedette.inputs.edge_list import read_edge_list
from vedette.inputs.stations import read_stations
from vedette.sweeps import table

SIDE = 8
FAULTY = 27
GRID = [(i, i + 1) for i in range(SIDE**2) if (i + 1) % SIDE]
GRID += [(i, i + SIDE) for i in range(SIDE**2 - SIDE)]


@pytest.fixture
def frame():
    random = np.random.default_rng(0)
    x, y = np.divmod(np.arange(SIDE**2), SIDE)
    frame = pd.DataFrame({"station": [f"s{i}" for i in range(SIDE**2)], "x": x, "y": y})
    frame["temp"] = 20 + 0.2 * x + random.normal(0, 0.1, len(x))
    frame["rh"] = 50 + 0.3 * y + random.normal(0, 0.5, len(x))
    frame.loc[FAULTY, "temp"] += 5
    return frame


@pytest.fixture
def sweep(vedette, tmp_path):
    def run(frame, *flags, edges=None):
        frame.to_csv(tmp_path / "stations.csv", index=False)
        if edges is not None:
            (tmp_path / "edges.csv").write_text(edges)
            flags += ("--edges", "edges.csv")
        return vedette("sweep", "stations.csv", *flags)

    return run


def parsed(result):
    assert result.code == 0, result.err
    return json.loads(result.out, parse_constant=pytest.fail)


def test_one_value_is_swept_by_gibbs_and_a_gap_is_null(sweep, frame):
    frame.loc[3, "temp"] = np.nan
    result = parsed(sweep(frame.drop(columns="rh"), "--json"))
    first, *_, last = result["stations"]
    assert (result["method"], len(result["stations"])) == ("gibbs", len(frame))
    assert (first["station"], first["flagged"]) == ("s27", True)
    assert first["values"]["temp"] - first["expected"]["temp"] == pytest.approx(5, abs=0.5)
    assert (last["station"], last["score"], last["values"]) == ("s3", None, {"temp": None})


def test_several_values_are_swept_edgewise_and_long_lists_are_cut(sweep, frame):
    frame.loc[3, "rh"] = np.nan
    result = sweep(frame)
    first = result.out.splitlines()[2].split()
    assert (first[1], first[3]) == ("s27", "yes")
    assert "more stations; --json" in result.out
    assert "more edges; --json" in result.out
    assert 'values: "temp", "rh"' in result.err
    edges = parsed(sweep(frame, "--json"))["edges"]
    assert "s27" in edges[0]["stations"]
    assert edges[0]["flagged"]


def test_gibbs_sweeps_each_of_several_quantities(sweep, frame):
    frame.loc[50, "rh"] += 20
    stations = parsed(sweep(frame, "--method", "gibbs", "--json"))["stations"]
    assert {one["station"] for one in stations[:2]} == {"s27", "s50"}


@pytest.mark.parametrize("method", ["gibbs", "edgewise"])
def test_tiers_show_what_the_default_cut_misses_and_the_cut_moves_only_flags(sweep, frame, method):
    frame["temp"] = 20 + np.random.default_rng(0).uniform(-1, 1, len(frame))
    frame.loc[[FAULTY, 45], "temp"] = 30, 22.1
    flags = ("--quantity", "temp", "--method", method)

    def notable(*more):
        stations = parsed(sweep(frame, *flags, *more, "--json"))["stations"]
        return [(s["station"], s["tier"], s["flagged"]) for s in stations[:3]]

    certain, likely, third = notable()
    assert (certain, likely) == (("s27", "certain", True), ("s45", "likely", False))
    assert third[1:] == (None, False)
    assert notable("--cut", 0.5) == [certain, ("s45", "likely", True), third]
    assert "flagged; 1 certain, 1 likely." in sweep(frame, *flags).out


def test_a_covariate_explains_the_hilltop_station(sweep, frame):
    frame["elevation"] = np.random.default_rng(1).uniform(0, 200, len(frame))
    frame.loc[9, "elevation"] = 1500
    frame["temp"] -= 0.01 * frame["elevation"]
    flags = ("--quantity", "TEMP", "--json")
    assert parsed(sweep(frame, *flags))["stations"][0]["station"] == "s9"
    explained = parsed(sweep(frame, *flags, "--covariate", "elevation"))
    assert explained["stations"][0]["station"] == "s27"


def test_a_composition_ignores_each_station_s_total(sweep, frame):
    scaled = frame.copy()
    scaled.loc[5, ["temp", "rh"]] *= 100
    one, other = (parsed(sweep(f, "--composition", "--json"))["stations"] for f in (frame, scaled))
    assert [s["score"] for s in one] == pytest.approx([s["score"] for s in other])


def test_chains_that_disagree_give_a_warning(sweep, frame, monkeypatch):
    assert "converged" not in sweep(frame, "--quantity", "temp").err
    gibbs = table.graph_gibbs
    monkeypatch.setattr(table, "graph_gibbs", lambda *a, **k: replace(gibbs(*a, **k), rhat=1.5))
    assert 'not converged for "temp"' in sweep(frame, "--quantity", "temp").err


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("id,name,Latitude,Longitude,t\n7,a,1,2,3.5\n9,b,2,3,4.5", ("a", "b")),
        ("town,region,x,y,elevation,year,t\na,n,1,2,5,2020,3.5\nb,n,2,3,6,2021,4.5", ("a", "b")),
        ("station;x;y;t;note;fixed\n007;1;2;3,5;odd;1\n08;2;3;4,5;;1", ("007", "08")),
        ("x,y,t\n1,2,3.5\n2,3,4.5", ("0", "1")),
    ],
)
def test_columns_are_understood_without_flags(tmp_path, text, names):
    (tmp_path / "t.csv").write_text(text)
    stations = read_stations(tmp_path / "t.csv")
    assert (stations.names, stations.quantities) == (names, ("t",))
    assert stations.values.tolist() == [[3.5], [4.5]]
    assert stations.coordinates.tolist() == [[1, 2], [2, 3]]


@pytest.mark.parametrize(
    ("text", "weights"),
    [
        ("a,b\nb,c", [1, 1]),
        ("one,other\nb,a\nc,b\na,b\nc,c", [1, 1]),
        ("a,b,2\nb,c,0.5\na,c,0", [2, 0.5]),
        ("a,b,road\nb,c,river", [1, 1]),
        ("0,1\n1,2", [1, 1]),
        ("Ends,,Values\nfrom,to,weight\na,b,2\nb,c,0.5", [2, 0.5]),
        ("0.0e+00 1.0e+00\n1.0e+00 2.0e+00", [1, 1]),
        ("from,to\n1,2\n2,3", [1, 1]),
        (",i,j,dist_km,w\n0,0,1,70,2\n1,1,2,80,0.5", [2, 0.5]),
    ],
)
def test_edges_may_use_names_ids_or_row_numbers(tmp_path, text, weights):
    (tmp_path / "t.csv").write_text("id,name,t\n1,a,1.5\n2,b,2.5\n3,c,4.5")
    (tmp_path / "e.csv").write_text(text)
    stations = read_stations(tmp_path / "t.csv", need_places=False)
    edges = read_edge_list(tmp_path / "e.csv", stations)
    assert (edges.ends.tolist(), edges.weights.tolist()) == ([[0, 1], [1, 2]], weights)


@pytest.mark.parametrize("method", ["gibbs", "edgewise"])
def test_a_station_on_no_edge_has_no_score(sweep, frame, method):
    edges = "".join(f"{i},{j}\n" for i, j in GRID if i)
    last = parsed(sweep(frame, "--method", method, "--json", edges=edges))["stations"][-1]
    assert (last["station"], last["score"], last["flagged"]) == ("s0", None, False)


def test_edges_stand_in_for_coordinates(sweep, frame):
    edges = "".join(f"s{i},s{j}\n" for i, j in GRID)
    result = parsed(sweep(frame.drop(columns=["x", "y"]), "--json", edges=edges))
    assert (result["stations"][0]["station"], len(result["edges"])) == ("s27", len(GRID))


@pytest.mark.parametrize(
    ("change", "flags", "edges", "message"),
    [
        (lambda f: f[:1], "", None, "more stations"),
        (lambda f: f[:2], "", None, "too few stations"),
        (lambda f: f[:2], "--quantity temp", None, '"temp": too few stations'),
        (lambda f: f.assign(temp="warm"), "--quantity temp", None, '"temp" has no numbers'),
        (lambda f: f.assign(temp="warm", rh=np.nan), "", None, "no numbers to sweep"),
        (lambda f: f.drop(columns=["x", "y"]), "", None, "no coordinates"),
        (lambda f: f.replace("s5", "s2"), "", None, '"s2" is also on line 4'),
        (lambda f: pd.concat([f] * 3).drop(columns="station"), "", None, "repeat the place"),
        (lambda f: f.assign(rh=f.x), "--composition", None, 'line 2, column "rh"'),
        (None, "", "s0,s1\ns1,nowhere", 'line 2, column 2: "nowhere" is no station'),
        (None, "", "0,1\n1,64", '"64" is no station'),
        (None, "", "0,1,1\n1,0,2", "another weight on line 1"),
        (None, "", "0,1,-1\n1,2,1", "negative"),
        (None, "--neighbours 3", "0,1", "only one"),
        (None, "--quantity wind", None, 'no column "wind"'),
        (None, "--method gibbs --covariate rh", None, "--method edgewise"),
        (None, "--method median", None, "gibbs or edgewise"),
        (None, "--map stations.csv", None, ".html"),
        (None, "--cut 1", None, "between 0 and 1"),
        (None, "--raw", None, "--raw is for a store"),
        (None, "--every 1h", None, "--every is for a store"),
    ],
)
def test_bad_input_gets_one_line(sweep, frame, change, flags, edges, message):
    result = sweep(change(frame) if change else frame, *flags.split(), edges=edges)
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert message in result.err


def test_a_table_s_flag_is_refused_for_a_folder(vedette):
    result = vedette("sweep", ".", "--seed", 0)
    assert (result.code, "--seed is for a table" in result.err) == (2, True)


def test_names_stay_text_in_the_map_and_the_terminal(sweep, frame, tmp_path):
    frame.loc[FAULTY, "station"] = "</script><b>hall\x1b[2J"
    result = sweep(frame, "--map", "map.html")
    assert r"</script><b>hall\x1b[2J" in result.out
    page = (tmp_path / "map.html").read_text(encoding="utf-8")
    call = page[page.rindex("Plotly.newPlot(") :]
    edges, _, flagged = json.JSONDecoder().raw_decode(call, call.index("["))[0]
    assert flagged["text"][0].startswith("&lt;/script&gt;&lt;b&gt;hall")
    assert edges["name"] == "flagged edge"
    assert "<script src" not in page


def test_french_departments_are_joined_by_their_borders(vedette, data):
    votes = [flag for part in ("left", "right", "others") for flag in ("--quantity", part)]
    files = (data / "france/nodes.csv", "--edges", data / "france/edges.csv")
    result = parsed(vedette("sweep", *files, *votes, "--composition", "--json"))
    assert (len(result["stations"]), len(result["edges"])) == (93, 234)
    assert {"CANTAL", "LOT"} in [set(edge["stations"]) for edge in result["edges"]]


@pytest.mark.slow
def test_sweeping_a_table_does_not_load_ray(frame, tmp_path):
    frame.to_csv(tmp_path / "stations.csv", index=False)
    script = (
        "import sys; from vedette.commands.main import app;"
        "app(['sweep', 'stations.csv'], standalone_mode=False); sys.exit('ray' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True)


def test_a_first_row_with_a_word_for_its_number_is_not_dropped_as_a_row_of_units(tmp_path):
    (tmp_path / "t.csv").write_text("station,t\na,broken\nb,2.5\nc,4.5")
    with pytest.raises(InputError, match='the line of "a" has words'):
        read_stations(tmp_path / "t.csv", need_places=False)
    (tmp_path / "t.csv").write_text("station,t\na,1.5\nb,2.5\nc,4.5")
    (tmp_path / "e.csv").write_text("from,to,weight\na,b,about 0.8\nb,c,2\na,c,1")
    stations = read_stations(tmp_path / "t.csv", need_places=False)
    with pytest.raises(InputError, match='the line of "a" has words'):
        read_edge_list(tmp_path / "e.csv", stations)
