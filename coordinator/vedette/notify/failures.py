"""Why a message did not arrive.

Libraries and servers quote URLs in their errors, so only numbers and our own words are passed on.
"""

_HTTP_REFUSALS = {
    400: "it does not accept the request",
    413: "the message is too large",
    415: "it does not accept this type of content",
    422: "it does not accept the message",
}
_PASSWORD = "check the URL's password or token"
_HTTP_HINTS = {
    401: _PASSWORD,
    403: _PASSWORD,
    404: "check the URL's path or token",
    405: "it does not take this method; check the URL's path",
    408: "it timed out",
    429: "it asks for fewer messages",
}
_HTTP_CLASS_HINTS = {3: "it redirects; give the final URL", 5: "the server has a fault"}
_SMTP_REFUSALS = (550, 552, 554)
_SMTP_LOGIN = (530, 534, 535)
# What Python's errors say, in lower case, and what we say.
_NETWORK = {
    "connection refused": "the connection was refused; check the host and the port",
    "certificate": "its TLS certificate is not trusted",
    "[ssl": "TLS failed; check whether the port takes it",
    "name or service not known": "its host name is not known",
    "name resolution": "its host name cannot be looked up",
    "timed out": "it did not answer in time",
}


class NotDelivered(Exception):
    """Another try may succeed. Its text is safe to log."""


class RefusedForGood(NotDelivered):
    """The same message would be refused again."""


def of_http(status: int) -> NotDelivered:
    if status in _HTTP_REFUSALS:
        return RefusedForGood(f"HTTP {status}: {_HTTP_REFUSALS[status]}")
    hint = _HTTP_HINTS.get(status) or _HTTP_CLASS_HINTS.get(status // 100)
    return NotDelivered(f"HTTP {status}: {hint}" if hint else f"HTTP {status}")


def of_smtp(code: int) -> NotDelivered:
    if code in _SMTP_REFUSALS:
        return RefusedForGood(f"SMTP {code}: it does not accept the message or an address")
    return NotDelivered(f"SMTP {code}: {_PASSWORD}" if code in _SMTP_LOGIN else f"SMTP {code}")


def of_network(error: str) -> NotDelivered:
    causes = (ours for theirs, ours in _NETWORK.items() if theirs in error.lower())
    return NotDelivered(next(causes, "unreachable, or it refused"))
