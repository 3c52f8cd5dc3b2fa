"""Where things are in a store, and which format they are in."""

import json
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Self

from vedette.errors import InputError
from vedette.store.backends.bucket import SCHEME, Bucket, Service
from vedette.store.backends.folder import Folder
from vedette.store.backends.place import Place

FORMAT = 2
# When a store is in two parts, each has a signpost to the other.
_TO_DATA, _TO_ROOT = "store.json", "local.json"


@dataclass(frozen=True)
class Store:
    """What a site keeps. Workers use only `data`, which is in `root` unless it is `elsewhere`."""

    root: Path  # on the coordinator's own disk
    elsewhere: Place | None = None

    @classmethod
    def open(cls, root: Path) -> Self:
        """An existing store, by either of its parts, in a format that this version can read."""
        store = cls(root.absolute())
        try:
            if signpost := (Folder(root) / _TO_DATA).read():
                saved = json.loads(signpost)
                store = cls(store.root, locate(saved["store"], Service(**saved["s3"]), root))
            elif local := store._local():
                if not (local / _TO_DATA).exists():
                    raise InputError(f"{root} keeps its alarms in {local}; open that, on its host")
                store = cls(local, Folder(store.root))
        except (ValueError, KeyError, TypeError):
            raise InputError(f"{root}: {_TO_DATA} or {_TO_ROOT} is not Vedette's") from None
        store.check_format()
        return store

    def prepared(self) -> Self:
        """This store, made if there is none."""
        store = replace(self, root=self.root.absolute())
        try:
            self.check_parts()
            # Files of an older format are read as they are, and replaced as the site goes on.
            if not store.exists() or store.check_format() < FORMAT:
                store.mark()
            store._put_up_signposts()
        except OSError as error:
            raise InputError(
                f"cannot make a store in {self.data} ({error.strerror or error}); "
                "allow it, or choose another place"
            ) from None
        return store

    def mark(self) -> None:
        """Make it a store of the current format."""
        group = {"zarr_format": 3, "node_type": "group", "attributes": {"vedette_format": FORMAT}}
        self._marker.write(json.dumps(group, indent=2).encode())

    def exists(self) -> bool:
        return self._marker.stamp() is not None

    def check_format(self) -> int:
        """Returns the format, if this version can read it."""
        try:
            version = json.loads(self._marker.read() or b"")["attributes"]["vedette_format"]
        except (ValueError, KeyError, TypeError):
            raise InputError(
                f"{self.data} is not a Vedette store; give the folder that holds alarms.db "
                "or site.toml"
            ) from None
        if version > FORMAT:
            raise InputError(
                f"{self.data} is in store format {version}, and this Vedette reads up to "
                f"{FORMAT}; upgrade Vedette"
            )
        return int(version)

    def check_parts(self) -> None:
        """Refuses to go on with one part of a store as if the other had never been."""
        if not self.exists():
            if self.alarms.exists():
                raise InputError(
                    f"{self.data} holds no readings, but {self.alarms} exists; mount or restore "
                    "the store, or move that file away to start afresh"
                )
        elif not self.alarms.exists():
            if self.elsewhere and (self.data / self.alarms.name).stamp():
                raise InputError(f"{self.data} holds the site's alarms.db; move it to {self.root}")
            if (local := self._local()) and local != self.root.absolute():
                raise InputError(
                    f"{self.data} keeps its alarms in {local}; set `local` to that or move them to "
                    f"{self.root}, or if they are lost delete {self.data / _TO_ROOT}"
                )

    @property
    def data(self) -> Place:
        return self.elsewhere or Folder(self.root)

    @property
    def readings(self) -> Place:
        return self.data / "readings.zarr"

    @property
    def alarms(self) -> Path:
        return self.root / "alarms.db"

    @property
    def lock(self) -> Place:
        return self.data / "lock"

    def field(self, name: str) -> Place:
        """The folder for all of a field that is not an array."""
        return self.data / "fields" / name

    def field_names(self, only: str | None = None) -> list[str]:
        """Every field, or just the one that a user asked for."""
        folders = (self.data / "fields").names()
        names = [name for name in folders if (self.field(name) / "field.json").stamp()]
        if only is not None and only not in names:
            raise InputError(f"{self.data} has no field {only!r}; use one of {', '.join(names)}")
        return names if only is None else [only]

    def claimed(self, field: str) -> Self:
        """The store as the field's one writer sees it."""
        if not self.exists():  # or a new store would be begun under an empty mount point
            raise FileNotFoundError(f"{self.data} is not there")
        return replace(self, elsewhere=self.data.claimed(f"fields/{field}/writer"))

    @property
    def _marker(self) -> Place:
        return self.readings / "zarr.json"

    def _local(self) -> Path | None:
        signpost = (self.data / _TO_ROOT).read()
        return Path(json.loads(signpost)["local"]) if signpost else None

    def _put_up_signposts(self) -> None:
        to_data, to_root = Folder(self.root) / _TO_DATA, self.data / _TO_ROOT
        if self.elsewhere:
            service = self.data.service if isinstance(self.data, Bucket) else Service()
            to_data.write(json.dumps({"store": str(self.data), "s3": asdict(service)}).encode())
            to_root.write(json.dumps({"local": str(self.root)}).encode())
        else:
            to_data.delete()
            to_root.delete()


def locate(text: str, service: Service, base: Path) -> Place:
    """A bucket's URL, or a folder relative to `base`. Raises ValueError."""
    if text.startswith(SCHEME):
        return Bucket.at(text, service)
    if "://" in text:
        raise ValueError(f"{text!r} is neither a folder nor {SCHEME}BUCKET/FOLDER; write one")
    return Folder((base / text).absolute())
