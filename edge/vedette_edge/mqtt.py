"""A broker's address and login, and a paho client set up for it. The coordinator uses both too."""

import os
import socket
import ssl
from dataclasses import dataclass, field
from typing import IO, Any, Self
from urllib.parse import urlsplit

from paho.mqtt.client import Client, MQTTv311
from paho.mqtt.enums import CallbackAPIVersion

DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}
# The wait between attempts doubles from the first to the second, in seconds. It stays short
# because a field is blind to a hub until the hub is back.
RECONNECT_DELAYS = (1, 8)


@dataclass(frozen=True)
class Broker:
    """Holds the text of PEM files, not their paths, so it works on any node that unpickles it."""

    host: str
    port: int
    tls: bool = False
    username: str | None = None
    password: bytes | None = field(default=None, repr=False)
    ca: str | None = field(default=None, repr=False)  # None: the system's CAs
    certificate: str | None = field(default=None, repr=False)
    key: str | None = field(default=None, repr=False)
    pinned: bool = False  # `ca` is the broker's own certificate, so its names do not matter

    @classmethod
    def parse(cls, url: str) -> Self:
        expected = "expected mqtt://HOST[:PORT] or mqtts://HOST[:PORT]"
        if "@" in url:  # not echoed, as it may hold a password
            raise ValueError(f"a broker URL cannot hold a user or password; {expected}")
        try:
            parts = urlsplit(url)
            host, port = parts.hostname or "", parts.port
            host.encode("idna")  # as the resolver will
        except ValueError:
            raise ValueError(f"{url!r} has a bad host or port; {expected}") from None
        extras = parts.path.strip("/") or parts.query or parts.fragment
        if parts.scheme not in DEFAULT_PORTS or not host or " " in host or port == 0 or extras:
            raise ValueError(f"{url!r} is not a broker URL; {expected}")
        return cls(host, port or DEFAULT_PORTS[parts.scheme], parts.scheme == "mqtts")

    def __str__(self) -> str:
        host = f"[{self.host}]" if ":" in self.host else self.host
        return f"{'mqtts' if self.tls else 'mqtt'}://{host}:{self.port}"


def make_client(broker: Broker, client_id: str) -> Client:
    """A client with a clean session, not yet connected. Leave its `on_socket_open` as it is."""
    client = Client(CallbackAPIVersion.VERSION2, client_id, clean_session=True, protocol=MQTTv311)
    client.on_socket_open = _send_without_delay
    client.reconnect_delay_set(*RECONNECT_DELAYS)
    if broker.username:
        client.username_pw_set(broker.username, broker.password)  # type: ignore[arg-type]
    if broker.tls:
        client.tls_set_context(_tls_context(broker))
    return client


def load_identity(context: ssl.SSLContext, certificate: str, key: str) -> None:
    with _nameless_file() as file:  # ssl loads a key only from a path
        file.write(f"{certificate}\n{key}".encode())
        file.seek(0)
        # With no password at all, OpenSSL would prompt for that of an encrypted key.
        context.load_cert_chain(f"/dev/fd/{file.fileno()}", password="")


def _nameless_file() -> IO[bytes]:
    if hasattr(os, "memfd_create"):  # keeps the key off the disk, and works when that is full
        return os.fdopen(os.memfd_create("identity"), "w+b")
    import tempfile

    return tempfile.TemporaryFile()


def _tls_context(broker: Broker) -> ssl.SSLContext:
    context = ssl.create_default_context(cadata=broker.ca)  # verifies the chain and the host name
    if broker.pinned:
        context.check_hostname = False
        context.verify_flags |= ssl.VERIFY_X509_PARTIAL_CHAIN
    if broker.certificate and broker.key:
        load_identity(context, broker.certificate, broker.key)
    return context


def _send_without_delay(_client: Client, _userdata: object, sock: Any) -> None:
    # Nagle's algorithm would hold a small message until the peer's delayed ACK, some 40 ms.
    sock.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
