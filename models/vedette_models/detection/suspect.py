"""One sensor in an episode: how far off it is, and whether it has recovered or settled."""

import math
from dataclasses import dataclass

# Departures here are in units of how far the sensor is off as a rule, except where said.
# A sensor has recovered when two sums that grow only on normal readings both reach CALM.
CALM = 8.0
LEVEL_SLACK = (0.5, 2.0)  # half of its departure, within these bounds, is the most that is normal
NOISE_SLACK, NOISE_CAP = 2.0, 16.0  # squared departures
OFF = 2.0  # a reading this far off shows the fault
CONFIRMING = 3  # such readings, which settle the side on which the sensor is off
# Running means are over about so many readings: a quick one, and a slow one for the size.
QUICK, SLOW = 6, 32
STEP_FOLLOWED, DRIFT_FOLLOWED = 12, 3  # likewise, for the level from which it is judged again
MIN_SETTLED_READINGS = 6
NO_RANGE = 1e30  # stands for infinity, which JSON lacks
LEVEL_ERROR = 0.5  # of the new level from which a sensor is judged
TREND = 0.25  # the share of its level by which a sensor that has settled may still be moving


@dataclass
class Suspect:
    sensor: int
    size: float  # in its unit
    departure: float  # its mean while the fault showed
    sudden: bool = True  # whether its change came at once
    base: float = 0.0  # in noise deviations: the level that it had before this episode
    base_size: float = 0.0  # the same in its unit
    held: bool = True  # left out of the detector
    level: float = 0.0  # in noise deviations: the new level from which it is judged once it is not
    recovered: bool = False
    off_readings: int = 0  # since it was named
    level_calm: float = 0.0
    noise_calm: float = 0.0
    # In noise deviations, over all of its readings since it was last named:
    readings: int = 0
    latest: float = 0.0
    quick: float = 0.0
    slow: float = 0.0
    variance: float = 0.0  # about `quick`
    usual: float = 1.0  # how far it is off as a rule
    low: float = NO_RANGE  # the range of its departures while held, in the whole episode
    high: float = -NO_RANGE
    # The last value that showed the fault, and how many in a row have been much the same.
    value: float = 0.0
    repeats: int = 0

    def take(self, far: float, usual: float, size: float, value: float) -> None:
        """One reading: how far off in noise deviations, and as a rule; then in its unit."""
        self._average(far, usual)
        # It may go back to its level before this episode, or be mended altogether.
        departure = min(far - self.base, far, key=abs) / usual
        size -= self.base_size
        same = abs(value - self.value) < abs(self.size) / 4
        if abs(departure) > OFF:
            self.off_readings += 1
            self.value, self.repeats = value, self.repeats + 1 if same else 0
            if self.off_readings == CONFIRMING and self._named_on_wrong_side(departure):
                self.size, self.departure = size, departure
            if departure * self.departure > 0:
                self.size += (size - self.size) / min(self.off_readings + 1, SLOW)
        elif same and self.repeats >= QUICK:
            return  # a dead machine looks well at night, which says nothing of its recovery
        if self.level_calm < CALM / 4 and departure * self.departure > 0:  # it is not recovering
            self.departure += (departure - self.departure) / min(self.off_readings + 1, SLOW)
        slack = min(max(abs(self.departure) / 2, LEVEL_SLACK[0]), LEVEL_SLACK[1])
        towards = departure * math.copysign(1, self.departure)
        self.level_calm = _bounded(self.level_calm + min(slack - towards, 2 * slack))
        self.noise_calm = _bounded(self.noise_calm + NOISE_SLACK - min(departure**2, NOISE_CAP))
        self.recovered = min(self.level_calm, self.noise_calm) >= CALM

    def named_again(self) -> None:
        self.held, self.recovered = True, False
        self.readings, self.level_calm, self.noise_calm = 0, 0.0, 0.0

    @property
    def settled(self) -> bool:
        """Whether its level has stopped changing."""
        noise = max(self.usual, math.sqrt(self.variance))
        trend = abs(self.quick - self.slow)
        return self.readings >= MIN_SETTLED_READINGS and trend < max(noise, TREND * abs(self.quick))

    @property
    def new_level(self) -> float:
        """The slow mean has less noise, but lags behind a level that has moved."""
        return self.slow if abs(self.quick - self.slow) < self.usual else self.quick

    @property
    def extra_noise(self) -> float:
        """The variance to allow it once it is judged again. Its level lags behind a drift."""
        drifting = not (self.sudden and self.settled)
        return self._scatter + (OFF * self.usual if drifting else LEVEL_ERROR * self.usual) ** 2

    @property
    def _scatter(self) -> float:
        """The variance that its fault has added."""
        return max(self.variance - (OFF * self.usual) ** 2 / 2, 0.0)

    def explains(self, sudden: bool) -> bool:
        """Whether its latest departure is this fault again, or its end, and not a further one."""
        far, margin = self.latest, OFF * self.usual
        if min(abs(far), abs(far - self.base)) < max(2 * margin, abs(self.level - self.base) / 4):
            return True
        if not (self.sudden or sudden):  # a drift goes on, or comes back
            return True
        swings = self.high - self.low > max(4 * margin, abs(self.high + self.low) / 4)
        if swings and self.low - margin < far < self.high + margin:
            return True  # a fault that comes and goes
        return not sudden and abs(far - self.level) < margin + OFF * math.sqrt(self._scatter)

    def _named_on_wrong_side(self, departure: float) -> bool:
        """When peers move first, they drag the background, and a sensor that follows them may be
        named for lagging behind. Its own readings since then show the side that it is really on.
        """
        side, mean = math.copysign(1, self.departure), (self.slow - self.base) / self.usual
        return max(departure * side, mean * side) < -OFF

    def _average(self, far: float, usual: float) -> None:
        if self.readings:
            self.variance += ((far - self.quick) ** 2 - self.variance) / min(self.readings, SLOW)
        self.readings, self.latest = self.readings + 1, far
        self.quick += (far - self.quick) / min(self.readings, QUICK)
        self.slow += (far - self.slow) / min(self.readings, SLOW)
        self.usual += (usual - self.usual) / min(self.readings, SLOW)
        if self.held:
            self.low, self.high = min(self.low, far), max(self.high, far)
        else:  # a drift must not pull the background, and put the blame on other sensors
            pull = min(max(far - self.level, -OFF * usual), OFF * usual)
            self.level += pull / (STEP_FOLLOWED if self.sudden else DRIFT_FOLLOWED)


def _bounded(calm: float) -> float:
    return min(max(calm, 0.0), CALM)
