"""What every request must pass before a route sees it. docs/review/api.md states the rules."""

import base64
import hmac
import ipaddress
import os
import socket
from collections.abc import Mapping, Sequence
from urllib.parse import unquote_to_bytes, urlsplit

from starlette.datastructures import Headers, MutableHeaders
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect, Request
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from vedette.config.access import is_loopback
from vedette.config.review import parse_host
from vedette.errors import blame
from vedette.review.problems import problem

MAX_BODY_BYTES = 64 * 1024
MAX_URL_BYTES = 8 * 1024
# For names that the deployment gives the server, such as those of a Kubernetes Service.
HOSTS_VARIABLE = "VEDETTE_REVIEW_HOSTS"

_HEADERS = {
    # Plotly writes inline styles, and draws its PNG download through a blob.
    "content-security-policy": (
        "default-src 'none'; script-src 'self'; style-src 'self' 'unsafe-inline'; "
        "img-src 'self' data: blob:; font-src 'self'; connect-src 'self'; form-action 'self'; "
        "base-uri 'none'; frame-ancestors 'none'"
    ),
    "cross-origin-resource-policy": "same-origin",
    "referrer-policy": "same-origin",
    "x-content-type-options": "nosniff",
    "cache-control": "no-store",
}
_CHALLENGE = {"www-authenticate": 'Basic realm="Vedette", charset="UTF-8"'}


def hosts_from_environment() -> list[str]:
    with blame(HOSTS_VARIABLE):
        return [
            parse_host(name) for name in os.getenv(HOSTS_VARIABLE, "").replace(",", " ").split()
        ]


class Guard:
    """ASGI middleware. It leaves the token's name, or None, in `request.user`."""

    def __init__(
        self, app: ASGIApp, listen_host: str, hosts: Sequence[str], users: Mapping[str, str]
    ) -> None:
        self._app = app
        self._users = users
        self._public = not is_loopback(listen_host)
        own = [listen_host, socket.gethostname()] if self._public else []
        self._names = {name.lower() for name in (*hosts, *own)}

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_with_headers(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                for name, value in _HEADERS.items():
                    headers.setdefault(name, value)
            await send(message)

        request = Request(scope, receive)
        try:
            self._check_host(request.headers.get("host", ""))
            # Probes carry no token, and learn only whether the fields are ticking.
            scope["user"] = None if scope["path"] == "/healthz" else self._user(request.headers)
            _check_url(scope)
            if request.method not in ("GET", "HEAD"):
                _check_same_origin(request.headers)
                body = await _read_body(request)
                _label_as_json(scope, body)
                receive = _replay(body, receive)
        except HTTPException as error:
            refusal = problem(scope["path"], error.status_code, error.detail, error.headers)
            await refusal(scope, receive, send_with_headers)
        except ClientDisconnect:
            return
        else:
            await self._app(scope, receive, send_with_headers)

    def _check_host(self, header: str) -> None:
        """Stops DNS rebinding, in which another site points a name of its own at this server."""
        try:
            name = urlsplit(f"//{header}").hostname or ""
        except ValueError:
            name = ""
        known = is_loopback(name) or name in self._names or (self._public and _is_address(name))
        if not known or set(header) & set("@/?#\\"):
            raise HTTPException(
                400,
                f"Host {header!r} is not a name of this server; "
                "if it should be, add it to review.hosts or --host",
            )

    def _user(self, headers: Headers) -> str | None:
        if not self._users:
            return None
        offered = _offered_token(headers.get("authorization", ""))
        for token, user in self._users.items():
            if hmac.compare_digest(token.encode(), offered):
                return user
        raise HTTPException(
            401,
            "the token is missing or wrong; give yours as the password in a browser, "
            "or in the header Authorization: Bearer TOKEN",
            _CHALLENGE,
        )


def _is_address(name: str) -> bool:
    try:
        ipaddress.ip_address(name)
    except ValueError:
        return False
    return True


def _offered_token(authorization: str) -> bytes:
    scheme, _, credentials = authorization.partition(" ")
    if scheme.lower() == "basic":
        try:
            return base64.b64decode(credentials).partition(b":")[2]
        except ValueError:
            return b""
    return credentials.strip().encode() if scheme.lower() == "bearer" else b""


def _check_url(scope: Scope) -> None:
    url = scope["raw_path"] + b"?" + scope["query_string"]
    if len(url) > MAX_URL_BYTES:
        raise HTTPException(414, f"the URL is too long; the limit is {MAX_URL_BYTES} bytes")
    try:
        text = unquote_to_bytes(url).decode()
    except UnicodeDecodeError:
        raise HTTPException(400, "the URL is not UTF-8; percent-encode it as UTF-8") from None
    if "\0" in text:
        raise HTTPException(400, "the URL holds a NUL character (%00); remove it")


def _check_same_origin(headers: Headers) -> None:
    """A browser says where a write comes from, and a page cannot stop it. Scripts say nothing."""
    own = {f"{scheme}://{headers['host']}".lower() for scheme in ("http", "https")}
    foreign = "origin" in headers and headers["origin"].lower() not in own
    if foreign or headers.get("sec-fetch-site", "none") not in ("same-origin", "none"):
        raise HTTPException(
            403, "this write comes from another site; make it from the review page or a script"
        )


async def _read_body(request: Request) -> bytes:
    """Counts what arrives, since a chunked body declares no length."""
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > MAX_BODY_BYTES:
            raise HTTPException(413, f"the body is too large; the limit is {MAX_BODY_BYTES} bytes")
    return bytes(body)


def _label_as_json(scope: Scope, body: bytes) -> None:
    """Refuses whatever an HTML form can send, yet takes `curl -d '{}'`.

    curl and urllib label any body as a URL-encoded form, but a real form would encode the brace.
    """
    headers = MutableHeaders(scope=scope)
    label = headers.get("content-type", "").partition(";")[0].strip().lower()
    mislabelled = label == "application/x-www-form-urlencoded" and body.lstrip().startswith(b"{")
    if label not in ("", "application/json") and not mislabelled:
        raise HTTPException(415, f"the body is {label}; send JSON, as application/json")
    headers["content-type"] = "application/json"


def _replay(body: bytes, receive: Receive) -> Receive:
    waiting: list[Message] = [{"type": "http.request", "body": body}]

    async def replayed() -> Message:
        return waiting.pop() if waiting else await receive()

    return replayed
