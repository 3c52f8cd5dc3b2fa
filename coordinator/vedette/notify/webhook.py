"""A plain http or https URL, which gets each alarm as JSON."""

import base64
import http.client
import json
import string
import urllib.error
import urllib.request
from typing import Any
from urllib.parse import quote, unquote_to_bytes, urlsplit

from vedette.notify import failures
from vedette.notify.message import News

TIMEOUT_SECONDS = 8.0


class _NoRedirects(urllib.request.HTTPRedirectHandler):
    """urllib would follow one with a GET that has the password and lacks the alarm."""

    def redirect_request(self, *_: Any, **__: Any) -> None:
        return None


class Webhook:
    name = "webhook"
    alarms_a_message = 1

    def __init__(self, url: str) -> None:
        try:
            parts = urlsplit(url)
            usable = parts.hostname and parts.port != 0 and not any(map(str.isspace, url))
        except ValueError:  # Its text quotes the URL.
            usable = False
        if not usable:
            raise ValueError("this is not a web address; write e.g. https://example.org/hook")
        login, _, host = parts.netloc.rpartition("@")
        self._url = quote(parts._replace(netloc=host).geturl(), safe=string.punctuation)
        self._headers = {"Content-Type": "application/json", "User-Agent": "Vedette"}
        if login:
            pair = unquote_to_bytes(login if ":" in login else f"{login}:")
            self._headers["Authorization"] = f"Basic {base64.b64encode(pair).decode()}"
        self._opener = urllib.request.build_opener(_NoRedirects)

    def announce(self, news: News) -> None:
        ((entry, reason),) = news.listed
        link = news.link_to(entry) or None
        self._post(entry.to_json() | {"event": reason, "site": news.site, "link": link})

    def test(self, site: str) -> None:
        self._post({"event": "test", "site": site})

    def _post(self, content: dict[str, Any]) -> None:
        request = urllib.request.Request(self._url, json.dumps(content).encode(), self._headers)
        try:
            self._opener.open(request, timeout=TIMEOUT_SECONDS).close()
        except urllib.error.HTTPError as error:
            error.close()
            raise failures.of_http(error.code) from None
        except (OSError, ValueError, http.client.HTTPException) as error:
            raise failures.of_network(str(error)) from None
