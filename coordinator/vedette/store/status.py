"""The running site's latest reports, kept in a file so that any process can show them."""

import json
import time
from dataclasses import asdict, dataclass

from vedette.live.report import Report
from vedette.store.layout import Store

WRITE_SECONDS = 1.0
# A site that was killed could not say so, but its status grows old.
STALE_SECONDS = 15.0


@dataclass(frozen=True)
class SiteStatus:
    written: float  # seconds since 1970
    running: bool
    fields: list[Report]


def write_status(store: Store, fields: list[Report], running: bool) -> None:
    """Not synced: after a power cut it is out of date anyway."""
    partial = store.root / ".status.json.partial"
    partial.write_text(json.dumps(asdict(SiteStatus(time.time(), running, fields))))
    partial.replace(store.root / "status.json")


def read_status(store: Store) -> SiteStatus | None:
    try:
        saved = json.loads((store.root / "status.json").read_bytes())
        fields = [Report.from_record(record) for record in saved["fields"]]
    except (OSError, ValueError, KeyError, TypeError):  # none yet, or one of another version
        return None
    running = saved["running"] and time.time() - saved["written"] < STALE_SECONDS
    return SiteStatus(saved["written"], running, fields)
