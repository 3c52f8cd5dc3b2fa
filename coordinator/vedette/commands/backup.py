"""`vedette backup`."""

from pathlib import Path

from vedette.alarms.database import AlarmDatabase
from vedette.commands.console import Bar, show
from vedette.config.store_keys import open_store
from vedette.errors import InputError
from vedette.store.backup import copy_field
from vedette.store.layout import Store
from vedette.store.zone import save_site_zone, site_zone
from vedette.wording import plural


def back_up(folder: Path, out: Path) -> None:
    source, target = open_store(folder), Store(out)
    if out.exists() and (out.is_file() or any(out.iterdir())):
        raise InputError(f"{out} is not an empty folder; give a new one as --out")
    out.mkdir(parents=True, exist_ok=True)
    with AlarmDatabase(source.alarms) as database:
        database.copy_to(target.alarms)
    names, sizes = source.field_names(), list[int]()
    with Bar(len(names), "fields") as bar, AlarmDatabase(target.alarms) as database:
        for done, name in enumerate(names):
            bar.update(done, f"copying {name}")
            copy_field(source, target, name, sizes.append)
            list(database.intake.copy_events(target, name))
    save_site_zone(target, str(site_zone(source)))
    target.mark()  # last, so that a copy that was cut short does not pass for a store
    show(
        f"{out} holds {plural(len(names), 'field')}, {sum(sizes) / 1e6:,.1f} MB, and their alarms."
    )
