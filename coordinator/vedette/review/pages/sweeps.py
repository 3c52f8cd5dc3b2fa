"""One sweep's findings on a map, with a way to step through the others."""

from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, HTTPException, Query, Response

from vedette.review.inspection import inspection_json
from vedette.review.pages.maps import FieldMap
from vedette.review.pages.render import PageOf
from vedette.review.pages.wording import chance, sigmas
from vedette.store.description import StoredField
from vedette.store.findings import StoredFindings

router = APIRouter()

MOST_SENSORS = 10
MOST_EDGES = 5
MOST_TO_INSPECT = 50


@router.get("/sweeps")
def sweeps(
    page: PageOf,
    field: str = "",
    quantity: str = "",
    at: str = "",
    number: Annotated[int | None, Query(ge=1)] = None,
) -> Response:
    """The sweep with this `number`, or else the one nearest to `at`, or else the latest."""
    at_ms, fields = page.time_in("at", at), page.desk.store.field_names()
    if not (field or fields):
        return page.render("sweeps.html", fields=fields, field="", count=0, inspection=None)
    description = page.field(field)
    quantities = [name for name in dict.fromkeys(description.sensors.quantities) if name]
    if quantity and quantity not in quantities:
        fix = f"use one of {', '.join(quantities)}" if quantities else "leave it out"
        raise HTTPException(404, f"field {description.name} has no quantity {quantity!r}; {fix}")
    stored = StoredFindings(page.desk.store, description.name)
    count = len(stored.times_ms)
    index = min(number or count, count) - 1
    if count and number is None and at_ms is not None:
        index = int(np.abs(stored.times_ms - at_ms).argmin())
    shown = _sweep(description, stored, index, quantity) if count else {}
    shown["most_listed"] = MOST_TO_INSPECT
    shown["inspection"] = inspection_json(page.desk.store, page.database, description)
    return page.render("sweeps.html", fields=fields, field=description.name, count=count, **shown)


def _sweep(field: StoredField, stored: StoredFindings, index: int, quantity: str) -> dict[str, Any]:
    found, places = stored.at(index), FieldMap(field)
    added = (0, len(field.sensors) - len(found["departure"]))  # since the last sweep
    probability, departure = (
        np.pad(found[name], added, constant_values=np.nan) for name in ("probability", "departure")
    )
    # Some quantities, such as angles and totals, are never swept, so they are not offered.
    compared = {field.sensors.quantities[s] for s in np.flatnonzero(np.isfinite(departure))}
    among = None
    if quantity:
        among = np.flatnonzero(np.array(field.sensors.quantities) == quantity)
        departure[~np.isin(np.arange(len(departure)), among)] = np.nan
    if quantity and len(set(field.sensors.quantities)) > 1:
        # Neighbours disagree on their quantities taken together, and not on any one of them.
        found |= {name: found[name][:0] for name in found if name.startswith("edge_")}
        found["station_outlier"][:] = False
    swept = np.flatnonzero(np.isfinite(departure))
    ranked = swept[np.lexsort((-np.abs(departure[swept]), -np.nan_to_num(probability[swept])))]
    edges = np.flatnonzero(found["edge_outlier"])
    edges = edges[np.argsort(-found["edge_score"][edges])]
    ends = np.column_stack([found["edge_from"], found["edge_to"]])[edges]
    place = np.array([places.place_of[name] for name in stored.stations], dtype=np.intp)

    def describe(sensor: int) -> str:
        if np.isnan(departure[sensor]):
            return "not in this sweep"
        size = sigmas(departure[sensor])
        return f"probability {chance(probability[sensor])}, departure {size}"

    # Edgewise MCD alone gives no probability, but its stations were swept all the same.
    levels = np.where(np.isfinite(departure), np.nan_to_num(probability), np.nan)
    return {
        "number": index + 1,
        "quantities": sorted((compared | {quantity}) - {""}),
        "quantity": quantity,
        "time_ms": int(stored.times_ms[index]),
        "map": places.draw(
            levels, describe, ringed=place[found["station_outlier"]], edges=place[ends], among=among
        ),
        "caption": places.caption,
        "swept": len(swept),
        "flagged": int(found["outlier"][swept].sum()),
        "sensors": [
            (field.sensors.ids[s], float(probability[s]), float(departure[s]), found["outlier"][s])
            for s in ranked[:MOST_SENSORS]
        ],
        "edgewise": bool(len(found["edge_score"])),
        "edge_count": len(edges),
        "edges": [
            (stored.stations[one], stored.stations[other], float(found["edge_score"][edge]))
            for edge, (one, other) in zip(edges[:MOST_EDGES], ends, strict=False)
        ],
    }
