"""The promise: what reached a spool is stored exactly once, and no alarm is lost or repeated."""

import itertools
import json
import os
import tempfile
from pathlib import Path

import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from tests.coordinator.rig import START, Rig, make_spec, normal
from vedette.jobs import run_now
from vedette.store.backends.folder import Folder
from vedette.store.journal import events, unplaced
from vedette_edge.protocol import Ack, Plan, ProtocolError, Publication, Readings, Status, Topic

pytestmark = pytest.mark.slow

FAULTY = normal(1000, seed=2)
FAULTY[8:, 7] += 3.0
STRAY = "t99"  # a sensor that is not in the table
_fits = []


def fit_once(function, *arguments):
    """Every rig here has the same history."""
    if not _fits:
        _fits.append(run_now(function, *arguments))
    return _fits[0]


def assert_promise_kept(rig, aside=()):
    rig.run(40)
    while rig.spec.report_ticks and (rig.now - START) % rig.spec.report_ticks:
        rig.run(1)  # until the hubs have reported
    rig.stop()
    rig.assert_all_stored()
    assert sum(map(len, rig.spools.values())) == 0
    pages = unplaced(rig.store, "hall").pages()
    assert {record["sensor"] for page in pages for record in page} == set(aside)
    told = [json.dumps(event) for page in events(rig.store, "hall").pages() for event in page]
    assert len(set(told)) == len(told)
    assert [alarm.sensors[0] for alarm in rig.alarms() if alarm.kind == "change"] == ["t7"]


class LossyRig(Rig):
    """Each message meets the next of `fates`. Once those run out, the link is sound."""

    def __init__(self, folder, fates, protocol, report_ticks):
        spec = make_spec(report_ticks=report_ticks)
        super().__init__(folder, spec, FAULTY, fit_once, protocol=protocol)
        self.fates, self.delayed = iter(fates), []

    def deliver(self, publications):
        for message in self.carry(publications):
            self.arrive(message)
        for hub in self.hubs.values():
            for message in self.carry(hub.poll(self.moment)):
                self.arrive(message)

    def carry(self, messages):
        for message in messages:
            fate = next(self.fates, "release")
            if fate == "delay":
                self.delayed.append(message)
            elif fate != "lose":
                yield from [message] * (2 if fate == "repeat" else 1)
            if fate == "release":
                late, self.delayed = self.delayed[::-1], []
                yield from late

    def arrive(self, message):
        topic = Topic.parse(message.topic)
        if topic.kind in ("plan", "ack"):
            self.hubs[topic.hub].receive(message, self.moment)
        else:
            self.field.receive(message, self.now)


@pytest.mark.parametrize(("protocol", "report_ticks"), [(1, 0), (2, 0), (2, 10)])
# Shrinking a failure would take longer than a test may.
@settings(max_examples=15, derandomize=True, deadline=None, database=None, phases=[Phase.generate])
@given(
    fates=st.lists(
        st.sampled_from(["pass", "lose", "repeat", "delay", "release"]), min_size=60, max_size=120
    ),
    crashes=st.lists(
        st.tuples(st.integers(1, 8), st.sampled_from(["field", "a", "b"])), max_size=5
    ),
)
def test_loss_repeats_reordering_and_restarts_break_no_promise(
    protocol, report_ticks, fates, crashes
):
    with tempfile.TemporaryDirectory() as folder:
        rig = LossyRig(Path(folder), fates, protocol, report_ticks)
        for ticks, victim in crashes:
            rig.run(ticks)
            rig.crash() if victim == "field" else rig.restart_hub(victim)
        rig.run(30)
        rig.fates = iter(())  # sleeping hubs send too little to have used them up
        assert_promise_kept(rig)


class PowerCut(Exception):
    """Not an OSError, so that the field gets no chance to deal with it."""


def send_stray(rig):
    """A reading for the side table. As a hub would, send it again after a commit has failed."""
    message = Readings("other", 1, int(START * 1000), {STRAY: 1.0})
    topic = Topic("plant", "a", "readings", "hall")
    rig.field.receive(Publication(str(topic), message.encode()), rig.now)


def prepare_full_commit(rig, checkpoint):
    """The next commit is to hold the alarm, a stray reading and a flush."""
    rig.run(8)
    commits = rig.field._commits
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(commits, "due", lambda _: False)
        while not commits._waiting.events:
            rig.run(1)
    send_stray(rig)
    commits.want_flush()
    if checkpoint:
        commits.want_checkpoint()


STEPS = {
    "write fields/hall/log/": "log page",
    "write fields/hall/unplaced/": "side table",
    "write fields/hall/model.npz": "model",
    "write fields/hall/limits.npz": "limits",
    "write fields/hall/reference.npz": "reference",
    "write fields/hall/state.npz": "checkpoint",
    "write fields/hall/events/": "events",
    "write readings.zarr/hall/time/": "time",
    "write readings.zarr/hall/value/": "value",
    "write readings.zarr/hall/evidence/": "evidence",
    "delete fields/hall/log/": "old pages",
}


def steps_cut_short(folder, prepare, aside=()):
    """Crashes the commit after `prepare` at each moment in turn, and names the steps that it cut.

    The moments are before each deletion, and before each sync: of a file that is not yet in its
    place, and of its folder once it is.
    """
    steps = []
    for moment in itertools.count():
        rig = Rig(folder / str(moment), values=FAULTY, submit=fit_once)
        prepare(rig)
        steps.append(cut_power(rig, moment))
        rig.crash()
        if aside:
            send_stray(rig)
        assert_promise_kept(rig, aside)
        if steps[-1] == "acknowledgements":
            break
    return [step for step, _ in itertools.groupby(steps)]


def cut_power(rig, moment):
    """Polls the field, and returns the step that it died in. No hub hears what it returns."""
    moments, changes = itertools.count(), []

    def mortal(function):
        def call(*arguments):
            if next(moments) >= moment:
                raise PowerCut
            function(*arguments)

        return call

    def noted(verb, method):
        def call(place, *content):
            changes.append(f"{verb} {place.path.relative_to(rig.store.root)}")
            method(place, *content)

        return call

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(os, "fsync", mortal(os.fsync))
        patch.setattr(Folder, "write", noted("write", Folder.write))
        patch.setattr(Folder, "delete", noted("delete", mortal(Folder.delete)))
        try:
            rig.field.poll(rig.now)
        except PowerCut:
            (step,) = (step for start, step in STEPS.items() if changes[-1].startswith(start))
            return step
    return "acknowledgements"


@pytest.mark.parametrize("checkpoint", [False, True])
def test_crash_at_each_step_of_a_commit_breaks_no_promise(tmp_path, checkpoint):
    """The commit holds the alarm in its page, or else in its checkpoint."""
    steps = steps_cut_short(tmp_path, lambda rig: prepare_full_commit(rig, checkpoint), [STRAY])
    assert steps == [
        "log page",
        "side table",
        *["checkpoint"] * checkpoint,
        "events",
        "time",
        "value",
        "evidence",
        "old pages",
        "acknowledgements",
    ]


def test_crash_at_each_step_of_storing_a_model_breaks_no_promise(tmp_path):
    steps = steps_cut_short(tmp_path, lambda rig: rig.deliver(rig.field.poll(rig.now)))
    assert steps == ["log page", "model", "limits", "reference", "checkpoint", "acknowledgements"]


ANY_JSON = st.recursive(
    st.none() | st.booleans() | st.integers() | st.floats() | st.text(),
    lambda inner: st.lists(inner) | st.dictionaries(st.text(), inner),
)
KEYS = "epoch tick time tick_ms share sensors spool seq values errors clock ranges online backlog"


@pytest.mark.parametrize("kind", [Plan, Readings, Ack, Status])
@settings(max_examples=100, derandomize=True, deadline=None, database=None)
@given(
    noise=st.binary(), changes=st.dictionaries(st.sampled_from(KEYS.split()), ANY_JSON, max_size=2)
)
def test_any_payload_is_decoded_or_refused(kind, noise, changes):
    sound = {"epoch": "e", "spool": "s", "values": {}, "ranges": [], "online": True}
    sound |= dict.fromkeys(["tick", "time", "tick_ms", "share", "seq"], 1)
    sound["sensors"] = 1 if kind is Status else []
    for payload in (noise, json.dumps(sound | changes).encode()):
        try:
            assert isinstance(kind.decode(payload), kind)
        except ProtocolError:
            assert payload == noise or changes
