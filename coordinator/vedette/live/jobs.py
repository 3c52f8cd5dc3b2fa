"""How a field hands off slow work: to a Ray worker, or in a direct replay to nobody."""

from collections.abc import Callable
from concurrent.futures import Future
from typing import Any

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
