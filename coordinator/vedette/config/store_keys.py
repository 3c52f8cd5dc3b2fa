"""The keys of site.toml that say where the store is, and finding a store from a user's path."""

from pathlib import Path
from typing import Any

from vedette.errors import InputError, blame
from vedette.store.backends.bucket import Bucket, Service
from vedette.store.backends.folder import Folder
from vedette.store.layout import Store, locate
from vedette_edge.toml_file import named_path, read_toml

SITE_FILE = "site.toml"
USUAL_STORE = "store"
_FIX = f"give a store's folder, a site's folder or its {SITE_FILE}"


def open_store(path: Path) -> Store:
    """An existing store, given its own folder, a site's config, or the folder of a site.toml.

    Only the store's keys are read from a config. So this is quick, needs none of the site's
    secrets, and works while the rest of the config is wrong.
    """
    if not path.exists():
        raise InputError(f"{path} is not a Vedette store: it does not exist; {_FIX}")
    if path.is_dir():
        if Store(path).alarms.exists() or not (path / SITE_FILE).is_file():
            return Store.open(path)
        path /= SITE_FILE
    store = site_store(path, _read_keys(path))
    if not store.exists():
        raise InputError(
            f"{path}: there is no store in {store.data} yet; `vedette run` makes it, "
            "or else mount it or correct `store`"
        )
    store.check_format()
    if not store.root.is_dir():
        raise InputError(
            f"{path}: {store.root}, which holds the alarms, is not on this machine; "
            "run this where the site runs, or correct `local`"
        )
    store.check_parts()
    return store


def site_store(path: Path, keys: dict[str, Any]) -> Store:
    """The store that the config at `path` names with these top-level keys. It need not exist."""
    text, local, s3 = keys.get("store", USUAL_STORE), keys.get("local"), keys.get("s3", {})
    with blame(f"{path}: store"):
        service = Service(s3.get("endpoint"), s3.get("instance_role", False))
        data = locate(text, service, path.parent)
        if not isinstance(data, Bucket):
            named_path(path.parent, text)
    if local and "://" in local:
        raise InputError(f"{path}: local is {local!r}; give a folder on this machine's disk")
    usual = USUAL_STORE if isinstance(data, Bucket) else text
    with blame(f"{path}: local"):
        root = named_path(path.parent, local or usual).absolute()
    return Store(root, None if data == Folder(root) else data)


def _read_keys(path: Path) -> dict[str, Any]:
    try:
        keys = read_toml(path) if path.suffix == ".toml" else {}
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}; give the store's own folder") from None
    except ValueError as error:
        raise InputError(f"{path}: {error}") from None
    if "fields" not in keys:
        raise InputError(f"{path} is not a Vedette store or a site's config; {_FIX}")
    _require(path, keys, {"store": str, "local": str, "s3": dict})
    _require(path, keys.get("s3", {}), {"endpoint": str, "instance_role": bool})
    return keys


def _require(path: Path, table: dict[str, Any], kinds: dict[str, type]) -> None:
    for key, kind in kinds.items():
        if key in table and not isinstance(table[key], kind):
            raise InputError(f"{path}: {key} has the wrong type; `vedette check` says more")
