"""The parts of a live site that face people: the review server and the notifier."""

import contextlib
import logging

from vedette.config.spec import SiteSpec
from vedette.errors import InputError, RunError
from vedette.store.layout import Store

log = logging.getLogger(__name__)


class Serving:
    """They are imported only when they start, since a replay needs neither."""

    def __init__(self, store: Store) -> None:
        self._store, self._parts = store, contextlib.ExitStack()
        self._url = ""

    def start(self, site: SiteSpec) -> str:
        """Returns the review page's address."""
        self._start_server(site)
        self._start_notifier(site)
        return self._url

    def renew(self, site: SiteSpec) -> None:
        """After a reload. A server that cannot start again must not stop the watch."""
        self.close()
        try:
            self._start_server(site)
        except (InputError, RunError) as error:
            log.error("the site runs on with no review page until the next reload: %s", error)
        self._start_notifier(site)

    def close(self) -> None:
        self._parts.close()

    def _start_server(self, site: SiteSpec) -> None:
        from vedette.review.server import serve

        self._url = self._parts.enter_context(serve(self._store, site.name, site.review, live=True))

    def _start_notifier(self, site: SiteSpec) -> None:
        from vedette.notify.notifier import Notifier

        self._parts.enter_context(Notifier(self._store.alarms, site.name, site.notify, self._url))
