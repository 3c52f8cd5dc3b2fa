"""The words of a notification, at each length that a service may need."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from datetime import datetime
from zoneinfo import ZoneInfo

from vedette.alarms.entry import Entry
from vedette.spans import format_time
from vedette.wording import plural

MOST_LISTED = 5  # more than this is read more easily on the review page
MAX_DESCRIPTION_CHARS = 160

_REASONS = {
    "spread": "spread to more sensors",
    "expire": "shelving ended",
    "rise": "its severity rose",
}
# Chats find mentions and links even in escaped text: @everyone, <!channel>, <https://a|b>.
_TRIGGERS = re.compile(r"[@!]|:(?=//)")


@dataclass(frozen=True)
class Message:
    title: str
    body: str
    all_clear: bool = False


@dataclass(frozen=True)
class News:
    """What one message has to tell."""

    site: str
    link: str  # to the review page; empty if there is none
    zone: str | None
    listed: Sequence[tuple[Entry, str]]  # the first few alarms, each with why it is announced
    total: int
    clears: int  # how many of the total are all-clears

    def link_to(self, entry: Entry | None = None) -> str:
        """To an alarm's page, or to the list."""
        return self.link and f"{self.link}/alarms" + (f"/{entry.alarm.id}" if entry else "")


def wordings(news: News) -> Iterator[Message]:
    """From the fullest to the shortest. Each of them accounts for every alarm."""
    title, all_clear = _title(news), news.clears == news.total
    for count in range(len(news.listed), 0, -1):
        parts = [
            f"{_line(entry, reason, news.zone)}\n{news.link_to(entry)}".rstrip()
            for entry, reason in news.listed[:count]
        ]
        if news.total > count:
            parts.append(f"And {news.total - count:,} more.\n{news.link_to()}".rstrip())
        yield Message(title, "\n\n".join(parts), all_clear)
    # For the likes of SMS. The title has the count.
    first = news.listed[0][0]
    brief = f"{first.alarm.severity.capitalize()}: {_inert(first.alarm.describe(most=1))}"
    if news.link:
        yield Message(
            title, f"{brief} {news.link_to(None if news.total > 1 else first)}", all_clear
        )
    yield Message(title, brief, all_clear)


def stand_in(news: News) -> Message:
    """For a message that was refused. It is short, and has no text from sensors."""
    body = f"The full message was refused. See {news.link_to() or 'the review page'}"
    return Message(_title(news), body, news.clears == news.total)


def trial(site: str) -> Message:
    return Message(f"Vedette {site}: test message", "This is a test. Alarms will arrive here.")


def _title(news: News) -> str:
    first, raised = news.listed[0][0].alarm, news.total - news.clears
    if news.total == 1:
        what = f"{first.kind} alarm in {first.field}" + (" cleared" if news.clears else "")
    elif raised:
        what = plural(raised, "alarm") + (f", and {news.clears:,} cleared" if news.clears else "")
    else:
        what = f"{news.clears:,} alarms cleared"
    return f"Vedette {news.site}: {what}"


def _line(entry: Entry, reason: str, zone: str | None) -> str:
    alarm = entry.alarm
    remarks = [_REASONS[reason]] if reason in _REASONS else []
    if alarm.cleared_ms is not None:
        ending = "superseded by a change of settings" if alarm.superseded else "cleared"
        remarks.append(f"{ending} {_time(alarm.cleared_ms, zone)}")
    if entry.state != "open":
        remarks.append(f"already {entry.state}")
    since = "; ".join([f"since {_time(alarm.time_ms, zone)}", *remarks])
    lead = f"Cleared, was {alarm.severity}" if reason == "clear" else alarm.severity.capitalize()
    return f"{lead}: {alarm.field}, {alarm.kind}: {_inert(alarm.describe())} ({since})"


def _time(ms: int, zone: str | None) -> str:
    if zone is None:
        return format_time(ms)
    return datetime.fromtimestamp(ms // 1000, ZoneInfo(zone)).strftime("%Y-%m-%d %H:%M:%S %Z")


def _inert(text: str) -> str:
    """On one line, and with a zero-width space after whatever a chat would act on."""
    text = "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)
    if len(text) > MAX_DESCRIPTION_CHARS:
        text = text[:MAX_DESCRIPTION_CHARS] + "…"
    return _TRIGGERS.sub("\\g<0>\u200b", text)
