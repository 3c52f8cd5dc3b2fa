"""Which sensors a field reads when its hubs sleep, and so cannot be steered tick by tick."""

import numpy as np

from vedette.config.spec import FieldSpec
from vedette_models.arrays import Indices


class Rota:
    """Every sensor is read once in a `turn` of ticks. No tick exceeds any budget."""

    def __init__(self, spec: FieldSpec) -> None:
        active = spec.sensors.active
        names, self._hub = spec.sensors.hub_places
        sizes = dict(zip(names, np.bincount(self._hub[active], minlength=len(names)), strict=True))
        limits = [(len(active), spec.budget)]
        limits += [(sizes.get(hub, 0), most) for hub, most in spec.hub_budgets.items()]
        self.turn = int(max(-(-size // most) for size, most in limits))
        # Dealt out like cards, hub by hub, so that each hub's part is even too.
        dealt = active[np.argsort(self._hub[active], kind="stable")]
        self.cycle = [np.sort(dealt[phase :: self.turn]) for phase in range(self.turn)]

    def at(self, tick: int, chased: Indices) -> Indices:
        """The tick's sensors. `chased` ones take the places of up to half of their hub's."""
        plan = self.cycle[tick % self.turn]
        for hub in np.unique(self._hub[chased]):
            own = plan[self._hub[plan] == hub]
            wanted = np.setdiff1d(chased[self._hub[chased] == hub], own)
            # Different ones give way at each tick, so that none goes unread for long.
            spare = np.roll(np.setdiff1d(own, chased), tick)[: (len(own) + 1) // 2]
            count = min(len(wanted), len(spare))
            plan = np.union1d(np.setdiff1d(plan, spare[:count]), np.roll(wanted, tick)[:count])
        return plan


def span_end(tick: int, report_ticks: int) -> int:
    """The last tick of the span that holds `tick`. All of a field's hubs report then."""
    return (tick // report_ticks + 1) * report_ticks - 1
