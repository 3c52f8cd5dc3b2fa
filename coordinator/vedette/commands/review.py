"""`vedette review`."""

import contextlib
import signal
import threading
from pathlib import Path

from vedette.commands.console import show
from vedette.config.access import parse_listen
from vedette.config.review import ReviewSettings, parse_host
from vedette.errors import blame
from vedette.explain.worker import Explainer
from vedette.jobs import run_now
from vedette.review.server import serve
from vedette.store.layout import Store


def review_store(folder: Path, settings: ReviewSettings) -> None:
    with blame("--listen"):
        parse_listen(settings.listen)
    with blame("--host"):
        for host in settings.hosts:
            parse_host(host)
    store = Store.open(folder)
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with (
        contextlib.suppress(KeyboardInterrupt),
        serve(store, store.root.resolve().name, settings, live=False) as url,
        Explainer(store, run_now),
    ):
        show(f"Review page: {url} (Ctrl-C stops it)")
        threading.Event().wait()
