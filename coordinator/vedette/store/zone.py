"""The site's time zone, kept in its store for readers that have no site.toml.

Stored times are all in UTC. The zone says only how to show them to people.
"""

import json
from datetime import UTC, tzinfo
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

from vedette.store.layout import Store

_FILE = "zone.json"


def site_zone(store: Store) -> tzinfo:
    """UTC unless the site names a zone that this machine knows. `str` gives its name."""
    try:
        name = json.loads((store.data / _FILE).read() or b"{}").get("timezone")
        return ZoneInfo(name) if name else UTC
    except (ZoneInfoNotFoundError, ValueError):
        return UTC  # times are shown with their zone's name, so this misleads nobody


def save_site_zone(store: Store, name: str | None) -> None:
    if name and name != "UTC":
        (store.data / _FILE).write(json.dumps({"timezone": name}).encode())
    else:
        (store.data / _FILE).delete()
