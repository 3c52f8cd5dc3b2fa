"""The places that messages go to, from the URLs of `[notify]`."""

import re
from dataclasses import dataclass, field
from pathlib import Path

from vedette.alarms.alarm import SEVERITIES
from vedette.config.notify import NotifySettings
from vedette.errors import blame
from vedette.notify.service import Service
from vedette.notify.webhook import Webhook

_LEAST = re.compile(r"\s*(\w+)\s*=\s*(.*)", re.DOTALL)


@dataclass(frozen=True)
class Target:
    url: str = field(repr=False)
    name: str  # safe to show, such as "target 2 (Slack)"
    least: str  # the least severity that it hears of
    sender: Service | Webhook


def targets_of(settings: NotifySettings) -> list[Target]:
    """A URL that is given twice is one target, with the lower of its severities."""
    severities: dict[str, list[str]] = {}
    for least, url in map(_split, settings.urls):
        severities.setdefault(url, []).append(least)
    targets = []
    for number, (url, given) in enumerate(severities.items(), 1):
        sender, least = _sender(url), min(given, key=SEVERITIES.index)
        targets.append(Target(url, f"target {number} ({sender.name})", least, sender))
    return targets


def check_urls(settings: NotifySettings, path: Path) -> None:
    """Refuse a URL that cannot be used. `path` is the site's file, which the error names."""
    for place, written in settings.places.items():
        with blame(f"{path}: {place}"):
            _sender(_split(written)[1])


def _split(written: str) -> tuple[str, str]:
    """The least severity and the URL of `high=URL`, or of a bare URL."""
    if not (match := _LEAST.fullmatch(written)):
        return SEVERITIES[0], written
    if match[1] not in SEVERITIES:
        raise ValueError(f"the word before = is not a severity; use {', '.join(SEVERITIES)}")
    return match[1], match[2]


def _sender(url: str) -> Service | Webhook:
    """apprise comes first, since it knows some services by their own https URLs."""
    try:
        return Service(url)
    except ValueError:
        if not url.lower().startswith(("http://", "https://")):
            raise
    return Webhook(url)
