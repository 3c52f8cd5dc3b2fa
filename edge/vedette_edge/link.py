"""A connection to the broker that mends itself. Hubs and fields both use it."""

import logging
import sys
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Self

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.reasoncodes import ReasonCode

from vedette_edge.mqtt import Broker, make_client
from vedette_edge.protocol import Publication

log = logging.getLogger(__name__)

# The broker sends the last will after one and a half times this of silence.
KEEPALIVE_SECONDS = 15


class Link:
    """Runs from `with` to its end. The callbacks come on paho's thread, and must be quick.

    `on_change` is told True once the subscriptions are confirmed, and False when they are lost.
    """

    def __init__(
        self,
        broker: Broker,
        client_id: str,
        filters: Sequence[str],
        on_message: Callable[[Publication], None],
        on_change: Callable[[bool], None] = lambda _: None,
        will: Publication | None = None,
    ) -> None:
        self._broker, self._client_id, self._filters = broker, client_id, filters
        self._deliver, self._on_change = on_message, on_change
        self._closing = False
        self._trouble = ""  # the last complaint, which is not repeated on every retry
        self._client = make_client(broker, client_id)
        if will:
            self._client.will_set(will.topic, will.payload, qos=1, retain=will.retain)
        self._client.on_connect = self._on_connect
        self._client.on_connect_fail = self._on_connect_fail
        self._client.on_subscribe = self._on_subscribe
        self._client.on_disconnect = self._on_disconnect
        self._client.on_message = self._on_message

    def __enter__(self) -> Self:
        self._client.connect_async(self._broker.host, self._broker.port, KEEPALIVE_SECONDS)
        self._client.loop_start()
        return self

    def __exit__(self, *_: object) -> None:
        self._closing = True
        self._client.disconnect()
        self._client.loop_stop()

    @property
    def connected(self) -> bool:
        return self._client.is_connected()

    def publish(self, publication: Publication) -> MQTTMessageInfo:
        qos = 1 if publication.retain else 0
        return self._client.publish(publication.topic, publication.payload, qos, publication.retain)

    def _on_connect(
        self, client: Client, _data: object, _flags: object, reason: ReasonCode, _more: object
    ) -> None:
        if reason.is_failure:
            self._complain(f"refused the connection ({reason}); check that it admits this client")
        else:
            client.subscribe([(topic, 0) for topic in self._filters])

    def _on_connect_fail(self, _client: Client, _data: object) -> None:
        # paho passes no reason, but calls this while it handles the exception.
        self._complain(f"cannot be reached ({sys.exception()}); retrying")

    def _on_subscribe(
        self, _client: Client, _data: object, _mid: int, reasons: list[ReasonCode], _more: object
    ) -> None:
        results = zip(self._filters, reasons, strict=False)
        if refused := " and ".join(topic for topic, reason in results if reason.is_failure):
            self._complain(f"refused the subscription to {refused}; allow it and start again")
            return
        self._trouble = ""
        log.info("connected to %s as %s", self._broker, self._client_id)
        self._on_change(True)

    def _on_disconnect(self, *_: object) -> None:
        if not (self._closing or self._trouble):
            self._complain("dropped the connection; reconnecting")
        self._on_change(False)

    def _on_message(self, _client: Client, _data: object, message: MQTTMessage) -> None:
        with suppress(UnicodeDecodeError):  # a topic that is not UTF-8 would end paho's thread
            self._deliver(Publication(message.topic, bytes(message.payload), bool(message.retain)))

    def _complain(self, trouble: str) -> None:
        if trouble != self._trouble:
            log.warning("the broker at %s %s", self._broker, trouble)
        self._trouble = trouble
