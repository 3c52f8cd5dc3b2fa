import math
from concurrent.futures import Future

import pytest

from vedette.jobs import failure_of, run_now
from vedette.learning.fit import fit_field
from vedette.runtime.ray.job_queue import JobQueue, last_admitted
from vedette.sweeps.inspection import inspect_field
from vedette.sweeps.task import run_sweep

JOB_SECONDS = 20


class Site:
    """A queue for each field, and a Ray that is as unfair as can be: the newest job goes first."""

    def __init__(self, fields, workers=1):
        self.now, self.workers, self.admitted = 0, workers, math.inf
        self.queues = {field: JobQueue(self._to_ray, lambda: self.now) for field in fields}
        self.waiting, self.running, self.started, self.asked = [], [], [], {}

    def _to_ray(self, function, field):
        self.waiting.append((function, field, Future()))
        return self.waiting[-1][2]

    def ask(self, function, field):
        """As a field does, it waits for one run to end before it asks for the next."""
        if (function, field) not in self.asked or self.asked[function, field].done():
            self.asked[function, field] = self.queues[field].submit(function, field)

    def run(self, seconds, always=()):
        for _ in range(seconds):
            self.now += 1
            while self.running and self.running[0][0] <= self.now:
                self.running.pop(0)[1].set_result(None)
            self._fill_workers()
            for job in always:
                self.ask(*job)
            ranks = [rank for queue in self.queues.values() for rank in queue.ranks()]
            self.admitted = last_admitted(ranks, self.workers, self.admitted)
            for queue in self.queues.values():
                queue.admit(self.admitted)
            self._fill_workers()

    def _fill_workers(self):
        while self.waiting and len(self.running) < self.workers:
            function, field, done = self.waiting.pop()
            self.running.append((self.now + JOB_SECONDS, done))
            self.started.append((function, field))


def test_fit_goes_before_sweeps_that_wait_in_other_actors_and_raw_sweeps_go_last():
    site = Site("abcd")
    jobs = [(run_sweep, "a"), (inspect_field, "a"), (run_sweep, "b"), (fit_field, "c")]
    site.ask(fit_field, "d")
    site.run(6)
    for job in jobs:
        site.ask(*job)
        site.run(3)
    site.run(5 * JOB_SECONDS)
    assert site.started[:2] == [(fit_field, "d"), (fit_field, "c")]
    assert set(site.started[2:4]) == {(run_sweep, "a"), (run_sweep, "b")}
    assert site.started[4:] == [(inspect_field, "a")]


def test_fits_that_are_tried_again_and_again_hold_a_sweep_back_for_ten_minutes_only():
    site, failing = Site("abc"), [(fit_field, "a"), (fit_field, "b")]
    site.run(1, failing)
    site.ask(run_sweep, "c")
    site.run(590, failing)
    assert (run_sweep, "c") not in site.started
    site.run(10 + 3 * JOB_SECONDS, failing)
    assert (run_sweep, "c") in site.started


@pytest.mark.parametrize("workers", [1, 3])
def test_fields_that_always_want_a_sweep_share_the_workers_and_keep_them_busy(workers):
    site = Site("abcdefghij", workers)
    site.run(30 * JOB_SECONDS, [(run_sweep, field) for field in "abcdefghij"])
    assert len(site.started) == 30 * workers
    # A field may be first in one round and last in the next, but it misses none.
    for first in range(len(site.started) - 19):
        assert {field for _, field in site.started[first : first + 20]} == set("abcdefghij")


def test_raw_sweep_has_its_turn_on_a_site_that_never_stops_sweeping():
    site, sweeps = Site("ab"), [(run_sweep, "a"), (run_sweep, "b")]
    site.run(1, sweeps)
    site.ask(inspect_field, "a")
    site.run(1200 + 3 * JOB_SECONDS, sweeps)
    assert (inspect_field, "a") in site.started


def test_idle_site_starts_a_job_at_once_and_hands_back_a_copy():
    queue, model = JobQueue(run_now), [1.0]
    queue.admit(last_admitted([], 1, before=0.0))
    result = queue.submit(lambda: model).result(timeout=0)
    assert result == model
    assert result is not model
    assert queue.ranks() == []


@pytest.mark.parametrize("run", [run_now, lambda *_: int("x")])
def test_job_that_fails_or_cannot_be_sent_leaves_the_queue_and_says_why(run):
    queue = JobQueue(run)
    assert "invalid literal" in failure_of(queue.submit(int, "x"))
    assert queue.ranks() == []
