"""The result of sweeping a table, and how it is printed."""

import json
import math

import numpy as np
from numpy.typing import NDArray

from vedette.commands.console import show, show_table
from vedette.inputs.stations import Stations
from vedette.sweeps.ranking import Ranking
from vedette.wording import plural

# A list shows all that is flagged or likely, within these limits.
MIN_ROWS, MAX_ROWS = 15, 50
MAX_QUANTITIES = 4


def number_text(value: float) -> str:
    return "-" if math.isnan(value) else f"{value:.6g}"


def print_tables(stations: Stations, ranking: Ranking) -> None:
    columns = []
    if len(stations.quantities) <= MAX_QUANTITIES:
        for index, quantity in enumerate(stations.quantities):
            columns.append((quantity, stations.values[:, index]))
            if ranking.expected is not None:
                columns.append(("expected", ranking.expected[:, index]))
    notable = (ranking.flagged | (ranking.tier != ""))[ranking.order]
    rows = [
        (
            *(str(rank), _one_line(stations.names[row])),
            *_verdict(ranking.score[row], ranking.flagged[row]),
            ranking.tier[row],
            *(number_text(values[row]) for _, values in columns),
        )
        for rank, row in enumerate(ranking.order[: _shown(notable)], 1)
    ]
    headers = ("rank", "station", ranking.score_name, "flagged", "tier")
    show_table((*headers, *(name for name, _ in columns)), rows)
    _end_list(len(stations) - len(rows), "more station")
    if edges := ranking.edges:
        rows = [
            (
                str(edge + 1),
                *(_one_line(stations.names[end]) for end in ends),
                *_verdict(edges.score[edge], edges.flagged[edge]),
            )
            for edge, ends in enumerate(edges.ends[: _shown(edges.flagged)])
        ]
        show_table(("rank", "station", "neighbour", "score", "flagged"), rows)
        _end_list(len(edges.ends) - len(rows), "more edge")
    show(f"{ranking.summary()}.")


def _one_line(name: str) -> str:
    return name.replace("\n", " ")


def _verdict(score: float, flagged: bool) -> tuple[str, str]:
    return "-" if math.isnan(score) else f"{score:.3f}", "yes" if flagged else ""


def _shown(flagged: NDArray[np.bool_]) -> int:
    last = int(np.flatnonzero(flagged).max(initial=0))
    return min(max(last + 1, MIN_ROWS), MAX_ROWS)


def _end_list(hidden: int, noun: str) -> None:
    if hidden:
        show(f"... and {plural(hidden, noun)}; --json lists them all.")
    show()


def print_json(stations: Stations, ranking: Ranking) -> None:
    def by_quantity(values: NDArray[np.float64]) -> dict[str, float | None]:
        return dict(zip(stations.quantities, map(_finite, values), strict=True))

    listed = []
    for row in ranking.order:
        entry = {
            "station": stations.names[row],
            "score": _finite(ranking.score[row]),
            "flagged": bool(ranking.flagged[row]),
            "tier": str(ranking.tier[row]) or None,
            "values": by_quantity(stations.values[row]),
        }
        if ranking.expected is not None:
            entry["expected"] = by_quantity(ranking.expected[row])
        listed.append(entry | {name: by_quantity(a[row]) for name, a in ranking.details.items()})
    result: dict[str, object] = {"method": ranking.method, "stations": listed}
    if ranking.rhat is not None:
        result["rhat"] = _finite(ranking.rhat)
    if edges := ranking.edges:
        result["edges"] = [
            {
                "stations": [stations.names[end] for end in ends],
                "score": _finite(score),
                "flagged": bool(flagged),
            }
            for ends, score, flagged in zip(edges.ends, edges.score, edges.flagged, strict=True)
        ]
    print(json.dumps(result, indent=2, allow_nan=False))


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None
