"""The words of a notification."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from vedette.alarms.entry import Entry
from vedette.spans import format_time

MOST_LISTED = 5  # so that a message fits in the 2,000 characters that some chats allow
MAX_DESCRIPTION_CHARS = 160

_REASONS = {"spread": "spread to more sensors", "expire": "shelving ended"}
# Chats find mentions and links even in escaped text: @everyone, <!channel>, <https://a|b>.
_TRIGGERS = re.compile(r"[@!]|:(?=//)")


@dataclass(frozen=True)
class Message:
    title: str
    body: str


def compose(site: str, link: str, news: Sequence[tuple[Entry, str]], total: int) -> Message:
    """`news` is the newest of `total` alarms, each with the reason it is announced."""
    first = news[0][0].alarm
    what = f"{first.kind} alarm in {first.field}" if total == 1 else f"{total:,} alarms"
    parts = []
    for entry, reason in news:
        parts.append(_line(entry, reason) + (f"\n{link}/alarms/{entry.alarm.id}" if link else ""))
    if total > len(news):
        parts.append(f"And {total - len(news):,} more." + (f"\n{link}/alarms" if link else ""))
    return Message(f"Vedette {site}: {what}", "\n\n".join(parts))


def _line(entry: Entry, reason: str) -> str:
    alarm = entry.alarm
    remarks = [_REASONS[reason]] if reason in _REASONS else []
    if alarm.cleared_ms is not None:
        remarks.append(f"cleared {format_time(alarm.cleared_ms)}")
    if entry.state != "open":
        remarks.append(f"already {entry.state}")
    since = "; ".join([f"since {format_time(alarm.time_ms)}", *remarks])
    return f"{alarm.field}, {alarm.kind}: {_inert(alarm.describe())} ({since})"


def _inert(text: str) -> str:
    """On one line, and with a zero-width space after whatever a chat would act on."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    if len(text) > MAX_DESCRIPTION_CHARS:
        text = text[:MAX_DESCRIPTION_CHARS] + "…"
    return _TRIGGERS.sub("\\g<0>\u200b", text)
