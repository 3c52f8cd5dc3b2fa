import json

import numpy as np
import pandas as pd
import pytest

from benchmarks.discovery import EMPS, PUBLISHED_FORM
from vedette.explain.terms import Factor, Term, parse_term

PUBLISHED = {"qm''": 95.1089, "qm'": 203.5034, "sign(qm')": 20.3935, "1": -3.1648}


def best(result):
    assert result.code == 0, result.err
    terms = json.loads(result.out)["equations"][0]["terms"]
    return {term["term"]: term["coefficient"] for term in terms}


@pytest.fixture
def plain(tmp_path):
    a, b, noise = np.random.default_rng(0).normal(size=(3, 400))
    columns = {"a": a, "flow (l/s)": b, "fixed": 7.0, "twice a": 2 * a}
    pd.DataFrame(columns | {"y": 3 - 2 * a * b + 0.01 * noise}).to_csv(
        tmp_path / "f.csv", index=False
    )
    return "f.csv"


def test_last_column_is_explained_by_the_rest_and_redundant_terms_get_a_note(vedette, plain):
    result = vedette("discover", plain)
    assert best(vedette("discover", plain, "--json")) == pytest.approx(
        {"1": 3, "a*flow (l/s)": -2}, abs=0.01
    )
    assert result.out.startswith("y = 2.999")
    assert " a*flow (l/s)\n" in result.out
    assert "fixed is constant, so it was left out." in result.err
    assert "twice a is collinear with a, so it was left out." in result.err


def test_emps_drive_has_its_published_equation(vedette, data):
    result = vedette("discover", data / "emps/DATA_EMPS.csv", *EMPS, *PUBLISHED_FORM, "--json")
    assert len(json.loads(result.out)["terms"]) >= 15
    assert {term: best(result)[term] for term in PUBLISHED} == pytest.approx(PUBLISHED, rel=0.05)


def test_second_derivative_is_explained_by_the_lower_ones(vedette, tmp_path):
    time = np.arange(3000) * 0.01
    x = np.exp(-0.1 * time) * np.cos(2 * time) + np.random.default_rng(0).normal(0, 1e-3, 3000)
    pd.DataFrame({"time": time.round(2), "x": x}).to_csv(tmp_path / "f.csv", index=False)
    found = best(vedette("discover", "f.csv", "--target", "x''", "--json"))
    assert found == pytest.approx({"x": -4.01, "x'": -0.2}, rel=0.02)


def test_lags_count_ticks_across_missing_rows(vedette, tmp_path):
    u, y = np.random.default_rng(0).normal(size=(2, 500)) * [[1], [0.01]]
    for tick in range(2, 500):
        y[tick] += 0.8 * y[tick - 1] + u[tick - 2]
    frame = pd.DataFrame({"time": pd.date_range("2025", periods=500, freq="h"), "u": u, "y": y})
    frame.drop(range(50, 500, 17)).to_csv(tmp_path / "f.csv", index=False)
    found = best(vedette("discover", "f.csv", "--lags", 3, "--degree", 1, "--json"))
    assert found == pytest.approx({"u[-2]": 1, "y[-1]": 0.8}, abs=0.01)


def test_names_may_hold_any_character():
    term = parse_term("2.5 * abs(a*b (°C)'[-2])^2*a", ["a", "a*b (°C)"])
    assert term == Term((Factor("a*b (°C)", 1, 2, "abs", 2), Factor("a")), 2.5)
    assert parse_term("power", ["power [kW]"]) == Term((Factor("power [kW]"),))


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--term", "__import__('pathlib').Path('made').touch()"], "--term: cannot read"),
        (["--target", "z"], 'of the columns "a", "flow (l/s)"'),
        (["--target", "y''''"], "too many primes"),
        (["--input", "a^2"], "give it as --term"),
        (["--degree", 20], "over 300 terms"),
        (["--degree", 0], "nothing to explain y by"),
        (["--slab", "wide"], "not a prior"),
    ],
)
def test_bad_flags_give_one_line(vedette, plain, tmp_path, flags, message):
    result = vedette("discover", plain, *flags)
    assert (result.code, result.out, result.err.count("\n")) == (2, "", 1)
    assert message in result.err
    assert not (tmp_path / "made").exists()
