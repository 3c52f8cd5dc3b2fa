"""`vedette notify`: a test message to each of a site's targets."""

from pathlib import Path

from vedette.commands.console import show
from vedette.config.site_file import read_site
from vedette.errors import InputError, RunError
from vedette.notify.failures import NotDelivered
from vedette.notify.target import check_urls, targets_of
from vedette.wording import plural


def send_test_messages(path: Path) -> None:
    """Leaves the store alone, so it is safe beside a running site."""
    site = read_site(path)
    check_urls(site.notify, path)
    targets = targets_of(site.notify)
    if not targets:
        raise InputError(
            f"{path} has no targets; add URLs to [notify] (see docs/operate/notifications.md)"
        )
    failed = 0
    for target in targets:
        which = f"{target.name}, least severity {target.least}"
        try:
            target.sender.test(site.name)
        except NotDelivered as error:
            failed += 1
            show(f"{which}: did not arrive: {error}")
        else:
            show(f"{which}: arrived")
    if failed:
        raise RunError(
            f"the test message did not reach {failed} of {plural(len(targets), 'target')}"
        )
