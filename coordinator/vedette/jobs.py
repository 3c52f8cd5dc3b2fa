"""How a field hands off slow work: to a Ray worker, or in a direct replay to itself."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from concurrent.futures import Future
from typing import Any, Generic, TypeVar

T = TypeVar("T")
# Called as submit(function, *arguments).
Submit = Callable[..., Future[Any]]


def run_now(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
    future: Future[Any] = Future()
    try:
        future.set_result(function(*arguments))
    except Exception as error:
        future.set_exception(error)
    return future


def failure_of(done: Future[Any]) -> str:
    """Why a job failed, in one line; empty if it did not. Ray puts a traceback before it."""
    error = done.exception()
    return "" if error is None else str(error).strip().rpartition("\n")[2] or repr(error)


class Job(ABC, Generic[T]):
    """Slow work that a field hands off again and again, one run at a time.

    A subclass says when a run is wanted, what to run, and what to make of its end. All methods
    are called on the field's own thread; only the function that `_call` returns runs elsewhere.
    """

    def __init__(self, submit: Submit) -> None:
        self._submit = submit
        self._run: Future[Any] | None = None

    @property
    def busy(self) -> bool:
        """Whether a run has started and has not yet been collected."""
        return self._run is not None

    @property
    def running(self) -> bool:
        return self._run is not None and not self._run.done()

    def due(self, tick: int) -> bool:
        return not self.busy and self._wanted(tick)

    def start(self, tick: int) -> None:
        self._run = self._submit(*self._call(tick))

    def collect(self, tick: int) -> T | None:
        """The result of a run that has just ended well, and otherwise None."""
        if self._run is None or not self._run.done():
            return None
        done, self._run = self._run, None
        if reason := failure_of(done):
            self._failed(reason, tick)
            return None
        return self._finished(done.result(), tick)

    @abstractmethod
    def _wanted(self, tick: int) -> bool:
        """Whether there is work to do once the ticks before `tick` are in the store."""

    @abstractmethod
    def _call(self, tick: int) -> tuple[Any, ...]:
        """The function to run, followed by its arguments."""

    @abstractmethod
    def _finished(self, result: Any, tick: int) -> T | None: ...

    @abstractmethod
    def _failed(self, reason: str, tick: int) -> None: ...
