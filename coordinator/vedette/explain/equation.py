"""What changed? The suspect's equation in related sensors, before an alarm and after it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import fdtri

from vedette.alarms.alarm import Alarm
from vedette.explain import related
from vedette.explain.related import MIN_TICKS, Floats, Side
from vedette.explain.wording import caveats, equation_text
from vedette.store.description import StoredField
from vedette.store.layout import Store
from vedette_models import Discovery, discover

HOUR_MS = 3_600_000
POOL = "neighbours"
LEVEL = 0.999  # of the test that a coefficient differs, which is made for every term
PLOTTED_TICKS = 400  # on each side


@dataclass(frozen=True)
class Fitted:
    side: Side
    library: Floats
    found: Discovery

    @property
    def terms(self) -> dict[int, float]:
        best = self.found.equations[0]
        return dict(zip(best.terms.tolist(), best.coefficients.tolist(), strict=True))

    def forced(self, terms: list[int]) -> tuple[Floats, Floats]:
        """The coefficients and their covariance, with just these terms in."""
        design, target = self.library[:, terms], self.side.values[:, 0]
        sizes = np.maximum(np.linalg.norm(design, axis=0), 1e-300)
        design = design / sizes
        # A trace of a ridge gives a term that cannot be told from another a vast variance.
        inverse = np.linalg.inv(design.T @ design + 1e-12 * np.eye(len(terms)))
        coefficients = inverse @ design.T @ target
        freedom = max(self.found.effective_samples - len(terms), 1)
        variance = np.sum((target - design @ coefficients) ** 2) / freedom
        return coefficients / sizes, variance * inverse / np.outer(sizes, sizes)


def what_changed(store: Store, alarm: Alarm) -> dict[str, Any] | str:
    field, name = StoredField.load(store, alarm.field), alarm.sensors[0]
    sensors = related.candidates(field, alarm)
    before, after = related.read_sides(store, field, alarm, sensors)
    shared = (related.shared_ticks(before, after, [c]) for c in range(1, len(sensors) + 1))
    if (most := max(shared, default=0)) < MIN_TICKS:
        return (
            f"Too few ticks to tell. {name} gave {len(before.ticks):,} sound readings before the "
            f"alarm and {len(after.ticks):,} after it. Another sensor must be read in the "
            f"same tick {MIN_TICKS} times on each side, and the most is {most}. A larger budget "
            "gives more such ticks. If the alarm is recent, so may waiting."
        )
    columns = related.choose_related(before, after)
    sides = [side.together(columns) for side in (before, after)]
    if not all(side.values[:, 0].any() for side in sides):
        return f"{name} read 0 throughout on one side of the alarm, so it has no equation there."
    labels = [*(field.sensors.ids[sensor] for sensor in sensors), POOL]
    others = [labels[column] for column in columns]
    centres = [_centre(column) for column in sides[0].values[:, 1:].T]
    names = _term_names(others, centres)
    first, second = (_fit(side, centres, alarm.tick, field.tick_ms) for side in sides)
    notes = [] if others else [f"No sensor that was read with {name} helps to predict it."]
    if len(sensors) in columns:
        count = len(related.pool(field, sensors))
        notes.append(f'"{POOL}" is the mean of those among the nearest {count} that were read.')
    for when, fitted in (("Before", first), ("After", second)):
        notes += [f"{when}: {note}" for note in caveats(fitted.found, names)]
    return {
        "sensor": name,
        "related": others,
        "terms": _compare(first, second, names),
        "before": _describe(first, first, names, field),
        "after": _describe(second, first, names, field),
        "notes": notes,
    }


def _centre(values: Floats) -> float:
    """The mean, to a tenth of the spread."""
    return round(float(values.mean()), 1 - int(np.floor(np.log10(values.std() or 1))))


def _term_names(sensors: list[str], centres: list[float]) -> list[str]:
    """Terms are centred, so that an offset shows in the constant alone."""
    plain = [
        f"({sensor} {'-' if centre > 0 else '+'} {abs(centre):.12g})" if centre else f"({sensor})"
        for sensor, centre in zip(sensors, centres, strict=True)
    ]
    return ["1", *plain, *(f"{term}^2" for term in plain), "hours since the alarm"]


def _fit(side: Side, centres: list[float], alarm_tick: int, tick_ms: int) -> Fitted:
    centred, hours = side.values[:, 1:] - centres, (side.ticks - alarm_tick) * tick_ms / HOUR_MS
    library = np.column_stack([np.ones(len(hours)), centred, centred**2, hours])
    return Fitted(side, library, discover(library, side.values[:, 0]))


def _compare(before: Fitted, after: Fitted, names: list[str]) -> list[dict[str, Any]]:
    terms = sorted({0, *before.terms, *after.terms})
    words = {(False, True): "appeared", (True, False): "vanished"}
    changes = [words.get((term in before.terms, term in after.terms), "moved") for term in terms]
    differs = _differing(before, after, terms, changes)
    return [
        {
            "term": names[term],
            "change": changes[place] if place in differs else None,
            "before": before.terms.get(term),
            "after": after.terms.get(term),
            "inclusion": [float(one.found.inclusion[term]) for one in (before, after)],
        }
        for place, term in enumerate(terms)
    ]


def _differing(before: Fitted, after: Fitted, terms: list[int], changes: list[str]) -> list[int]:
    """A term may drop out for lack of ticks, so it has changed only if, kept in, it differs.
    Related sensors stand in for one another, so terms that change alike are also tested as one.
    """
    (old, old_spread), (new, new_spread) = before.forced(terms), after.forced(terms)
    gap, spread = new - old, old_spread + new_spread
    freedom = max(min(one.found.effective_samples for one in (before, after)) - len(terms), 1)

    def differ(places: list[int]) -> bool:
        sd = np.sqrt(spread.diagonal()[places]) + 1e-300
        scores, ties = gap[places] / sd, spread[np.ix_(places, places)] / sd / sd[:, None]
        wald = scores @ np.linalg.pinv(ties) @ scores / len(places)
        return bool(wald > fdtri(len(places), freedom, LEVEL))

    found = [place for place in range(len(terms)) if differ([place])]
    for change in set(changes):
        group = [place for place in range(1, len(terms)) if changes[place] == change]
        if group and not set(group) & set(found) and differ(group):
            found += group
    return found


def _describe(one: Fitted, before: Fitted, names: list[str], field: StoredField) -> dict[str, Any]:
    best, usual = one.found.equations[0], before.found.equations[0]
    rest = one.side.values[:, 0] - one.library[:, usual.terms] @ usual.coefficients
    shown = slice(None, None, -(-len(rest) // PLOTTED_TICKS))
    return {
        "equation": equation_text(best, names),
        "probability": best.probability,
        "noise_sd": best.noise_sd,
        "ticks": len(rest),
        "times_ms": [field.time_of(tick) for tick in one.side.ticks[shown].tolist()],
        "misfit": rest[shown].tolist(),  # of the equation from before
    }
