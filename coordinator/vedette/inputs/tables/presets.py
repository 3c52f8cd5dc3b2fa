"""The makers whose files are known by their first lines, and the flags that each one needs.

A preset is nothing but values for the flags, so a user can do the same for any other maker. A flag
that the user gives wins, except that `gap` and `ignore` are added to.
"""

import re
from dataclasses import dataclass, replace
from typing import Any

from vedette.inputs.tables.hints import Hints

_HEAD_CHARACTERS = 50_000


@dataclass(frozen=True)
class Preset:
    maker: str
    # Matches from the start of the header's line, unless a group named `header` marks that line.
    # A group named `data_line` marks the first line of data, and one named `decimal` is its value.
    # A pattern's \W never matches the end of a line.
    pattern: str
    flags: dict[str, Any]


_LINE = r".*\n"
_NDBC_GAPS = {
    "99": ("WSPD", "GST", "WVHT", "DPD", "APD", "VIS", "TIDE"),
    "999": ("WDIR", "WD", "MWD", "ATMP", "WTMP", "DEWP"),
    "9999": ("PRES", "BAR"),
}
_USGS_GAPS = ["Ice", "Eqp", "Ssn", "Dis", "Bkw", "Mnt", "Rat", "Fld", "Dry", "Pr", "Tst", "ZFl"]
_HOBO_EVENTS = ["Coupler *", "Host Connect*", "Button *", "Stopped*", "Started*", "End Of File*"]
_LABVIEW = r"LabVIEW Measurement(?:.*\n)+?(?P<header>)X_Value"

# The first that matches is used.
PRESETS = (
    Preset(
        "Campbell TOA5",
        rf'"?TOA5\b{_LINE}(?P<header>){_LINE * 3}(?P<data_line>)(?="?\d)',
        {"ignore": ["RECORD"]},
    ),
    Preset(
        "HOBO",
        r'"?#\W+Date[ -]?Time',
        {"ignore": ["#", *_HOBO_EVENTS, "Bad Battery*", "Good Battery*"]},
    ),
    Preset(
        "InfluxDB",
        r"\W*result\W+table\W.*\b_time\b.*\b_field\b",
        {
            "time": ["_time"],
            "quantity_column": "_field",
            "ignore": ["result", "table", "_start", "_stop"],
        },
    ),
    Preset(
        "InfluxDB",
        r"\W*result\W+table\W.*\b_time\b",
        {"time": ["_time"], "ignore": ["result", "table", "_start", "_stop"]},
    ),
    Preset(
        "Home Assistant",
        r'"?entity_id\W+state\W+last_changed',
        {"station": "entity_id", "time": ["last_changed"], "repeated": "last"},
    ),
    Preset(
        "ThingSpeak",
        r'"?created_at\W+entry_id',
        {"ignore": ["entry_id", "latitude", "longitude", "elevation"]},
    ),
    Preset(
        "WinCC",
        r'"?VarName\W+TimeString\W+VarValue',
        {
            "station": "VarName",
            "ignore": ["Time_ms"],
            "gap": [f"$RT_{event}$" for event in ("OFF", "ON", "DIS", "ERR", "COUNT")],
        },
    ),
    Preset(
        "SMA",
        r'"?Version CSV.*Decimalpoint (?:(?P<decimal>comma)|dot)(?:.*\n)+?(?P<header>)\W+SN: '
        r'(?:.*\n)+?(?P<data_line>)(?="?\d)',
        {},
    ),
    Preset("LabVIEW, with no times", rf"{_LABVIEW}{_LINE}[\t,]", {"ignore": ["X_Value"]}),
    Preset("LabVIEW", _LABVIEW, {"time": ["1"], "ignore": ["X_Value"]}),
    Preset(
        "USGS",
        rf"agency_cd\W{_LINE}\d+s\W{_LINE}(?P<data_line>)",
        {"ignore": ["agency_cd", "[0-9]*_cd"], "gap": _USGS_GAPS},
    ),
    Preset(
        "NOAA NDBC",
        r"#?YY(?:YY)?\W+MM\W+DD\W+hh\b",
        {"gap": ["MM", *(f"{name}={code}" for code in _NDBC_GAPS for name in _NDBC_GAPS[code])]},
    ),
    Preset(
        "DWD",
        r" *STATIONS_ID\W+MESS_DATUM\W",
        {"time": ["MESS_DATUM"], "ignore": ["QN", "QN_*", "eor"], "gap": ["-999"]},
    ),
    Preset("KNMI", r"(?:# *)?STN, *YYYYMMDD,", {"station": "STN"}),
    Preset(
        "NREL MIDC",
        r"(?:DATE \(MM/DD/YYYY\)|.{0,12}Year,DOY),[A-Z]ST,",
        {"date_order": "month", "gap": ["-7999", "-99999"]},
    ),
)


def with_preset(text: str, hints: Hints) -> tuple[Hints, list[str]]:
    """The user's hints, completed by the preset that knows this text, and a note if one does."""
    head = text[:_HEAD_CHARACTERS]
    for preset in PRESETS:
        if match := re.search("^" + preset.pattern.replace(r"\W", r"[^\w\n]"), head, re.MULTILINE):
            flags = preset.flags | _marked(match, hints)
            for name, value in flags.items():
                given = getattr(hints, name)
                if name in ("gap", "ignore"):
                    flags[name] = [*given, *value]
                elif given not in (None, []):
                    flags[name] = given
            return replace(hints, **flags), [f"known by its first lines: {preset.maker}"]
    return hints, []


def _marked(match: re.Match[str], hints: Hints) -> dict[str, Any]:
    """The flags whose values the file itself shows."""
    groups = match.groupdict()
    flags: dict[str, Any] = {"decimal": groups["decimal"]} if groups.get("decimal") else {}
    if hints.header is None:
        starts = {name: match.start(name) for name in ("header", "data_line") if name in groups}
        for name, start in ({"header": match.start()} | starts).items():
            flags[name] = match.string.count("\n", 0, start) + 1
    return flags
