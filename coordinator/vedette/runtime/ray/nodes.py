"""Which of Ray's nodes a running site may use, and whether Ray itself is still there."""

import contextlib
import logging
import threading
import time

import ray
from ray.exceptions import RayError

from vedette.config.spec import SiteSpec
from vedette.errors import RunError
from vedette.runtime.login import login_trouble
from vedette.runtime.ray.cluster import knock
from vedette.runtime.ray.probe import Node, Verdict, examine
from vedette.runtime.ray.silence import Silence
from vedette.store.backends.place import Place
from vedette_edge.mqtt import Broker

log = logging.getLogger(__name__)

CENSUS_SECONDS = 0.5
HEAD_SECONDS = 30.0  # after 60, Ray ends this process with no chance to say why
KNOCK_SECONDS = 3.0  # of silence, before asking whether the head's process is gone
EXAMINE_AGAIN_SECONDS = 60.0


class Nodes:
    """Calls to a head that is gone never return, so they are made on other threads."""

    def __init__(self, site: SiteSpec, data: Place, broker: Broker) -> None:
        """Raises RunError if a node of a joined cluster is not fit for the site."""
        self._site, self._data, self._broker = site, data, broker
        self._head, self._own = ray.get_runtime_context().gcs_address, Node.own()
        self._living = Node.living()
        self._passed = set(self._living)
        self._failed: dict[Node, tuple[float, Verdict]] = {}  # when, and why
        if site.ray:
            verdicts = self._examine(self._living)
            if found := [line for v in verdicts.values() if v.answered for line in v.problems]:
                raise RunError("\n".join(found))
            self._passed = set()
            self._record(verdicts)
        self._counted_at = self._checked = time.monotonic()  # when the latest census began
        self.lost = False
        self._silence, self._closing = Silence(), threading.Event()
        jobs = (self._count, self._admit)
        self._threads = [threading.Thread(target=job, daemon=True) for job in jobs]
        for thread in self._threads:
            thread.start()

    def usable(self) -> list[Node]:
        return [node for node in self._living if node in self._passed]

    def barred(self) -> list[str]:
        """The ids of the rest."""
        return [node.id for node in self._living if node not in self._passed]

    def check(self) -> None:
        """Raises RunError if Ray is gone. Call it often."""
        if self._checked != self._counted_at:
            self._checked = self._counted_at
            self._silence.end()
        silent = self._silence.seconds()
        if silent > HEAD_SECONDS or (silent > KNOCK_SECONDS and self._head_refuses()):
            gone = f"the head of the Ray cluster at {self._head}"
        elif self._own.id not in [node.id for node in self._living]:
            gone = f"Ray's {self._own}, which the coordinator runs on,"
        else:
            return
        self.lost = True
        problem = f"{gone} is gone; start it" if self._site.ray else "the private Ray died; start"
        again = ", then Vedette, again" if self._site.ray else " Vedette again"
        raise RunError(f"{problem}{again} (the hubs keep what was not stored)")

    def confirm(self) -> None:
        """Wait for the head to answer a new census. Raises RunError if Ray is gone."""
        asked = time.monotonic()
        while self._counted_at < asked:
            self.check()
            time.sleep(CENSUS_SECONDS / 10)

    def close(self) -> None:
        self._closing.set()
        for thread in self._threads:
            thread.join(KNOCK_SECONDS)

    def _head_refuses(self) -> bool:
        try:
            knock(self._head, CENSUS_SECONDS)
        except OSError as error:
            return isinstance(error, ConnectionRefusedError)
        return False

    def _count(self) -> None:
        while not self._closing.wait(CENSUS_SECONDS):
            began = time.monotonic()
            with contextlib.suppress(RayError):
                self._living = Node.living()
                self._counted_at = began

    def _admit(self) -> None:
        """Examine nodes that join, and now and then those that failed."""
        while not self._closing.wait(CENSUS_SECONDS):
            since = time.monotonic() - EXAMINE_AGAIN_SECONDS
            settled = self._passed | {n for n, (when, _) in self._failed.items() if when > since}
            if due := [node for node in self._living if node not in settled]:
                try:
                    self._record(self._examine(due))
                except (OSError, RayError):  # the store or Ray is away, which others report
                    self._closing.wait(KNOCK_SECONDS)

    def _examine(self, nodes: list[Node]) -> dict[Node, Verdict]:
        # A broker that is down for everyone is no node's fault, and fields wait for it.
        down = login_trouble(self._site.name, self._broker)
        return examine(nodes, self._site, self._data, None if down else self._broker)

    def _record(self, verdicts: dict[Node, Verdict]) -> None:
        for node, verdict in verdicts.items():
            if not verdict.problems:
                self._passed.add(node)
                log.info("Ray's %s is ready for fields", node)
                continue
            if node not in self._failed or self._failed[node][1] != verdict:
                for line in verdict.problems:
                    log.warning("%s. Until then it gets no work", line)
            self._failed[node] = time.monotonic(), verdict
