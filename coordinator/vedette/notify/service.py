"""A target that apprise reaches: mail, a chat, a pager. It gets words that fit its limits."""

import logging
import re
from collections.abc import Iterable
from dataclasses import replace

import apprise
from apprise.conversion import convert_between

from vedette.notify import failures
from vedette.notify.failures import NotDelivered, RefusedForGood
from vedette.notify.message import Message, News, stand_in, trial, wordings

# These log URLs and servers' answers. apprise masks passwords, but not a token in a path.
_INDISCREET = ("apprise", "urllib3", "oauthlib", "requests_oauthlib")
_HTTP_STATUS = re.compile(r"error=(\d{3})\b")
_SMTP_CODE = re.compile(r"\((\d{3}), b['\"]")
# The most that apprise puts around a title when it joins it to the body.
_TITLE_MARKUP = "<b></b><br />\r\n"

for _name in _INDISCREET:
    logging.getLogger(_name).propagate = False
    logging.getLogger(_name).addHandler(logging.NullHandler())
# Only its debug lines say why a connection or a mail failed.
logging.getLogger("apprise").setLevel(logging.DEBUG)


class Service:
    alarms_a_message = -1  # any number

    def __init__(self, url: str) -> None:
        asset = apprise.AppriseAsset(
            app_id="Vedette", app_desc="Vedette", async_mode=False, interpret_emojis=False
        )
        try:
            plugin = apprise.Apprise.instantiate(url, asset=asset)
        except Exception:  # each plugin parses its own URLs, and its error may quote them
            plugin = None
        if plugin is None:
            raise ValueError(
                "apprise cannot use this URL; see docs/operate/notifications.md for examples"
            )
        self.name = str(plugin.service_name)
        self._plugin = plugin
        self._apprise = apprise.Apprise(asset=asset)
        self._apprise.add(plugin)

    def announce(self, news: News) -> None:
        try:
            self._send(wordings(news))
        except RefusedForGood:
            # Some services answer a wrong token just as they do a bad message. The message is at
            # fault only if a plain one gets through.
            try:
                self._send([stand_in(news)])
            except RefusedForGood as error:
                raise NotDelivered(f"{error}, however short; check the URL") from None
            raise

    def test(self, site: str) -> None:
        self._send([trial(site)])

    def _send(self, choices: Iterable[Message]) -> None:
        said: list[apprise.NotifyLogEntry] = []
        try:
            message = self._fit(choices)
            kinds = apprise.NotifyType
            # Declared as text, the body is escaped for services that take HTML or Markdown.
            delivered = self._apprise.notify(
                message.body,
                message.title,
                notify_type=kinds.SUCCESS if message.all_clear else kinds.WARNING,
                body_format=apprise.NotifyFormat.TEXT,
                log_callback=lambda entry, _: said.append(entry),
                log_level=logging.DEBUG,
            )
        except Exception as error:
            raise NotDelivered(type(error).__name__) from None
        if not delivered:
            raise _failure(said)

    def _fit(self, choices: Iterable[Message]) -> Message:
        """The first that fits, or else the last, cut short."""
        most = self._plugin.title_maxlen
        for choice in choices:
            message = replace(choice, title=choice.title[:most]) if most > 0 else choice
            if self._fits(message):
                return message
        while not self._fits(message) and len(message.body) > 1:
            if len(message.title) > len(message.body):
                message = replace(message, title=message.title[:-1])
            else:
                message = replace(message, body=message.body[:-1])
        return message

    def _fits(self, message: Message) -> bool:
        """Measured after escaping, and in bytes, since some services count those."""
        plugin, plain = self._plugin, apprise.NotifyFormat.TEXT
        if plugin.overflow_mode == apprise.OverflowMode.SPLIT:
            return True  # The URL asks apprise to send a long message in parts.
        joined = plugin.title_maxlen <= 0
        text = message.body
        if joined or plugin.overflow_amalgamate_title:
            text = f"{message.title}\n{text}"
        if 0 < plugin.body_max_line_count < message.body.count("\n") + 1 + joined:
            return False
        form = plugin.resolve_format(plain)
        escaped = convert_between(plain, form, text)  # type: ignore[no-untyped-call]
        size = len(plugin.dialect_convert(escaped, form).encode())
        spare = plugin.overflow_buffer + (len(_TITLE_MARKUP) if joined else 0)
        return bool(size + spare <= plugin.body_maxlen)


def _failure(said: list[apprise.NotifyLogEntry]) -> NotDelivered:
    """apprise gives the cause only in its log. Other debug lines quote the message itself."""
    warnings = " ".join(entry.message for entry in said if entry.level == "WARNING")
    errors = " ".join(entry.message for entry in said if entry.message.startswith("Socket Exc"))
    if status := _HTTP_STATUS.search(warnings):
        return failures.of_http(int(status[1]))
    if code := _SMTP_CODE.search(errors):
        return failures.of_smtp(int(code[1]))
    return failures.of_network(errors)
