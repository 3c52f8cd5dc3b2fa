"""From the detector's trips to episodes: one for each fault, from its start to its end.

The sensors that a trip names are held: read in their turn, and left out of the evidence, so that
a fault neither takes the budget nor disturbs the background. One that recovers is released. One
that stays off is judged again from its new level, and its episode is then standing. So no sensor
is held for long, and no episode hides a later fault.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from vedette_models.arrays import Floats, Indices
from vedette_models.detection.episode import HOLD_TURNS, Episode, OpenEpisode
from vedette_models.detection.novelty import EVIDENCE_KINDS, FIELD
from vedette_models.detection.steerable import Steerable
from vedette_models.detection.suspect import NO_RANGE, Suspect
from vedette_models.detection.suspects import Suspects
from vedette_models.jit import kernel

# Times are in turns: the ticks that a rotation takes to read every sensor once.
MIN_TURN = 2.0
MAX_GATHER_TURNS = 250  # from an episode's start; after that, any trip gets one of its own
LEADERS = 3  # a later trip at one of its most suspect sensors is the same fault coming back
QUIET_TURNS = 4  # with every sensor recovered, before an episode clears
# An episode is told again at growing intervals up to this, and then only if its size has changed
# by this share.
REVIEW_TURNS, CHANGING = 50, 0.12
MAX_RELAPSES = 8  # each time that a recovered sensor trips again, the quiet must be as long again

# Each kind of evidence follows its own rate of episodes. Its leeway goes up by this much for each,
# and down by as much over its share of the promise. It is bounded, since some episodes are real.
# A move of the whole field most often is, so that kind follows slowly.
FOLLOWING, LEEWAY_BOUNDS = np.where(np.arange(EVIDENCE_KINDS) == FIELD, 0.03, 0.4), (0.8, 2.5)
GROUP_TOLERANCE = 0.03  # how much more a quantity's sensors may do after each of their episodes
REPEAT_TOLERANCE = 1.25  # how much more a sensor may do after each episode that it begins
FALSE_TOLERANCE = 1.3  # how much more a sensor may do once its alarm has been closed as false
FALSE_EPISODES = 16  # what a move of the whole field then counts as, beyond the one


class Episodes:
    """`arl0` is the promised number of ticks between false alarms. Ticks here are the field's own;
    the detector, which must know the time of day, counts from `first` ticks earlier.
    """

    def __init__(
        self, detector: Steerable, arl0: float, state: dict[str, Any] | None = None, first: int = 0
    ) -> None:
        self.detector, self._arl0 = detector, arl0
        self._first = first
        self.statistic = math.nan  # at the last tick
        self._turn = max(detector.turn, MIN_TURN)
        saved = state or {}
        self._open = [OpenEpisode.from_record(episode) for episode in saved.get("open", [])]

    def state(self) -> dict[str, Any]:
        """Plain values that JSON can hold. The detector's state is separate."""
        return {"open": [episode.to_record() for episode in self._open]}

    def update(self, sensors: Indices, values: Floats, tick: int) -> list[Episode]:
        """Close a tick. Returns the episodes that opened, changed or cleared."""
        read, deviations, statistic, suspects = self.detector.judge(
            sensors, values, tick, self._first
        )
        self.statistic = statistic if len(sensors) else math.nan
        changed = []
        if self._open:
            self._follow(read, deviations, sensors, values)
            changed = [told for one in self._open[:] if (told := self._review(one, tick))]
        if suspects:
            self.detector.after_alarm()
            if len(suspects.sensors):
                changed += [episode.told() for episode in self._trip(suspects, tick)]
        elif len(read):
            self._count(-1 / self._arl0 / EVIDENCE_KINDS)
        return changed

    def off(self) -> dict[int, float]:
        """The sensors that are still off, and by how much."""
        own = (s for episode in self._open for s in episode.suspects.values())
        moved = (s for episode in self._open for s in episode.moved.values())
        sizes = {s.sensor: s.size for s in moved if not s.recovered}
        return sizes | {s.sensor: s.base_size + s.size for s in own if not s.recovered}

    def drop(self, started: int) -> None:
        """End an episode at once, and judge its sensors as before it."""
        (episode,) = (episode for episode in self._open if episode.started == started)
        self._open.remove(episode)
        for suspect in episode.suspects.values():
            if not suspect.recovered:
                self._release(suspect.sensor)

    def hear_verdict(self, real: bool, sensors: Indices, sizes: Floats, whole_field: bool) -> None:
        """A person has closed an alarm on these sensors, which had moved by `sizes`."""
        if whole_field:
            self._count(-1 if real else FALSE_EPISODES, FIELD)
        elif real:  # so it must not count as a false alarm, as it has so far
            self._count(-1 / EVIDENCE_KINDS)
            self.detector.tolerate(sensors, 1 / REPEAT_TOLERANCE)
        else:
            self.detector.tolerate(sensors, FALSE_TOLERANCE)
            self.detector.accept(sensors, sizes)

    def carry_on(self, detector: Steerable) -> None:
        """Go on with a detector whose baseline has been refitted, and keep the evidence."""
        moved = detector.take_over(self.detector)
        for suspect in (s for episode in self._open for s in episode.moved.values()):
            suspect.base -= float(moved[suspect.sensor])
        self.detector = detector

    def measure_again(self) -> None:
        """For a detector that starts afresh, with another baseline than the episodes began with."""
        for episode in self._open:
            for suspect in (s for s in episode.suspects.values() if not s.recovered):
                suspect.named_again()
                suspect.base, suspect.low, suspect.high = 0.0, NO_RANGE, -NO_RANGE
                self.detector.hold(suspect.sensor)

    def _count(self, episodes: float, kind: int | None = None) -> None:
        """For one kind of evidence, or for all."""
        _follow_rate(self.detector.leeway, -1 if kind is None else kind, float(episodes))

    def _latest(self, sensor: int) -> tuple[OpenEpisode, Suspect] | None:
        """The newest episode in which the sensor is still off. It alone follows the sensor."""
        for episode in reversed(self._open):
            if (suspect := episode.suspects.get(sensor)) and not suspect.recovered:
                return episode, suspect
        return None

    def _release(self, sensor: int) -> None:
        """Judge the sensor as normal, unless an earlier fault of it still stands."""
        if earlier := self._latest(sensor):
            self._hold_again(earlier[1])
        else:
            self.detector.release(sensor)

    def _follow(self, read: Indices, deviations: Floats, given: Indices, readings: Floats) -> None:
        """Give each suspect its reading. `given` are all that answered, and `read` the usable."""
        listed = np.zeros(self.detector.baseline.sensor_count, bool)
        listed[[s for one in self._open for s in (*one.suspects, *one.moved)]] = True
        answers, usable = listed[given], listed[read]
        values = dict(zip(given[answers].tolist(), readings[answers].tolist(), strict=True))
        read, deviations = read[usable], deviations[usable]
        sensors = read.tolist()
        own = {
            s: one
            for e in self._open
            for s in e.suspects.keys() & values.keys()
            if not (one := e.suspects[s]).recovered
        }
        groups = [(own, False)] + [
            (
                {s: e.moved[s] for s in e.moved.keys() & values.keys() if not e.moved[s].recovered},
                True,
            )
            for e in self._open
        ]
        for suspects, from_routine in groups:
            if not (places := [i for i, sensor in enumerate(sensors) if sensor in suspects]):
                continue
            chosen = [suspects[sensors[i]] for i in places]
            levels = np.array([suspect.base for suspect in chosen]) if from_routine else None
            found = self.detector.departures(read[places], deviations[places], levels)
            for suspect, far, usual, size in zip(chosen, *(p.tolist() for p in found), strict=True):
                if from_routine:
                    suspect.take(far + suspect.base, usual, size, values[suspect.sensor])
                else:
                    suspect.take(far, usual, size, values[suspect.sensor])
                    self._hold_or_release(suspect)

    def _hold_or_release(self, suspect: Suspect) -> None:
        least, most = HOLD_TURNS  # a held sensor is read once a turn
        if suspect.recovered:
            suspect.held = False
            self._release(suspect.sensor)
        elif suspect.held and suspect.readings >= (least if suspect.settled else most):
            suspect.held = False
            suspect.level = suspect.new_level
            self.detector.release(suspect.sensor, suspect.level, suspect.extra_noise)
        elif not suspect.held:
            self.detector.set_level(suspect.sensor, suspect.level)

    def _review(self, episode: OpenEpisode, tick: int) -> Episode | None:
        """The episode, if it has cleared or begun to stand, or if its sizes are due again."""
        if episode.recovered:
            if tick - episode.busy > QUIET_TURNS * self._turn * (1 + episode.relapses):
                self._open.remove(episode)
                return episode.told(cleared=True)
            return None
        episode.busy = tick
        due, was = tick >= episode.review, episode.standing
        if due:
            age, size = tick - episode.started, episode.told().sizes[0]
            episode.review = tick + min(2 * age, REVIEW_TURNS * self._turn)
            episode.changing = abs(size - episode.size) > CHANGING * abs(size)
            due = episode.changing or age < REVIEW_TURNS * self._turn
            episode.size = size if due else episode.size
            episode.standing &= not episode.changing
        if not (episode.standing or episode.changing):
            off = [suspect for suspect in episode.suspects.values() if not suspect.recovered]
            lasted = tick - episode.grew >= HOLD_TURNS[0] * self._turn
            episode.standing = lasted and not any(suspect.held for suspect in off)
        return episode.told() if due or episode.standing != was else None

    def _trip(self, suspects: Suspects, tick: int) -> list[OpenEpisode]:
        """Give each named sensor to an episode, and return those episodes."""
        touched, fresh = {}, []
        for new in self._named(suspects):
            if not suspects.whole_field and (earlier := self._latest(new.sensor)):
                episode, old = earlier
                if old.held or old.explains(new.sudden):
                    self._hold_again(old)
                    touched[episode.started] = episode
                    continue
                new.base, new.base_size = old.level, old.base_size + old.size
            fresh.append(new)
        # When a known fault leads, the rest may only look off because of it. Or they trip again.
        if fresh and fresh[0].sensor == suspects.sensors[0]:
            related = self._related(fresh, tick, suspects.whole_field)
            episode = related or self._begin(suspects, tick)
            self._join(episode, fresh, tick, suspects.whole_field)
            touched[episode.started] = episode
        return list(touched.values())

    def _named(self, suspects: Suspects) -> list[Suspect]:
        levels = suspects.normal if suspects.whole_field else None
        now = suspects.normal + suspects.changes
        usual = self.detector.departures(suspects.sensors, now, levels).scale
        base = suspects.normal * suspects.whole_field
        sizes, departures = self.detector.sizes(suspects), suspects.changes / usual
        columns = (suspects.sensors, sizes, departures, suspects.sudden, base, usual)
        rows = zip(*(column.tolist() for column in columns), strict=True)
        return [replace(Suspect(*row), usual=scale) for *row, scale in rows]

    def _hold_again(self, suspect: Suspect) -> None:
        suspect.named_again()
        self.detector.hold(suspect.sensor)

    def _begin(self, suspects: Suspects, tick: int) -> OpenEpisode:
        self._open.append(OpenEpisode(tick, grew=tick, busy=tick, review=tick + 2 * self._turn))
        if suspects.whole_field:
            self._count(1, self.detector.strongest)
        else:
            # It counts against the whole field only as far as its own quantity is the field.
            groups = self.detector.baseline.groups
            alike = groups == groups[suspects.sensors[0]]
            self._count(alike.mean(), self.detector.strongest)
            self.detector.tolerate(np.flatnonzero(alike), 1 + GROUP_TOLERANCE * (1 - alike.mean()))
            self.detector.tolerate(suspects.sensors, REPEAT_TOLERANCE)
        return self._open[-1]

    def _join(
        self, episode: OpenEpisode, named: list[Suspect], tick: int, whole_field: bool
    ) -> None:
        episode.grew = episode.busy = tick
        episode.standing = False
        listed = episode.moved if whole_field else episode.suspects
        relapsed = False
        for new in named:
            if old := listed.get(new.sensor):
                relapsed |= old.recovered and not whole_field
                old.named_again()
            else:
                listed[new.sensor] = new
            if not whole_field:
                self.detector.hold(new.sensor)
        episode.relapses = min(episode.relapses + relapsed, MAX_RELAPSES)

    def _related(self, named: list[Suspect], tick: int, whole_field: bool) -> OpenEpisode | None:
        """The episode whose fault this is: one that is still gathering, or that has come back."""
        turns = {one.started: (tick - one.grew) / self._turn for one in self._open}
        candidates = [
            episode
            for episode in reversed(self._open)
            if not (whole_field and episode.dwarfed_by(named, turns[episode.started]))
        ]
        groups, first = self.detector.baseline.groups, named[0]
        for episode in candidates:
            if self._young(episode, tick) and episode.gathers(
                first, turns[episode.started], groups
            ):
                return episode
        sensors = np.array([suspect.sensor for suspect in named])
        for episode in candidates:
            # The faint edge of a standing patch takes long to show.
            fringe = self._young(episode, tick) and not (
                first.sudden or first.sensor in episode.suspects
            )
            if whole_field:
                moved = episode.moved
                back = [
                    new.size * moved[new.sensor].size < 0 for new in named if new.sensor in moved
                ]
                if sum(back) > len(named) / 2:
                    return episode
            elif episode.suspects and (episode.recovered or not episode.standing or fringe):
                leaders = np.array(episode.told().sensors[:LEADERS])
                if self.detector.share_a_pattern(sensors, leaders):
                    return episode
        return None

    def _young(self, episode: OpenEpisode, tick: int) -> bool:
        return tick - episode.started <= MAX_GATHER_TURNS * self._turn


@kernel
def _follow_rate(leeway: Floats, only: int, episodes: float) -> None:
    """For the kind of evidence `only`, or for all if that is negative."""
    least, most = LEEWAY_BOUNDS
    for kind in range(EVIDENCE_KINDS):
        if only < 0 or kind == only:
            leeway[kind] = min(max(leeway[kind] + FOLLOWING[kind] * episodes, least), most)
