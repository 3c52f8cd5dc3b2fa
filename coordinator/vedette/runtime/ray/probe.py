"""Proves that each node of a Ray cluster has this Vedette, the same store, and the broker."""

import contextlib
import importlib
import importlib.metadata
import secrets
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import ray
from ray.exceptions import RayError, RayTaskError
from ray.util.scheduling_strategies import NodeAffinitySchedulingStrategy

from vedette.config.access import is_loopback
from vedette.config.spec import SiteSpec
from vedette.runtime.login import login_trouble
from vedette.store.backends.place import Place
from vedette_edge.mqtt import Broker

ANSWER_SECONDS = 60.0

_SHARE = "mount one shared folder at that path on every node, or keep the store in S3"


@dataclass(frozen=True)
class Node:
    id: str
    address: str
    cpus: int = 1

    @classmethod
    def living(cls) -> list[Self]:
        return [
            cls(node["NodeID"], node["NodeManagerAddress"], int(node["Resources"].get("CPU", 0)))
            for node in ray.nodes()  # type: ignore[no-untyped-call]
            if node["Alive"]
        ]

    @classmethod
    def own(cls) -> Self:
        address = ray.util.get_node_ip_address()  # type: ignore[no-untyped-call]
        return cls(ray.get_runtime_context().get_node_id(), address)

    def pin(self) -> dict[str, Any]:
        """Ray's options for something that runs here, and leaves the CPUs to fits and sweeps."""
        here = NodeAffinitySchedulingStrategy(self.id, soft=False)
        return {"num_cpus": 0, "scheduling_strategy": here}

    def __str__(self) -> str:
        return f"node {self.address} ({self.id[:8]})"


@dataclass(frozen=True)
class Verdict:
    problems: list[str]  # a line each
    answered: bool = True


def for_nodes(site: SiteSpec, broker: Broker) -> Broker:
    """An embedded broker that listens on every address is found at that of this node."""
    everywhere = site.broker is None and site.embedded_access.host in ("0.0.0.0", "::")
    return replace(broker, host=Node.own().address) if site.ray and everywhere else broker


def examine(
    nodes: Sequence[Node], site: SiteSpec, data: Place, broker: Broker | None
) -> dict[Node, Verdict]:
    """No `broker` leaves the login out. Raises OSError if this process cannot write `data`."""

    def version() -> str:  # Ray sends a nested function whole, so this needs no Vedette to run
        importlib.import_module("vedette")
        return importlib.metadata.version("vedette")

    ours, verdicts = version(), {}
    for node, theirs in _ask(dict.fromkeys(nodes, ()), version).items():
        if theirs != ours:
            verdicts[node] = _without_vedette(node, theirs, ours)

    token, own = secrets.token_hex(8), Node.own()
    mark = data / f"probe-{token}"
    replies = {node: data / f"probe-{token}-{node.id}" for node in nodes if node not in verdicts}
    apart = {node for node in replies if out_of_reach(site, node, own)}
    questions = {
        node: (data, mark, reply, site.name, None if node in apart else broker)
        for node, reply in replies.items()
    }
    try:
        mark.write(b"vedette check\n")
        for node, answer in _ask(questions, _look).items():
            if isinstance(answer, RayError):
                verdicts[node] = _without_vedette(node, answer, ours)
                continue
            store, login = answer
            if not store and replies[node].read() is None:
                store = f"what it writes in {data} does not reach the coordinator; {_SHARE}"
            problems = [store, out_of_reach(site, node, own) or login]
            verdicts[node] = Verdict([f"{node}: {problem}" for problem in problems if problem])
    finally:
        for place in (mark, *replies.values()):
            with contextlib.suppress(OSError):
                place.delete()
    return verdicts


def out_of_reach(site: SiteSpec, node: Node, own: Node) -> str | None:
    """A login would prove nothing here: the node may have a broker of its own on that port."""
    elsewhere = node.address != own.address and not is_loopback(node.address)
    if site.broker is None and is_loopback(site.embedded_access.host) and elsewhere:
        return (
            "the embedded broker listens on loopback, and this node is on another machine; "
            "set `broker`, or `embedded.listen` to an address that every node can reach"
        )
    return None


def _look(
    data: Place, mark: Place, reply: Place, site: str, broker: Broker | None
) -> tuple[str | None, str | None]:
    """Runs on the node. Returns what is wrong with the store, and with the broker."""
    store = None
    try:
        if mark.read() is None:
            store = f"it does not see the coordinator's store at {data}; {_SHARE}"
        else:
            reply.write(b"vedette check\n")
    except OSError as error:
        store = f"it cannot use the store at {data} ({error}); let Ray's user there write in it"
    return store, login_trouble(site, broker) if broker else None


def _ask(questions: dict[Node, tuple[Any, ...]], function: Callable[..., Any]) -> dict[Node, Any]:
    """Calls `function` on all the nodes at once. An answer may be a RayError."""
    task = ray.remote(function)
    asked = {
        node: task.options(max_retries=0, **node.pin()).remote(*arguments)
        for node, arguments in questions.items()
    }
    answers, deadline = {}, time.monotonic() + ANSWER_SECONDS
    for node, answer in asked.items():
        try:
            answers[node] = ray.get(answer, timeout=max(deadline - time.monotonic(), 0.1))
        except RayError as error:
            answers[node] = error
    return answers


def _without_vedette(node: Node, found: str | RayError, ours: str) -> Verdict:
    fix = f"install Vedette {ours} in the Python that runs Ray there"
    if isinstance(found, str):
        return Verdict([f"{node}: it has Vedette {found}; {fix}"])
    if isinstance(found, RayTaskError):
        reason = str(found).strip().rpartition("\n")[2]
        return Verdict([f"{node}: it cannot run Vedette ({reason}); {fix}"])
    problem = f"it does not answer ({type(found).__name__}); see Ray's logs there, or remove it"
    return Verdict([f"{node}: {problem}"], answered=False)
