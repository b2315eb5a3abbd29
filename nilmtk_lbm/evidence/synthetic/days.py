"""New days made from the training homes' parts, so that evidence learns from more homes than it was given.

A day is one home's unexplained load, appliances' runs from any home or from a simulator, and other loads
that belong to no appliance, all read through an imperfect meter. Homes without mains give runs too.
"""

from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np

from nilmtk_lbm.evidence.synthetic import supply
from nilmtk_lbm.evidence.synthetic.appliances import Simulator, simulator_of
from nilmtk_lbm.evidence.synthetic.distortion import stretched, with_varied_phases
from nilmtk_lbm.evidence.synthetic.draws import add_run, readings
from nilmtk_lbm.evidence.synthetic.other_loads import kinds_besides, other_loads, tumble_dryer
from nilmtk_lbm.evidence.synthetic.recordings import (
    LabelledDay,
    Recording,
    meter_gain,
    real_days,
    recording_of,
    run_bounds,
    unexplained_load,
)
from nilmtk_lbm.submeters import Home, Usage
from nilmtk_lbm.support import names
from nilmtk_lbm.support.arrays import Array
from nilmtk_lbm.support.names import Name

BARE_DAYS = 0.15  # the share whose other load is wholly simulated
REAL_DAYS = 0.1  # the share of the rest that are left as they were, in a home with `PLENTY_OF_DAYS`
PLENTY_OF_DAYS = 10
APPARENT_DAYS, SOLAR_DAYS = 0.25, 0.06  # the shares read as apparent power, and disturbed by solar panels
UNCHANGED = 0.45  # the chance that a recorded machine keeps its power and timing
POWER_SPREAD, TIME_SPREAD, REST_SPREAD = 0.14, 0.2, 0.25  # of the logs of the random factors
DRAWING_POWER = 0.3  # a home is drawn in proportion to this power of how much it has
# An appliance that seldom runs is shown up to this many times as often, and towards this many runs a day.
MOST_BOOST, BOOSTED_RATE = 2.5, 2.0
BUSY_TIMES, BUSY_SECONDS, BUSY_SHARE = 3, 3000, 0.6  # people use appliances together
RECORDED_OTHERS = 1.0  # how many of the recorded other loads a usual day has
DRYER_AFTER_WASH = 0.2  # the chance that a separate tumble dryer follows a wash


class Synthesiser:
    """Draws labelled days from `homes`, where `used` holds what each one's appliances did.

    `others` are recordings of machines that are none of those appliances, and are added to the other load.
    `boosts` make appliances run more often, by these factors, and so raise the odds that they are given.
    """

    def __init__(
        self,
        homes: Sequence[Home],
        used: Sequence[Mapping[Name, Usage]],
        period: int,
        seed: int,
        others: Sequence[Usage] = (),
        boosts: Mapping[Name, float] | None = None,
    ) -> None:
        self.period, self._steps = period, 86400 // period
        self._boosts = boosts or {}
        self._random = np.random.default_rng(seed)
        self._real: list[list[tuple[LabelledDay, Array]]] = []  # each home's days, and their unexplained load
        self._recordings: dict[Name, list[Recording]] = {}
        for home, usage in zip(homes, used, strict=True):
            usage = dict(sorted(usage.items(), key=lambda item: repr(item[0])))
            gains = {name: meter_gain(home.mains, appliance.days) for name, appliance in usage.items()}
            if days := [(day, unexplained_load(day, gains)) for day in real_days(home, usage)]:
                self._real.append(days)
            for name, appliance in usage.items():
                if recording := recording_of(appliance, period, gains[name]):
                    self._recordings.setdefault(name, []).append(recording)
        self._others = [recording for usage in others if (recording := recording_of(usage, period))]
        self._other_kinds = kinds_besides(self._recordings)
        self._simulators = {name: simulator_of(name) for name in self._recordings}
        separate_dryer = any(names.is_a(name, "tumble dryer") for name in self._recordings)
        self._washers = [
            n for n in self._recordings if names.is_a(n, "washing machine") and not separate_dryer
        ]
        self._busy = np.zeros(BUSY_TIMES)

    def day(self) -> LabelledDay:
        random = self._random
        self._busy = random.uniform(0, 86400, BUSY_TIMES)
        if self._real and random.random() >= BARE_DAYS:
            days = self._real[self._pick([len(days) for days in self._real])]
            real, rest = days[random.integers(len(days))]
            if random.random() < REAL_DAYS * min(len(days) / PLENTY_OF_DAYS, 1):
                return real
            # An appliance that this home did not meter may be in the rest, so the day cannot teach it.
            others = self._other_load(random.exponential())
            return self._composed(self._varied(rest) + others, real.metered)
        standby = random.uniform(30, 400) + random.normal(0, random.uniform(0.5, 6), self._steps)
        return self._composed(standby + self._other_load(2 * random.exponential()), list(self._recordings))

    @property
    def unexplained(self) -> list[list[tuple[Array, list[Name]]]]:
        """For each home with mains, each day's load that no submeter saw, and the appliances taken out."""
        return [[(rest, day.metered) for day, rest in days] for days in self._real]

    def machine(self, name: Name) -> Callable[[], Array]:
        """A random machine of this type. Each call gives a run's watts, or about a day's if it cycles."""
        return self._machine(self._recording(name), self._simulators[name])

    def _composed(self, rest: Array, appliances: Sequence[Name]) -> LabelledDay:
        """A day of these appliances, on top of the other load `rest`."""
        random, truth, gains = self._random, {}, {}
        for name in filter(self._recordings.__contains__, appliances):
            recording = self._recording(name)
            machine = self._machine(recording, self._simulators[name])
            truth[name] = (
                self._cycling(machine) if recording.cycles else self._runs(machine, self._rate(name))
            )
            gains[name] = recording.gain
            if name in self._washers:
                rest = rest + self._dryers_after(truth[name])
        if random.random() < APPARENT_DAYS:
            mains = supply.apparent_power(rest, list(truth.values()), random)
        else:
            mains = sum((gains[name] * load for name, load in truth.items()), rest)
        if random.random() < SOLAR_DAYS:
            mains = mains + supply.solar_residue(self.period, random)
        return LabelledDay(np.maximum(mains * supply.voltage_factor(self.period, random), 0), truth)

    def _varied(self, rest: Array) -> Array:
        """An unexplained load at another pace, time and size, and sometimes backwards."""
        random = self._random
        rest = stretched(rest, np.exp(random.normal(0, TIME_SPREAD)), 0)[:-3] if len(rest) > 8 else rest
        rest = np.resize(np.roll(rest, random.integers(len(rest))), self._steps)
        return rest[:: -1 if random.random() < 0.3 else 1] * np.exp(random.normal(0, REST_SPREAD))

    def _other_load(self, amount: float) -> Array:
        random = self._random
        load = other_loads(amount, self.period, self._when, random, self._other_kinds)
        for _ in range(random.poisson(RECORDED_OTHERS * amount) if self._others else 0):
            recording = self._others[random.integers(len(self._others))]
            machine = self._machine(recording, None)
            load += self._cycling(machine) if recording.cycles else self._runs(machine, recording.rate)
        return load

    def _dryers_after(self, washer: Array) -> Array:
        random, load = self._random, np.zeros(self._steps)
        for _, end in run_bounds(washer, self.period):
            if random.random() < DRYER_AFTER_WASH:
                start = end + int(random.exponential(1800) / self.period)
                add_run(load, readings(tumble_dryer(random), self.period, random), start)
        return load

    def _rate(self, name: Name) -> float:
        """The appliance's mean runs in a synthetic day."""
        rate = sum(recording.rate for recording in self._recordings[name]) / len(self._recordings[name])
        boosted = max(rate, min(MOST_BOOST * rate, BOOSTED_RATE))
        return boosted * self._boosts.get(name, 1)

    def _runs(self, machine: Callable[[], Array], rate: float) -> Array:
        """A day with about `rate` runs; one that would overlap another is dropped."""
        load = np.zeros(self._steps)
        for _ in range(self._random.poisson(rate)):
            run = machine()[: self._steps]
            at = (self._when() + np.arange(len(run))) % self._steps
            if not load[at].any():
                load[at] = run
        return load

    def _cycling(self, machine: Callable[[], Array]) -> Array:
        day = machine()
        return np.resize(np.roll(day, self._random.integers(len(day))), self._steps)

    def _when(self) -> int:
        """A step for a run to start at."""
        random = self._random
        if random.random() >= BUSY_SHARE:
            return int(random.integers(self._steps))
        return int(random.normal(self._busy[random.integers(BUSY_TIMES)], BUSY_SECONDS) / self.period)

    def _recording(self, name: Name) -> Recording:
        recordings = self._recordings[name]
        return recordings[self._pick([len(recording.pieces) for recording in recordings])]

    def _pick(self, sizes: list[int]) -> int:
        totals = np.cumsum(np.array(sizes) ** DRAWING_POWER)
        return int(totals.searchsorted(self._random.random() * totals[-1]))

    def _machine(self, recording: Recording, simulator: Simulator | None) -> Callable[[], Array]:
        """The recorded machine as it was, or distorted, or a simulated one of about its power."""
        random = self._random
        if simulator and simulator.suits(recording) and random.random() < simulator.share:
            watts = simulator.full_watts(recording, random)
            return lambda: readings(simulator.phases(watts, random), self.period, random)
        distorted = random.random() >= UNCHANGED
        scale = np.exp(distorted * POWER_SPREAD * np.clip(random.standard_t(5), -4, 4))
        return partial(self._replayed, recording, distorted, scale)

    def _replayed(self, recording: Recording, distorted: bool, scale: float) -> Array:
        random = self._random
        piece = recording.pieces[random.integers(len(recording.pieces))]
        if not recording.cycles:
            piece = with_varied_phases(piece, self.period, random) if distorted else piece
            piece = np.concatenate([[0], piece, [0]])
        spread = distorted * TIME_SPREAD * (1.5 if recording.cycles else 1)
        return scale * stretched(piece, np.exp(random.normal(0, spread)), random.random())
