"""The coordinator's hold on its field actors."""

import logging
import math
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any

import ray
from ray.exceptions import RayError

from vedette.alarms.request import Request
from vedette.config.spec import FieldSpec, SiteSpec
from vedette.errors import RunError
from vedette.live.status import Report
from vedette.runtime.ray.actor import FieldActor, News, submit
from vedette.runtime.ray.job_queue import last_admitted
from vedette.runtime.ray.nodes import Nodes
from vedette.runtime.ray.probe import Node, for_nodes
from vedette.runtime.ray.silence import Silence
from vedette.runtime.ray.worker_tuning import give_back_memory
from vedette.store.layout import Store
from vedette_edge.mqtt import Broker

log = logging.getLogger(__name__)

STOP_SECONDS = 30.0
# An actor takes about 150 MB before it has any sensors, and more actors than CPUs gain no speed.
# So fields share actors once there are more fields than CPUs, and than this many for each node.
ACTORS_A_NODE = 4
# Each report costs a field some milliseconds, so many fields are asked less often.
POLL_SECONDS, POLL_SECONDS_A_FIELD = (0.2, 1.0), 0.1
# How long an actor may keep silent before it is given up for dead; longer while it starts.
ANSWER_SECONDS, START_SECONDS = 15, 180
# Ray takes up to a minute to declare a node dead. Meanwhile other nodes are preferred.
SUSPECT_SECONDS = 60.0
# An actor that dies before its first report is started again after a pause, which doubles up to
# this. A site never gives up, since the cause may pass; a replay does after so many deaths.
LONGEST_PAUSE_SECONDS, MAX_REPLAY_DEATHS = 60, 6
_UNFLUSHED = "%s did not flush; nothing is lost, but xarray lacks its last minute until a new start"


@dataclass
class _Actor:
    specs: list[FieldSpec]
    node: Node
    handle: Any
    deaths: int  # of its forerunners, since its fields last reported
    asked: Any = None  # the answer to come; None once it has told of a failure
    patience: int = START_SECONDS
    silence: Silence = field(default_factory=Silence)
    ranks: list[float] = field(default_factory=list)  # of its unfinished jobs

    @property
    def name(self) -> str:
        return ", ".join(spec.name for spec in self.specs)


def share_out(fields: Sequence[FieldSpec], actors: int) -> list[list[FieldSpec]]:
    """The fields of each of at most so many actors, which get about as many sensors each."""
    groups: list[list[FieldSpec]] = [[] for _ in range(min(actors, len(fields)))]
    for spec in sorted(fields, key=lambda spec: -len(spec.sensors)):
        min(groups, key=_sensors).append(spec)
    return groups


def _sensors(specs: list[FieldSpec]) -> int:
    return sum(len(spec.sensors) for spec in specs)


class RayFields:
    """Starts the actors of a site's fields, and another whenever one dies or stops answering."""

    def __init__(self, site: SiteSpec, store: Store, broker: Broker) -> None:
        self._site, self._store, self._broker = site, store, for_nodes(site, broker)
        self._nodes = Nodes(site, store.data, self._broker)
        self._actors: dict[str, _Actor] = {}
        self._paused: dict[str, tuple[_Actor, float]] = {}  # the dead, and when to start again
        self._deaths: dict[Node, float] = {}  # when an actor last died there
        self._last_admitted = math.inf  # see `job_queue`
        self.reports: dict[str, Report] = {}
        self.start_fields(site)

    def start_fields(self, site: SiteSpec) -> None:
        """Start those of the site's fields that have no actor, and forget any that it lacks."""
        self._site = site
        actors = [*self._actors.values(), *(dead for dead, _ in self._paused.values())]
        placed = {spec.name for actor in actors for spec in actor.specs}
        wanted = [spec for spec in site.fields if spec.name not in placed]
        for spec in wanted:
            if spec.history:
                spec.history.park(self._store.field(spec.name) / "history.npz")
        for name in self.reports.keys() - {spec.name for spec in site.fields}:
            del self.reports[name]
        cpus = int(ray.cluster_resources().get("CPU", 0))
        most = max(ACTORS_A_NODE * len(self._nodes.usable()), cpus)
        for specs in share_out(wanted, max(most - len(actors), 1)):
            self._start(specs, deaths=0)
        give_back_memory()

    def stop_fields(self, names: list[str]) -> None:
        """End the actors of these fields, once they and any that share them have committed."""

        def chosen(actor: _Actor) -> bool:
            return any(spec.name in names for spec in actor.specs)

        self._paused = {name: pair for name, pair in self._paused.items() if not chosen(pair[0])}
        if actors := [actor for actor in self._actors.values() if chosen(actor)]:
            self._flush(actors)
            self._nodes.confirm()  # as in `_replace`
        for actor in actors:
            ray.kill(actor.handle)
            del self._actors[actor.name]

    def step(self) -> None:
        """Wait a moment, and hear from every field that can answer."""
        least, most = POLL_SECONDS
        time.sleep(min(max(POLL_SECONDS_A_FIELD * len(self._site.fields), least), most))
        self._nodes.check()
        for name, (dead, due) in list(self._paused.items()):
            if time.monotonic() >= due:
                del self._paused[name]
                self._start(dead.specs, dead.deaths + 1)
        asked = [actor.asked for actor in self._actors.values()]
        ready = ray.wait(asked, num_returns=len(asked), timeout=0)[0] if asked else []
        for actor in list(self._actors.values()):
            if actor.asked in ready:
                self._hear(actor)
            elif actor.silence.seconds() > actor.patience:
                self._replace(actor, f"has not answered for {actor.patience} s")

    def forward(self, request: Request) -> None:
        """A request comes again until its field has carried it out."""
        for actor in self._actors.values():
            if any(spec.name == request.field for spec in actor.specs):
                actor.handle.request.remote(request)

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        return submit(function, *arguments, avoid=self._nodes.barred())

    def stop(self) -> None:
        self._nodes.close()
        if self._nodes.lost:
            return
        for name in self._paused:
            log.warning(_UNFLUSHED, name)
        self._flush(list(self._actors.values()))

    def _flush(self, actors: list[_Actor]) -> None:
        deadline = time.monotonic() + STOP_SECONDS
        running = [actor for actor in actors if actor.asked is not None]
        for actor, last in [(actor, actor.handle.stop.remote()) for actor in running]:
            try:
                answers = ray.get([actor.asked, last], timeout=max(deadline - time.monotonic(), 1))
            except RayError:
                log.warning(_UNFLUSHED, actor.name)
            else:
                for news in answers:
                    self._take(news)

    def _start(self, specs: list[FieldSpec], deaths: int) -> None:
        if not (nodes := self._nodes.usable()):
            raise RunError(f"no Ray node is fit for field {specs[0].name}; run `vedette check`")
        node = min(nodes, key=self._burden)
        kind = ray.remote(FieldActor).options(**node.pin())
        handle = kind.remote(self._site.name, specs, self._store, self._broker)
        actor = _Actor(specs, node, handle, deaths)
        self._actors[actor.name] = actor
        self._ask(actor)

    def _burden(self, node: Node) -> tuple[bool, bool, int]:
        """A node with no CPUs is a head that is meant to run nothing."""
        suspect = self._deaths.get(node, -math.inf) > time.monotonic() - SUSPECT_SECONDS
        sensors = sum(_sensors(a.specs) for a in self._actors.values() if a.node == node)
        return not node.cpus, suspect, sensors

    def _ask(self, actor: _Actor) -> None:
        self._admit_jobs()
        actor.asked = actor.handle.news.remote(self._nodes.barred(), self._last_admitted)
        actor.silence.end()

    def _admit_jobs(self) -> None:
        if any(spec.replay for spec in self._site.fields):
            return  # a replay waits for all of its jobs, so none can crowd out another
        ranks = [rank for actor in self._actors.values() for rank in actor.ranks]
        workers = max(sum(node.cpus for node in self._nodes.usable()), 1)
        self._last_admitted = last_admitted(ranks, workers, self._last_admitted)

    def _hear(self, actor: _Actor) -> None:
        answer, actor.asked = actor.asked, None
        try:
            news = ray.get(answer)
        except RayError as error:
            reason = str(error).strip().partition("\n")[0]
            if actor.specs[0].replay and actor.deaths >= MAX_REPLAY_DEATHS:
                raise RunError(f"Ray cannot keep field {actor.name} running: {error}") from None
            self._replace(actor, f"died again ({reason})" if actor.deaths else "died")
            return
        self._take(news)
        actor.ranks = news.ranks
        if news.reports:
            actor.deaths, actor.patience = 0, ANSWER_SECONDS
        self._ask(actor)

    def _replace(self, actor: _Actor, reason: str) -> None:
        """The old one may yet wake up. The store will then refuse what it writes."""
        pause = min(2**actor.deaths - 1, LONGEST_PAUSE_SECONDS)
        then = (
            f"so the next starts in {pause} s" if pause else "and is started again from the store"
        )
        log.warning("%s: its actor %s, %s", actor.name, reason, then)
        self._nodes.confirm()  # the calls below would never return if the head had gone too
        ray.kill(actor.handle)
        self._deaths[actor.node] = time.monotonic()
        del self._actors[actor.name]
        self._paused[actor.name] = actor, time.monotonic() + pause

    def _take(self, news: News) -> None:
        for record in news.logs:
            logger = logging.getLogger(record.name)
            if logger.isEnabledFor(record.levelno):
                logger.handle(record)
        self.reports |= {report.name: report for report in news.reports}
        if news.failure:
            raise news.failure
