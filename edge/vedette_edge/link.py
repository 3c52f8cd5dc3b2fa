"""A connection to the broker that mends itself. Hubs and fields both use it."""

import logging
import ssl
import sys
import threading
from collections.abc import Callable, Sequence
from queue import Empty, SimpleQueue
from typing import Self

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.reasoncodes import ReasonCode

from vedette_edge.mqtt import Broker, make_client
from vedette_edge.protocol import Publication

log = logging.getLogger(__name__)

# The broker sends the last will after one and a half times this of silence.
KEEPALIVE_SECONDS = 15
ECHO_SECONDS = 5.0
LOGIN_SECONDS = 8.0  # longer than paho's 5 s to connect, so that its reason is the one given
TOPICS_AT_ONCE = 8  # AWS IoT Core refuses a SUBSCRIBE with more

# Nobody subscribes to this. A broker must still confirm that the subscription has ended.
RECEIPT_TOPIC = "vedette/receipt"

_NOT_OURS = (
    "this login is likely another hub's or another site's: "
    "match it to the names in the config, or mend the broker's ACL, and start again"
)


class Link:
    """Runs from `with` to its end. The callbacks come on paho's thread, and must be quick.

    `on_change` is told True once the subscriptions are confirmed, and False when they are lost.

    MQTT 3.1.1 cannot refuse a publish, and Mosquitto grants a forbidden subscription. So a link
    with a will listens on the will's topic, and complains if what it sends there does not return.
    """

    def __init__(
        self,
        broker: Broker,
        client_id: str,
        filters: Sequence[str],
        on_message: Callable[[Publication], None],
        on_change: Callable[[bool], None] = lambda _: None,
        will: Publication | None = None,
        on_receipt: Callable[[], None] = lambda: None,
    ) -> None:
        self._broker, self._client_id, self._filters = broker, client_id, filters
        self._deliver, self._on_change = on_message, on_change
        self._closing = self._waking = False
        self._trouble = ""  # the last complaint, which is not repeated on every retry
        self._answered = False  # whether the broker has answered this attempt to log in
        self._unconfirmed: dict[int | None, list[str]] = {}  # the topics of each SUBSCRIBE, by id
        self._refused: list[str] = []
        self._echo_topic = will.topic if will else None
        self._echo_wanted = False
        self._echo_timer: threading.Timer | None = None
        self._client = make_client(broker, client_id)
        if will:
            self._client.will_set(will.topic, will.payload, qos=1, retain=will.retain)
        self._client.on_pre_connect = self._on_pre_connect
        self._client.on_connect = self._on_connect
        self._client.on_connect_fail = self._on_connect_fail
        self._client.on_subscribe = self._on_subscribe
        self._client.on_disconnect = self._on_disconnect
        self._client.on_message = self._on_message
        self._client.on_unsubscribe = lambda *_: on_receipt()

    def __enter__(self) -> Self:
        self.open()
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def open(self) -> None:
        self._waking, self._closing = self._closing, False
        self._client.connect_async(self._broker.host, self._broker.port, KEEPALIVE_SECONDS)
        self._client.loop_start()

    def close(self) -> None:
        """The broker does not send the will. It can be opened again."""
        self._closing = True
        self._client.disconnect()
        self._client.loop_stop()
        self._stop_awaiting_echo()

    @property
    def closed(self) -> bool:
        return self._closing

    @property
    def connected(self) -> bool:
        return self._client.is_connected()

    @property
    def trouble(self) -> str:
        """What is wrong with the broker, or nothing."""
        return self._trouble

    def publish(self, publication: Publication) -> MQTTMessageInfo:
        if self._echo_wanted and publication.topic == self._echo_topic:
            self._await_echo()
        qos = 1 if publication.retain else 0
        return self._client.publish(publication.topic, publication.payload, qos, publication.retain)

    def ask_receipt(self) -> None:
        """`on_receipt` is called once the broker has all that was published before this."""
        self._client.unsubscribe(RECEIPT_TOPIC)

    def _on_pre_connect(self, *_: object) -> None:
        self._answered = False

    def _on_connect(
        self, client: Client, _data: object, _flags: object, reason: ReasonCode, _more: object
    ) -> None:
        self._answered = True
        if reason.is_failure:
            self._complain(f"refused the connection ({reason}); {_refusal(self._broker, reason)}")
            return
        topics = list(self._filters)
        if self._echo_topic and self._echo_topic not in topics and not self._waking:
            topics.append(self._echo_topic)
        self._unconfirmed, self._refused = {}, []
        for first in range(0, len(topics), TOPICS_AT_ONCE):
            batch = topics[first : first + TOPICS_AT_ONCE]
            _, mid = client.subscribe([(topic, 0) for topic in batch])
            self._unconfirmed[mid] = batch

    def _on_connect_fail(self, _client: Client, _data: object) -> None:
        # paho passes no reason, but calls this while it handles the exception.
        self._complain(_failure(self._broker, sys.exception()))

    def _on_subscribe(
        self, _client: Client, _data: object, mid: int, reasons: list[ReasonCode], _more: object
    ) -> None:
        results = zip(self._unconfirmed.pop(mid, ()), reasons, strict=False)
        self._refused += [topic for topic, reason in results if reason.is_failure]
        if self._unconfirmed:
            return
        if refused := " and ".join(topic for topic in self._refused if topic in self._filters):
            self._complain(f"refused the subscription to {refused}; {_NOT_OURS}")
            return
        self._echo_wanted = not (self._refused or self._waking)
        if self._trouble or not self._waking:  # a sleeping hub connects all day long
            log.info("connected to %s as %s", self._broker, self._client_id)
        self._trouble = ""
        self._on_change(True)

    def _on_disconnect(self, *_: object) -> None:
        self._stop_awaiting_echo()
        if not (self._closing or self._answered):
            self._complain(f"closed the connection before the login; {_hang_up(self._broker)}")
        elif not (self._closing or self._trouble):
            self._complain("dropped the connection; reconnecting")
        self._on_change(False)

    def _on_message(self, _client: Client, _data: object, message: MQTTMessage) -> None:
        try:
            topic = message.topic
        except UnicodeDecodeError:  # it would end paho's thread
            return
        if topic == self._echo_topic:
            if not message.retain:  # a retained one is from an earlier connection
                self._stop_awaiting_echo()
            if topic not in self._filters:
                return
        self._deliver(Publication(topic, bytes(message.payload), bool(message.retain)))

    def _await_echo(self) -> None:
        self._echo_wanted = False
        trouble = f"does not pass on messages on {self._echo_topic}; {_NOT_OURS}"
        timer = self._echo_timer = threading.Timer(ECHO_SECONDS, self._complain, [trouble])
        timer.daemon = True
        timer.start()

    def _stop_awaiting_echo(self) -> None:
        self._echo_wanted = False
        if self._echo_timer:
            self._echo_timer.cancel()

    def _complain(self, trouble: str) -> None:
        if trouble != self._trouble:
            log.warning("the broker at %s %s", self._broker, trouble)
        self._trouble = trouble


def try_login(broker: Broker, client_id: str, filters: Sequence[str]) -> str | None:
    """Log in once and subscribe, publishing nothing. Returns what went wrong, if anything."""
    outcomes: SimpleQueue[str | None] = SimpleQueue()

    class Trial(Link):
        def _complain(self, trouble: str) -> None:
            outcomes.put(trouble)

    def on_change(connected: bool) -> None:
        if connected:
            outcomes.put(None)

    with Trial(broker, client_id, filters, lambda _: None, on_change):
        try:
            trouble = outcomes.get(timeout=LOGIN_SECONDS)
        except Empty:
            trouble = "does not answer a login; check that `broker` names an MQTT port"
    return trouble and f"the broker at {broker} {trouble}"


def _failure(broker: Broker, error: BaseException | None) -> str:
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"has a certificate that is not trusted ({error.verify_message}); "
            "check `ca`, the host name in `broker`, and this machine's clock"
        )
    if broker.tls and isinstance(error, ssl.SSLError | ConnectionResetError):
        return f"broke off the TLS handshake; that port may not use TLS, or {_hang_up(broker)}"
    return f"cannot be reached ({error}); start it, or correct `broker`"


def _hang_up(broker: Broker) -> str:
    # In TLS 1.3 a client's handshake ends before the server has judged its certificate.
    if not broker.tls:
        return "it likely expects TLS: start `broker` with mqtts://"
    if broker.certificate:
        return "it likely refuses this client's `certificate`, as expired or from another CA"
    return "it likely wants a client certificate: set `certificate` and `key`"


def _refusal(broker: Broker, reason: ReasonCode) -> str:
    if str(reason) not in ("Not authorized", "Bad user name or password"):
        return "see the broker's log"
    if broker.password:
        return f"the password is likely wrong, or it has no user {broker.username!r}"
    return "it likely wants a password: set `password_file` or `password_env`"
