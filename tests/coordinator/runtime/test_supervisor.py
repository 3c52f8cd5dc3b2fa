"""The supervisor with a stand-in for Ray, and a clock that only sleeping moves."""

import math
from itertools import pairwise
from types import SimpleNamespace
from unittest.mock import Mock

from ray.exceptions import RayError

from tests.coordinator.rig import make_spec
from vedette.config.spec import SiteSpec
from vedette.runtime.ray import supervisor
from vedette.runtime.ray.actor import News
from vedette.runtime.ray.job_queue import TOGETHER_SECONDS
from vedette.runtime.ray.probe import Node
from vedette.store.layout import Store


class StandIn:
    """Every actor gives the answer that `answers` holds for its field, or dies if there is none."""

    def __init__(self, monkeypatch, folder, specs):
        self.now, self.starts, self.answers, self.admitted = 0.0, [], {}, {}
        ray = Mock(get=self._get, wait=lambda asked, **_: (asked, []), cluster_resources=dict)
        ray.remote().options().remote = self._start
        nodes = Mock(usable=lambda: [Node("ab", "127.0.0.1", cpus=1)], barred=list)
        clock = SimpleNamespace(monotonic=lambda: self.now, sleep=self._sleep)
        monkeypatch.setattr(supervisor, "ray", ray)
        monkeypatch.setattr(supervisor, "time", clock)
        monkeypatch.setattr(supervisor, "Nodes", lambda *_: nodes)
        monkeypatch.setattr(Node, "pin", lambda _: {})
        store = Store(folder).prepared()
        self.fields = supervisor.RayFields(SiteSpec("plant", store, specs), store, None)

    def run(self, seconds):
        end = self.now + seconds
        while self.now < end:
            self.fields.step()

    def _sleep(self, seconds):
        self.now += seconds

    def _start(self, site, specs, store, broker):
        def news(avoid, last_admitted):
            self.admitted[specs[0].name] = last_admitted
            return specs[0].name

        self.starts.append(self.now)
        return SimpleNamespace(news=SimpleNamespace(remote=news))

    def _get(self, name):
        if name not in self.answers:
            raise RayError("killed")
        return self.answers[name]


def test_pause_doubles_up_to_a_minute_and_is_forgotten_after_a_report(tmp_path, monkeypatch):
    spec = make_spec()
    site = StandIn(monkeypatch, tmp_path, (spec,))
    site.run(200)
    pauses = [round(later - earlier) for earlier, later in pairwise(site.starts)]
    assert pauses == [0, 1, 3, 7, 15, 31, 60, 60]

    site.answers[spec.name] = News([SimpleNamespace(name=spec.name)], [], None, [])
    site.run(60)
    site.answers.clear()
    site.starts.clear()
    site.run(1)
    assert len(site.starts) == 1


def test_actors_wait_for_each_others_jobs_but_not_for_those_of_a_dead_one(tmp_path, monkeypatch):
    specs = tuple(make_spec(name=name) for name in "ab")
    site = StandIn(monkeypatch, tmp_path, specs)
    assert site.admitted == {"a": math.inf, "b": math.inf}
    site.answers = {"a": News([], [], None, [100.0]), "b": News([], [], None, [700.0])}
    site.run(1)
    assert site.admitted["b"] == 100 + TOGETHER_SECONDS
    del site.answers["a"]
    site.run(1)
    assert site.admitted["b"] == 700 + TOGETHER_SECONDS
