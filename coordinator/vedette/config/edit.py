"""What an edit of site.toml means for a site that is running."""

from collections.abc import Mapping
from dataclasses import dataclass, fields, is_dataclass, replace
from typing import Any, Self

import numpy as np

from vedette.config.spec import FieldSpec, SiteSpec
from vedette.store.history import History

# The parts of a site that are set up once, by the keys that a user knows them by.
_SET_AT_START = {
    "name": "name",
    "store": "store, local or [s3]",
    "broker": "broker or its login",
    "embedded_port": "[embedded]",
    "embedded_access": "[embedded]",
    "ray": "ray",
}


@dataclass(frozen=True)
class Edit:
    site: SiteSpec  # as it is to run: edited, but for the keys that wait for a restart
    added: list[str]  # names of fields, as are the next two
    changed: list[str]
    removed: list[str]
    waiting: list[str]  # keys

    @classmethod
    def between(cls, running: SiteSpec, edited: SiteSpec) -> Self:
        kept = {part: getattr(running, part) for part in _SET_AT_START}
        # The broker's list of hubs holds the site's name too, which is reported by itself.
        access = replace(edited.embedded_access, site=running.embedded_access.site)
        edited = replace(edited, embedded_access=access)
        waiting = [
            key for part, key in _SET_AT_START.items() if getattr(edited, part) != kept[part]
        ]
        if edited.review.listen != running.review.listen:
            waiting.append("review.listen")
        review = edited.review.model_copy(update={"listen": running.review.listen})

        before = {spec.name: spec for spec in running.fields}
        after = {spec.name: spec for spec in edited.fields}
        same = {name: spec for name, spec in before.items() if _same(spec, after.get(name))}
        return cls(
            replace(edited, fields=tuple((after | same).values()), review=review, **kept),
            added=[name for name in after if name not in before],
            changed=[name for name in after if name in before and name not in same],
            removed=[name for name in before if name not in after],
            waiting=list(dict.fromkeys(waiting)),
        )

    @property
    def to_start(self) -> list[FieldSpec]:
        return [spec for spec in self.site.fields if spec.name in self.added + self.changed]


def _same(one: Any, other: Any) -> bool:
    """Compares every column and setting, so that one added later cannot be overlooked."""
    if type(one) is not type(other):
        return False
    if isinstance(one, History):
        return (one.digest, one.start_ms) == (other.digest, other.start_ms)
    if isinstance(one, np.ndarray):
        return np.array_equal(one, other, equal_nan=one.dtype.kind == "f")
    if isinstance(one, Mapping):
        return list(one) == list(other) and all(_same(one[key], other[key]) for key in one)
    if is_dataclass(one):
        return all(
            _same(getattr(one, part.name), getattr(other, part.name)) for part in fields(one)
        )
    return bool(one == other)
