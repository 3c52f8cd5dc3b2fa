"""Where a hub's numbers come from. Each module here is one `type` of source in hub.toml."""

from collections.abc import Mapping, Sequence
from typing import Protocol


class Source(Protocol):
    @property
    def sensors(self) -> Sequence[str]:
        """The sensors that this source can read."""

    def read(self, sensors: Sequence[str], tick: int) -> Mapping[str, float | str]:
        """Read just these sensors. Each gets a number, or the reason why there is none."""
