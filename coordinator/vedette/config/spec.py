"""What a site and its fields are asked to do, with every default and span worked out."""

import json
from collections import Counter
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from vedette.config.access import Access
from vedette.config.notify import NotifySettings
from vedette.config.review import ReviewSettings
from vedette.errors import InputError
from vedette.sensors import SensorTable
from vedette.store.history import History
from vedette.store.layout import Store
from vedette.wording import plural
from vedette_edge.mqtt import Broker
from vedette_edge.protocol import MAX_MESSAGE_BYTES

DEFAULT_RULE = "evidence"
MIN_FALSE_ALARM_TICKS = 10
SWEEPS_PER_RECORDING = 36
VALUE_BYTES = 26  # the longest float in JSON, with its colon and comma
BACKING = 5  # a history shows a rate only if it is long enough to hold this many false alarms
MIN_REFIT_TURNS = 100  # readings of each sensor


@dataclass(frozen=True)
class Replay:
    """A field that runs on a recording's time: a tick ends when every hub has answered."""

    start_ms: int
    ticks: int


@dataclass(frozen=True)
class FieldSpec:
    name: str
    sensors: SensorTable
    tick_ms: int
    budget: int
    false_alarm_ticks: int
    history: History | None = None
    learn_ticks: int = 0  # with no history: read everything for this long first
    rule: str = DEFAULT_RULE
    seed: int = 0
    sweep_ticks: int = 0  # 0: never
    sweep_reads_all: bool = False  # whether a sweep's tick may exceed the budget
    refit_ticks: int = 0  # 0: only on request
    keep_ticks: int = 0  # 0: for ever
    hub_budgets: Mapping[str, int] = field(default_factory=dict)  # for hubs that have one
    replay: Replay | None = None
    timezone: str | None = None  # of the clock that its routine follows; None for UTC
    report_ticks: int = 0  # the span for which hubs sleep; 0: they get a plan every tick

    @property
    def history_ticks(self) -> int:
        return self.history.ticks if self.history else self.learn_ticks

    @property
    def usual_refit_ticks(self) -> int:
        """Often enough to follow what the history was too short to show, with enough to go on."""
        return max(self.history_ticks // 4, MIN_REFIT_TURNS * len(self.sensors) // self.budget)

    def caveat(self, history_ticks: int) -> str:
        """A warning if so much history cannot show whether false alarms are as rare as asked."""
        if history_ticks >= BACKING * self.false_alarm_ticks:
            return ""
        return (
            f"A history of {history_ticks:,} ticks backs one false alarm in "
            f"{plural(history_ticks // BACKING, 'tick')} at best; "
            f"one in {self.false_alarm_ticks:,} is extrapolated, so there may be more."
        )

    def hub_limits(self) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
        """Each sensor's place in a list of budgets: of hubs with one, the rest, and the retired."""
        places = {hub: place for place, hub in enumerate(self.hub_budgets)}
        hubs = np.array([places.get(hub, len(places)) for hub in self.sensors.hubs])
        budgets = [*self.hub_budgets.values(), self.budget] + [0] * bool(self.sensors.retired.any())
        return np.where(self.sensors.retired, len(places) + 1, hubs), np.array(budgets)

    def with_sensors(self, table: SensorTable) -> "FieldSpec":
        """The same field on a table in its store's order."""
        history = self.history
        if history and table.ids != self.sensors.ids:
            column = {sensor: index for index, sensor in enumerate(table.ids)}
            values = np.full((history.ticks, len(table)), np.nan)
            values[:, [column[sensor] for sensor in self.sensors.ids]] = history.values
            history = history.with_values(values)
        return replace(self, sensors=table, history=history)

    def __post_init__(self) -> None:
        """A hub's readings of one tick are one message, and while learning it reads everything."""
        sizes: Counter[str] = Counter()
        for sensor in self.sensors.active.tolist():
            sizes[self.sensors.hubs[sensor]] += (
                len(json.dumps(self.sensors.ids[sensor])) + VALUE_BYTES
            )
        hub, size = sizes.most_common(1)[0]
        if size > 0.99 * MAX_MESSAGE_BYTES:
            raise InputError(
                f"field {self.name}: the readings of hub {hub or '(unnamed)'} would not fit in one "
                "message; spread its sensors over more hubs"
            )

    def columns_by_hub(self) -> dict[str, dict[str, int]]:
        """Each hub's sensors, with their places in the table."""
        hubs: dict[str, dict[str, int]] = {}
        for column, sensor in enumerate(self.sensors.ids):
            hubs.setdefault(self.sensors.hubs[column], {})[sensor] = column
        return hubs


@dataclass(frozen=True)
class SiteSpec:
    name: str
    store: Store
    fields: tuple[FieldSpec, ...]
    broker: Broker | None = None  # None: the embedded one
    embedded_port: int | None = None  # None: any free port
    ray: str | None = None  # None: a private one
    review: ReviewSettings = field(default_factory=ReviewSettings)
    notify: NotifySettings = field(default_factory=NotifySettings)
    embedded_access: Access = field(default_factory=Access)
