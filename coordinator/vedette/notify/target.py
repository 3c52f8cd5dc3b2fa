"""One place that messages go to, through apprise."""

import logging
import re
from pathlib import Path

import apprise

from vedette.config.notify import NotifySettings
from vedette.errors import blame
from vedette.notify.message import Message

# These log URLs and servers' answers. apprise masks passwords, but not a token in a path.
_INDISCREET = ("apprise", "urllib3", "oauthlib", "requests_oauthlib")
_STATUS = re.compile(r"error=(\d{3})\b")

for _name in _INDISCREET:
    logging.getLogger(_name).propagate = False
    logging.getLogger(_name).addHandler(logging.NullHandler())


class NotDelivered(Exception):
    """Its text is safe to log."""


class Target:
    def __init__(self, url: str) -> None:
        asset = apprise.AppriseAsset(
            app_id="Vedette", app_desc="Vedette", async_mode=False, interpret_emojis=False
        )
        try:
            service = apprise.Apprise.instantiate(url, asset=asset)
        except Exception:  # each plugin parses its own URLs, and its error may quote them
            service = None
        if service is None:
            raise ValueError("apprise cannot use this URL; see docs/notifications.md for examples")
        self.service = str(service.service_name)
        self._apprise = apprise.Apprise(asset=asset)
        self._apprise.add(service)

    def send(self, message: Message) -> None:
        said: list[str] = []
        try:
            # Declared as text, the body is escaped for services that take HTML or Markdown.
            delivered = self._apprise.notify(
                message.body,
                message.title,
                notify_type=apprise.NotifyType.WARNING,
                body_format=apprise.NotifyFormat.TEXT,
                log_callback=lambda entry, _: said.append(entry.message),
            )
        except Exception as error:
            raise NotDelivered(type(error).__name__) from None
        if not delivered:
            status = _STATUS.search(" ".join(said))
            raise NotDelivered(f"HTTP {status[1]}" if status else "unreachable, or it refused")


def check_urls(settings: NotifySettings, path: Path) -> None:
    """Refuse a URL that apprise cannot use. `path` is the site's file, which the error names."""
    for place, url in settings.places.items():
        with blame(f"{path}: {place}"):
            Target(url)
