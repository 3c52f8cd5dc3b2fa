"""Where things are in a store, and which format they are in."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from vedette.errors import InputError

FORMAT = 1


@dataclass(frozen=True)
class Store:
    """A site's folder."""

    root: Path

    @classmethod
    def open(cls, root: Path) -> Self:
        """An existing store, in a format that this version can read."""
        store = cls(root.absolute())
        try:
            version = json.loads(store._marker.read_bytes())["attributes"]["vedette_format"]
        except (OSError, ValueError, KeyError):
            raise InputError(
                f"{root} is not a Vedette store; give the folder that holds readings.zarr"
            ) from None
        if version > FORMAT:
            raise InputError(
                f"{root} is in store format {version}, and this Vedette reads up to {FORMAT}; "
                "upgrade Vedette"
            )
        return store

    @classmethod
    def open_or_create(cls, root: Path) -> Self:
        from vedette.store.files import write_durably  # loads zarr, which listing alarms need not

        store = cls(root.absolute())
        if not store.exists():
            group = {
                "zarr_format": 3,
                "node_type": "group",
                "attributes": {"vedette_format": FORMAT},
            }
            try:
                write_durably(store._marker, json.dumps(group, indent=2).encode())
            except OSError as error:
                raise InputError(
                    f"cannot make a store in {root} ({error.strerror}); choose another folder"
                ) from None
        return cls.open(root)

    def exists(self) -> bool:
        return self._marker.exists()

    @property
    def readings(self) -> Path:
        return self.root / "readings.zarr"

    @property
    def alarms(self) -> Path:
        return self.root / "alarms.db"

    @property
    def lock(self) -> Path:
        return self.root / "lock"

    def field(self, name: str) -> Path:
        """The folder for all of a field that is not an array."""
        return self.root / "fields" / name

    def field_names(self, only: str | None = None) -> list[str]:
        """Every field, or just the one that a user asked for."""
        names = sorted(path.parent.name for path in self.root.glob("fields/*/field.json"))
        if only is not None and only not in names:
            raise InputError(f"{self.root} has no field {only!r}; use one of {', '.join(names)}")
        return names if only is None else [only]

    @property
    def _marker(self) -> Path:
        return self.readings / "zarr.json"
