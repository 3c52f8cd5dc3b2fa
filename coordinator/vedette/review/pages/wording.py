"""Times, numbers and alarms as the pages put them."""

import math
from datetime import tzinfo
from urllib.parse import urlencode

from vedette.alarms.alarm import Alarm
from vedette.spans import local_time
from vedette.wording import figures

KINDS = {
    "change": "The detector gathered enough evidence that these readings have left their baseline.",
    "outlier": "Sweep after sweep found it out of line with its neighbours.",
    "edge": "Sweep after sweep found that its quantities do not relate as its neighbours' do.",
    "stuck": "One value was repeated for far longer than is normal for such sensors.",
    "range": "Such values are stored, but kept out of the baseline, the detector and the sweeps.",
    "silent": "Silent sensors are still asked for readings, so that their recovery is seen.",
}
_ADVICE = {
    "change": "If its peers stayed as they were, check the sensor and what is right beside it. "
    "If other sensors moved too, look for a cause that they share.",
    "outlier": "Compare the sensor with a reference, and check how it is sited. "
    "A gap that grows slowly is usually drift.",
    "edge": "Check each of the station's sensors: one may be miscalibrated, or two swapped.",
    "stuck": "If its peers went on varying, check the sensor and its wiring. "
    "If they froze too, check the logger or gateway that they share.",
    "range": "A wild value is usually an error code or a wiring fault. "
    "If it can be right, widen the sensor table's limits, or give a history that has such values.",
    "silent": "Check the sensor's power and wiring, and its address in the hub's settings.",
}
_SPANS = (("d", 86_400), ("h", 3600), ("min", 60))


def clock(ms: int, zone: tzinfo, named: bool = False) -> str:
    """For example 2025-01-31 14:30:00, or if `named`, 2025-01-31 14:30:00 CET."""
    time = local_time(ms, zone)
    return time.isoformat(" ")[:19] + (f" {time.tzname()}" if named else "")


def rough_span(seconds: float) -> str:
    for unit, size in _SPANS:
        if seconds >= 2 * size:
            return f"{seconds / size:,.0f} {unit}"
    return f"{max(seconds, 0):.0f} s"


def amount(value: float | None, unit: str = "", sign: str = "") -> str:
    if value is None or not math.isfinite(value):
        return "–"
    return figures(value, sign).replace("-", "−") + (f" {unit}" if unit else "")


def reading(value: float, unit: str) -> str:
    return f"{value:.6g}".replace("-", "−") + f" {unit}".rstrip()


def sigmas(departure: float) -> str:
    return f"{departure:+,.1f} σ".replace("-", "−")


def chance(probability: float) -> str:
    return f"{probability:.2f}" if math.isfinite(probability) else "–"


def headline(alarm: Alarm) -> str:
    """What happened to the most suspect sensor, and by how much."""
    if alarm.hub:
        return f"Hub {alarm.hub} stopped answering"
    if not alarm.sensors:
        return f"Field {alarm.field} changed"
    name, size, unit = alarm.sensors[0], alarm.sizes[0], alarm.units[0]
    if alarm.kind in ("silent", "stuck", "range") and len(alarm.sensors) > 1:
        name += " and others" if len(alarm.sensors) > 2 else f" and {alarm.sensors[1]}"
    if alarm.kind == "silent":
        return f"{name} stopped answering"
    if alarm.kind == "stuck":
        return f"{name} got stuck on one value"
    if alarm.kind == "range":
        return f"{name} gave a value out of range"
    if size is None:
        return f"{name} changed" if alarm.kind == "change" else f"{name} left its neighbours"
    far, side = amount(abs(size), unit), "above" if size > 0 else "below"
    if alarm.whole_field:
        return f"Field {alarm.field} moved as a whole; {name} is {far} {side} its routine"
    if alarm.kind == "change":
        return f"{name} moved {far} {side} what was expected"
    return f"{name} read {far} {side} what its neighbours suggest"


def advice(alarm: Alarm) -> str:
    """What a person should do next."""
    if alarm.condition == "superseded":
        return "Look at the latest readings. A fault that is still there may raise a new alarm."
    if alarm.condition == "cleared":
        return "It is over. Close it as real or false, and look into it if it keeps coming back."
    if alarm.hub:
        return "Check the hub's power and its link. Readings that it has spooled will follow."
    if alarm.whole_field:
        return "No one sensor is at fault. Look for a cause that reaches the whole field."
    return _ADVICE[alarm.kind]


def link(path: str, **query: object) -> str:
    given = {name: value for name, value in query.items() if value not in (None, "")}
    return f"{path}?{urlencode(given)}" if given else path
