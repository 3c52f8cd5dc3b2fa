"""Reads a running site's config again on SIGHUP, and tries it before anything is changed."""

import logging
import ssl
import threading
from pathlib import Path
from queue import SimpleQueue
from typing import Protocol, runtime_checkable

from vedette.config.access import parse_listen
from vedette.config.edit import Edit
from vedette.config.review import ReviewSettings
from vedette.config.spec import FieldSpec, SiteSpec
from vedette.errors import InputError, RunError
from vedette.jobs import Submit
from vedette.learning.fit import Unfit, fingerprint, fit_model
from vedette.runtime.checks import read_whole_site
from vedette.runtime.signals import Hangups
from vedette.store.writer import check_fit

log = logging.getLogger(__name__)


@runtime_checkable
class Restartable(Protocol):
    """Fields that can stop and start one by one, as those on Ray can."""

    def stop_fields(self, names: list[str]) -> None: ...

    def start_fields(self, site: SiteSpec) -> None: ...


class Reloader:
    """A history can take minutes to read and try. That is done on a thread, so alarms go on."""

    def __init__(self, path: Path, hangups: Hangups) -> None:
        self._path, self._hangups = path, hangups
        self._reader: threading.Thread | None = None
        self._sound: SimpleQueue[Edit] = SimpleQueue()

    def poll(self, running: SiteSpec, submit: Submit) -> Edit | None:
        """An edit that has proved sound, and is to be applied before the next call."""
        if self._reader and self._reader.is_alive():
            return None
        if not self._sound.empty():
            return self._sound.get()
        if self._hangups.take():
            log.info("SIGHUP: reading %s again", self._path)
            self._reader = threading.Thread(
                target=self._read, args=(running, submit), name="reload", daemon=True
            )
            self._reader.start()
        return None

    def announce(self, edit: Edit) -> None:
        done = {"changed": edit.changed, "added": edit.added, "removed": edit.removed}
        told = [f"field {name} {verb}" for verb, names in done.items() for name in names]
        fields = ", ".join(told) or "no field changed"
        log.info("reloaded %s: %s; [notify] and [review] renewed", self._path, fields)
        for key in edit.waiting:
            log.warning("%s: %s has changed, and takes effect only at a restart", self._path, key)

    def _read(self, running: SiteSpec, submit: Submit) -> None:
        try:
            edit = Edit.between(running, read_whole_site(self._path))
            _try_review(edit.site.review)
            _try_fields(edit, running, submit)
        except (InputError, RunError, OSError) as error:
            log.error("not reloaded, so the site runs on as it was: %s", error)
        except Exception:
            log.exception("not reloaded, so the site runs on as it was:")
        else:
            self._sound.put(edit)


def _try_review(review: ReviewSettings) -> None:
    review.read_tokens(parse_listen(review.listen)[0])  # for the address that is still in use
    if review.certificate or review.key:
        try:
            context = ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
            context.load_cert_chain(review.certificate or "", review.key, password="")
        except OSError as error:
            raise InputError(
                f"cannot load review.certificate and its key ({error.strerror}); "
                "give a matching pair of PEM files, with no passphrase"
            ) from None


def _try_fields(edit: Edit, running: SiteSpec, submit: Submit) -> None:
    """A field that its store refuses, or whose history gives no baseline, would stop the site."""
    for spec in edit.to_start:
        check_fit(running.store, spec.name, spec.tick_ms)
    fitted = {spec.name: fingerprint(spec) for spec in running.fields if spec.name in edit.changed}
    for spec in edit.to_start:
        to_fit = spec.history and fingerprint(spec) != fitted.get(spec.name)
        if to_fit and (reason := submit(_why_unfit, spec).result()):
            raise InputError(f"field {spec.name}: {reason}; give it a longer history")


def _why_unfit(spec: FieldSpec) -> str:
    result = fit_model(spec, spec.history) if spec.history else None
    return result.reason if isinstance(result, Unfit) else ""
