"""The judges that see every tick, in their order."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vedette.alarms.alarm import Alarm
from vedette.live.judges.changes import ChangeJudge
from vedette.live.judges.health import Health
from vedette_models.arrays import Floats, Indices


class Observed(NamedTuple):
    """One closed tick."""

    tick: int
    planned: Indices
    sensors: Indices  # that gave a value
    values: Floats
    absent: Collection[str] = ()  # the hubs that were asked and sent nothing
    not_due: Sequence[int] = ()  # sensors that are well, but have reported nothing new


@dataclass
class Panel:
    health: Health
    changes: ChangeJudge | None  # None until there is a model
    steered: bool  # whether the field reads what the detector plans

    def judge(self, seen: Observed, offsets: Floats) -> tuple[Indices, list[Alarm]]:
        """The sensors whose readings were healthy, and the alarms that opened or changed."""
        tick, planned = seen.tick, seen.planned
        healthy, changed = self.health.check(
            tick, planned, seen.sensors, seen.values, seen.absent, seen.not_due
        )
        sensors, values = seen.sensors[healthy], seen.values[healthy]
        if self.changes is None:
            return sensors, changed
        # The threshold holds for the budget, and not for what is read beyond it.
        judged, size = (sensors, values), self.changes.plan_size
        if len(planned) > size:
            own = np.isin(sensors, self.changes.plan()) if self.steered else np.s_[:size]
            judged = sensors[own], values[own]
        changed = [self.changes.give_way_to(alarm) for alarm in changed]
        return sensors, changed + self.changes.observe(tick, *judged, offsets)
