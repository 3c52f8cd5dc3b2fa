"""The order in which a site's jobs get workers, since Ray itself promises none.

A job's rank is the time when it was asked for, moved by the `DELAY_SECONDS` of its kind. Each actor
keeps its jobs in a `JobQueue` and reports their ranks. The supervisor answers with the site's
`last_admitted` rank, and only jobs up to that rank go to Ray. A rank never changes, and later jobs
get ever higher ones, so every job has its turn however often others are asked for.
"""

import math
import threading
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from copy import deepcopy
from dataclasses import dataclass
from functools import partial
from typing import Any

from vedette.jobs import Submit
from vedette.learning.fit import fit_field
from vedette.sweeps.inspection import inspect_field

# A field watches nothing until it is fitted. A raw sweep is a daily job, and raises no alarm.
DELAY_SECONDS: dict[Callable[..., Any], float] = {fit_field: -600.0, inspect_field: 1200.0}
# Ranks take a second or two to go round. Jobs this close go together, or short ones would leave
# the workers idle for most of the time.
TOGETHER_SECONDS = 5.0


def last_admitted(ranks: Sequence[float], workers: int, before: float) -> float:
    """The highest rank that may go to Ray, given those of all the site's unfinished jobs.

    It rises above the answer `before` only when a worker is free, for then no job is left waiting
    in Ray, where newer ones could pass it.
    """
    if len(ranks) < workers:
        return math.inf
    last_with_a_worker = sorted(ranks)[workers - 1]
    limit = last_with_a_worker + TOGETHER_SECONDS
    return limit if last_with_a_worker > before else min(limit, before)


@dataclass
class _Entry:
    rank: float
    call: tuple[Any, ...] | None  # None once it has gone to Ray


class JobQueue:
    """The unfinished jobs of one actor. Any thread may call it."""

    def __init__(self, run: Submit, clock: Callable[[], float] = time.time) -> None:
        self._run, self._clock = run, clock
        self._entries: dict[Future[Any], _Entry] = {}
        self._last_admitted = math.inf
        self._lock = threading.Lock()

    def submit(self, function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        result: Future[Any] = Future()
        rank = self._clock() + DELAY_SECONDS.get(function, 0.0)
        with self._lock:
            self._entries[result] = _Entry(rank, (function, *arguments))
        self._release()
        return result

    def ranks(self) -> list[float]:
        with self._lock:
            return [entry.rank for entry in self._entries.values()]

    def admit(self, last_rank: float) -> None:
        self._last_admitted = last_rank
        self._release()

    def _release(self) -> None:
        admitted = []
        with self._lock:
            for result, entry in sorted(self._entries.items(), key=lambda item: item[1].rank):
                if entry.call and entry.rank <= self._last_admitted:
                    admitted.append((result, entry.call))
                    entry.call = None
        for result, call in admitted:
            done: Future[Any] = Future()
            try:
                done = self._run(*call)
            except Exception as error:  # it belongs to the job's field, not to this caller
                done.set_exception(error)
            done.add_done_callback(partial(self._finish, result))

    def _finish(self, result: Future[Any], done: Future[Any]) -> None:
        """The result is copied. A model that stayed in Ray's small object store would fill it."""
        with self._lock:
            del self._entries[result]
        try:
            result.set_result(deepcopy(done.result()))
        except Exception as error:
            result.set_exception(error)
