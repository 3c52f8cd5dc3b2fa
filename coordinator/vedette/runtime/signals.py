"""What signals do to the coordinator. Light, so that a command can load it before all else."""

import contextlib
import signal
import threading
from collections.abc import Callable, Iterable, Iterator


class Hangups:
    """Remembers SIGHUP. It takes no lock, since the handler may interrupt the lock's holder."""

    def __init__(self) -> None:
        self._heard = False

    def hear(self) -> None:
        self._heard = True

    def take(self) -> bool:
        """Whether any has come since this last said so."""
        if heard := self._heard:
            self._heard = False
        return heard


@contextlib.contextmanager
def hangups() -> Iterator[Hangups]:
    """In this block SIGHUP is only noted, and is not among the `stop_signals`."""
    heard = Hangups()
    with handling([signal.SIGHUP], heard.hear):
        yield heard


def stop_signals() -> list[signal.Signals]:
    """SIGHUP is one of them unless it has another use, or is ignored as under `nohup`."""
    unclaimed = signal.getsignal(signal.SIGHUP) == signal.SIG_DFL
    return [signal.SIGINT, signal.SIGTERM, *([signal.SIGHUP] if unclaimed else [])]


@contextlib.contextmanager
def handling(numbers: Iterable[signal.Signals], action: Callable[[], None]) -> Iterator[None]:
    """Does nothing off the main thread, where Python allows no handlers."""
    own = numbers if on_main_thread() else ()
    before = {number: signal.signal(number, lambda *_: action()) for number in own}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, signal.SIG_DFL if handler is None else handler)


@contextlib.contextmanager
def children_deaf_to_hangups() -> Iterator[None]:
    """Processes that this thread starts in the block, and their own children, never get SIGHUP.

    They inherit the mask. A signal that comes meanwhile still reaches this process.
    """
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGHUP})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def on_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()
