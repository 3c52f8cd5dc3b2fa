"""The "mqtt" source: devices that publish plain numbers or JSON of their own accord."""

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from threading import Condition
from typing import Any, Self

from vedette_edge.clock import read_clock
from vedette_edge.credentials import CREDENTIAL_KEYS, read_broker
from vedette_edge.link import Link
from vedette_edge.mqtt import Broker
from vedette_edge.protocol import Publication
from vedette_edge.sources import DEFAULT_TIMEOUT, parse_number, sensor_tables
from vedette_edge.table import Table

DEFAULT_MAX_AGE = 60.0  # seconds


@dataclass(frozen=True)
class Feed:
    topic: str
    keys: tuple[str, ...]  # the way into a JSON payload; none for a plain number
    max_age: float

    @classmethod
    def from_config(cls, sensor: str, table: Table) -> Self:
        topic = table.text("topic", '"zigbee2mqtt/{sensor}"').replace("{sensor}", sensor)
        if "+" in topic or "#" in topic:
            raise table.expected("topic", "one topic, with no + or #")
        keys: Sequence[str] = ()
        if isinstance(table.values.get("json"), list):
            keys = table.texts("json", '["DS18B20", "Temperature"]')
        elif "json" in table:
            keys = table.text("json", '"DS18B20.Temperature"').split(".")
        return cls(topic, tuple(keys), table.seconds("max_age", DEFAULT_MAX_AGE))

    def extract(self, payload: bytes) -> float | str | None:
        """None if the message is about something else, as devices send partial updates."""
        text = payload.decode(errors="replace")
        if not self.keys:
            return parse_number(text)
        try:
            value: Any = json.loads(text, parse_int=float)
        except (ValueError, RecursionError):
            return f"{text[:60]!r} is not JSON"
        for key in self.keys:
            if isinstance(value, list):
                value = {str(index): item for index, item in enumerate(value)}
            if not (isinstance(value, dict) and key in value):
                return None
            value = value[key]
        if isinstance(value, float | bool):
            return float(value)
        return parse_number(value if isinstance(value, str) else json.dumps(value))


class SubscriberSource:
    """Keeps each sensor's newest message, and gives it out once."""

    def __init__(self, broker: Broker, feeds: Mapping[str, Feed], timeout: float) -> None:
        self.sensors = tuple(feeds)
        self._broker, self._feeds, self._timeout = broker, feeds, timeout
        self._sensors_on: dict[str, list[str]] = {}
        for sensor, feed in feeds.items():
            self._sensors_on.setdefault(feed.topic, []).append(sensor)
        self._changed = Condition()
        self._newest: dict[str, tuple[float | str, float]] = {}  # with the time it came
        self._ignored: dict[str, str] = {}  # why the last message did not count
        self._link: Link | None = None
        self._exit = ExitStack()

    @classmethod
    def from_config(cls, table: Table) -> Self:
        tables = sensor_tables(table, ("broker", *CREDENTIAL_KEYS), ("topic", "json", "max_age"))
        feeds = {sensor: Feed.from_config(sensor, own) for sensor, own in tables.items()}
        if "username" not in table and ("password_file" in table or "password_env" in table):
            raise table.expected("username", "the name that goes with the password")
        return cls(read_broker(table, ""), feeds, table.seconds("timeout", DEFAULT_TIMEOUT))

    def read(self, sensors: Sequence[str], tick: int) -> Mapping[str, float | str]:
        with self._changed:
            if self._link is None:  # only the first read waits, as nothing can have come yet
                name = f"vedette-{os.urandom(6).hex()}"
                link = Link(self._broker, name, list(self._sensors_on), self._on_message)
                self._link = self._exit.enter_context(link)
                self._changed.wait_for(lambda: self._newest.keys() >= set(sensors), self._timeout)
            return {sensor: self._take(sensor, self._link) for sensor in sensors}

    def close(self) -> None:
        self._exit.close()

    def _take(self, sensor: str, link: Link) -> float | str:
        feed = self._feeds[sensor]
        if sensor in self._newest:
            value, came = self._newest.pop(sensor)
            if (age := read_clock().monotonic - came) <= feed.max_age:
                return value
            return f"the last message is {age:.0f} s old; max_age is {feed.max_age:g}"
        if link.trouble:
            return f"the broker at {self._broker} {link.trouble}"
        return f"no new message on {feed.topic}{self._ignored.get(sensor, '')}"

    def _on_message(self, message: Publication) -> None:
        with self._changed:
            for sensor in self._sensors_on.get(message.topic, ()):
                feed = self._feeds[sensor]
                if message.retain:
                    self._ignored[sensor] = "; a retained one does not count"
                elif (value := feed.extract(message.payload)) is None:
                    self._ignored[sensor] = f" with the key {'.'.join(feed.keys)}"
                else:
                    self._ignored.pop(sensor, None)
                    self._newest[sensor] = (value, read_clock().monotonic)
            self._changed.notify_all()
