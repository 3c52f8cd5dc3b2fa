"""`vedette review`."""

import contextlib
import signal
import time
from pathlib import Path

from vedette.commands.console import show
from vedette.config.access import parse_listen
from vedette.config.review import ReviewSettings, parse_host
from vedette.config.store_keys import open_store
from vedette.errors import blame
from vedette.explain.worker import Explainer
from vedette.jobs import run_now
from vedette.review.server import serve
from vedette.runtime.certificates import review_certificates
from vedette.runtime.signals import stop_signals
from vedette_edge.expiry import ExpiryWatch

EXPIRY_LOOK_SECONDS = 60


def review_store(folder: Path, settings: ReviewSettings) -> None:
    with blame("--listen"):
        parse_listen(settings.listen)
    with blame("--host"):
        for host in settings.hosts:
            parse_host(host)
    store = open_store(folder)
    expiry = ExpiryWatch(review_certificates(settings, "--certificate"))
    for number in stop_signals():
        signal.signal(number, signal.default_int_handler)
    with (
        contextlib.suppress(KeyboardInterrupt),
        serve(store, store.root.resolve().name, settings, live=False) as url,
        Explainer(store, run_now),
    ):
        show(f"Review page: {url} (Ctrl-C stops it)")
        while True:
            expiry.look(time.time())
            time.sleep(EXPIRY_LOOK_SECONDS)
