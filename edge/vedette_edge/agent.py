"""Joins the hub loop to a broker and the machine's clock."""

import logging
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from queue import Empty, SimpleQueue

from paho.mqtt.client import Client, MQTTMessage, MQTTMessageInfo
from paho.mqtt.reasoncodes import ReasonCode

from vedette_edge.clock import read_clock
from vedette_edge.config import HubConfig
from vedette_edge.loop import HubLoop
from vedette_edge.mqtt import make_client
from vedette_edge.protocol import Publication, Status, Topic
from vedette_edge.spool import Spool

log = logging.getLogger(__name__)

# The broker sends the last will after one and a half times this of silence.
KEEPALIVE_SECONDS = 15
# A wait does not count time spent suspended, so look at the clock at least this often.
LONGEST_WAIT_SECONDS = 5.0
GOODBYE_SECONDS = 2.0


class Agent:
    """paho's thread only queues events. The loop, the spool and the sources stay on `run`'s."""

    def __init__(self, config: HubConfig, spool: Spool) -> None:
        self._config = config
        self._loop = HubLoop(config.site, config.name, spool, config.sources)
        self._events: SimpleQueue[Callable[[], None]] = SimpleQueue()
        self._stopping = False
        self._trouble = ""  # the last complaint, which is not repeated on every retry
        self._filters = [str(Topic(config.site, config.name, k, "+")) for k in ("plan", "ack")]
        self._client = make_client(config.broker, f"vedette:{config.site}:hub:{config.name}")
        status = str(Topic(config.site, config.name, "status"))
        self._client.will_set(status, Status(online=False).encode(), qos=1, retain=True)
        self._client.on_connect = self._on_connect
        self._client.on_connect_fail = self._on_connect_fail
        self._client.on_subscribe = self._on_subscribe
        self._client.on_disconnect = self._on_disconnect
        self._client.on_message = self._on_message

    def run(self) -> None:
        broker = self._config.broker
        self._client.connect_async(broker.host, broker.port, KEEPALIVE_SECONDS)
        self._client.loop_start()
        try:
            while not self._stopping:
                now = read_clock()
                for publication in self._loop.poll(now):
                    self._publish(publication)
                self._take_events(until=self._loop.next_due(now))
        finally:
            self._leave()

    def stop(self) -> None:
        """Safe from a signal handler or another thread."""
        self._stopping = True
        self._events.put(lambda: None)

    def _take_events(self, until: float) -> None:
        """Wait for one event, then take all that are there, so only the newest plan is obeyed."""
        wait = min(max(until - read_clock().monotonic, 0), LONGEST_WAIT_SECONDS)
        with suppress(Empty):
            self._events.get(timeout=wait)()
        for _ in range(self._events.qsize()):
            self._events.get()()

    def _publish(self, publication: Publication) -> MQTTMessageInfo:
        qos = 1 if publication.retain else 0
        return self._client.publish(publication.topic, publication.payload, qos, publication.retain)

    def _leave(self) -> None:
        # A clean disconnect cancels the last will, so the hub has to say it itself.
        if self._client.is_connected():
            with suppress(RuntimeError):  # paho's word that the connection went meanwhile
                self._publish(self._loop.status(online=False)).wait_for_publish(GOODBYE_SECONDS)
        self._stopping = True
        self._client.disconnect()
        self._client.loop_stop()

    def _on_connect(
        self, client: Client, _data: object, _flags: object, reason: ReasonCode, _more: object
    ) -> None:
        if reason.is_failure:
            self._complain(f"refused the connection ({reason}); check that it admits this hub")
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
            self._complain(f"refused the subscription to {refused}; allow it and restart the hub")
            return
        self._trouble = ""
        log.info("connected to %s as %s", self._config.broker, self._config.name)
        self._events.put(partial(self._loop.connected, read_clock()))

    def _on_disconnect(self, *_: object) -> None:
        if not (self._stopping or self._trouble):
            self._complain("dropped the connection; reconnecting")
        self._events.put(self._loop.disconnected)

    def _on_message(self, _client: Client, _data: object, message: MQTTMessage) -> None:
        with suppress(UnicodeDecodeError):  # a topic that is not UTF-8 would end paho's thread
            publication = Publication(message.topic, bytes(message.payload), bool(message.retain))
            self._events.put(partial(self._loop.receive, publication, read_clock()))

    def _complain(self, trouble: str) -> None:
        if trouble != self._trouble:
            log.warning("the broker at %s %s", self._config.broker, trouble)
        self._trouble = trouble
