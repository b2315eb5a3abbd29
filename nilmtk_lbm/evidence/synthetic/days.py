"""New days made from the training homes' parts, so that evidence learns from more homes than it was given.

A day is one home's unexplained load, appliance runs from any home or simulated, and simulated loads
that belong to no appliance. Homes without mains give runs like any other.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from nilmtk_lbm.evidence.synthetic.appliances import Simulator, simulator_of
from nilmtk_lbm.evidence.synthetic.distortion import stretched, with_varied_phases
from nilmtk_lbm.evidence.synthetic.draws import readings
from nilmtk_lbm.evidence.synthetic.other_loads import other_loads
from nilmtk_lbm.lbm.chain import CYCLING_SHARE
from nilmtk_lbm.submeters import Home, Usage
from nilmtk_lbm.support.arrays import Array, bridged, stretches
from nilmtk_lbm.support.names import Name

BARE_DAYS = 0.15  # the share whose other load is wholly made up
REAL_DAYS = 0.1  # the share of the rest that are left as they were
UNCHANGED = 0.45  # the chance that an appliance keeps its power and timing
POWER_SPREAD, TIME_SPREAD, REST_SPREAD = 0.14, 0.2, 0.25  # of the logs of the random factors
DRAWING_POWER = 0.3  # a home is drawn in proportion to this power of how much it has
PAUSE_SECONDS = 600  # a shorter pause does not end a run
# An appliance that seldom runs is shown up to this many times as often, and towards this many runs a day.
MOST_BOOST, BOOSTED_RATE = 2.5, 2.0
BUSY_TIMES, BUSY_SECONDS, BUSY_SHARE = 3, 3000, 0.6  # people use appliances together


@dataclass(frozen=True, eq=False)
class LabelledDay:
    """A day of mains, and each appliance's watts above standby; NaN or absent where that is not known."""

    mains: Array
    truth: dict[Name, Array]


@dataclass(frozen=True, eq=False)
class _Source:
    """One home's use of one appliance."""

    pieces: list[Array]  # runs, or whole days for an appliance that cycles
    rate: float  # runs a day; 0 if the pieces are days
    gain: float  # how much the mains rises for each watt on the submeter
    simulator: Simulator | None  # for simulated runs of its type, if it is like them
    full_watts: float


class Synthesiser:
    def __init__(
        self, homes: Sequence[Home], used: Sequence[Mapping[Name, Usage]], period: int, seed: int
    ) -> None:
        self._period, self._steps = period, 86400 // period
        self._random = np.random.default_rng(seed)
        self._real: list[list[tuple[LabelledDay, Array]]] = []  # each home's days, and their unexplained load
        sources: dict[Name, list[_Source]] = {}
        for home, usage in zip(homes, used, strict=True):
            usage = dict(sorted(usage.items(), key=lambda item: repr(item[0])))
            gains = {name: _gain(home.mains, appliance.days) for name, appliance in usage.items()}
            if days := [(day, _unexplained(day, gains)) for day in _real_days(home, usage)]:
                self._real.append(days)
            for name, appliance in usage.items():
                if source := self._source(appliance, gains[name], simulator_of(name)):
                    sources.setdefault(name, []).append(source)
        self._sources = sources
        self._busy = np.zeros(BUSY_TIMES)

    def day(self) -> LabelledDay:
        random = self._random
        self._busy = random.uniform(0, 86400, BUSY_TIMES)
        if self._real and random.random() >= BARE_DAYS:
            days = self._real[self._pick([len(days) for days in self._real])]
            real, rest = days[random.integers(len(days))]
            if random.random() < REAL_DAYS:
                return real
            # An appliance that this home did not meter may be in the rest, so the day cannot teach it.
            known = _metered_in(real)
            rest = np.roll(np.resize(rest, self._steps), random.integers(self._steps))
            rest = rest[:: -1 if random.random() < 0.3 else 1] * np.exp(random.normal(0, REST_SPREAD))
            mains = rest + other_loads(random.exponential(), self._period, self._when, random)
        else:
            known = list(self._sources)
            standby = random.uniform(30, 400) + random.normal(0, random.uniform(0.5, 6), self._steps)
            mains = standby + other_loads(2 * random.exponential(), self._period, self._when, random)
        truth = {}
        for name in known:
            if sources := self._sources.get(name):
                source = sources[self._pick([len(source.pieces) for source in sources])]
                rate = sum(other.rate for other in sources) / len(sources)
                truth[name] = self._load(source, max(rate, min(MOST_BOOST * rate, BOOSTED_RATE)))
                mains = mains + source.gain * truth[name]
        return LabelledDay(np.maximum(mains, 0), truth)

    @property
    def unexplained(self) -> list[list[tuple[Array, list[Name]]]]:
        """For each home with mains, each day's load that no submeter saw, and the appliances taken out."""
        return [[(rest, _metered_in(day)) for day, rest in days] for days in self._real]

    def machine(self, name: Name) -> Callable[[], Array]:
        """A random machine of this type. Each call gives a run's watts, or about a day's if it cycles."""
        sources = self._sources[name]
        return self._machine(sources[self._pick([len(source.pieces) for source in sources])])

    def _when(self) -> int:
        """A step for a run to start at."""
        random = self._random
        if random.random() >= BUSY_SHARE:
            return int(random.integers(self._steps))
        return int(random.normal(self._busy[random.integers(BUSY_TIMES)], BUSY_SECONDS) / self._period)

    def _pick(self, sizes: list[int]) -> int:
        weights = np.array(sizes) ** DRAWING_POWER
        return int(self._random.choice(len(sizes), p=weights / weights.sum()))

    def _source(self, usage: Usage, gain: float, simulator: Simulator | None) -> _Source | None:
        on = sum(int((day > 0).sum()) for day in usage.days)
        if not on:
            return None
        if on > CYCLING_SHARE * usage.steps:
            days = [day[np.isfinite(day)] for day in usage.days]
            longest = max(map(len, days))
            running = np.concatenate(days)
            watts = float(np.median(running[running > 0]))
            days = [day for day in days if len(day) > longest / 2]
            return _Source(days, 0, gain, _if_like(simulator, watts, cycles=True), watts)
        runs = []
        for day in map(np.nan_to_num, usage.days):
            start, end = stretches(day > 0)
            if len(start):
                apart = (start[1:] - end[:-1]) * self._period > PAUSE_SECONDS
                runs += [
                    day[a:b]
                    for a, b in zip(start[np.append(True, apart)], end[np.append(apart, True)], strict=True)
                ]
        watts = float(np.quantile([run.max() for run in runs], 0.9))
        rate = len(runs) * self._steps / usage.steps
        return _Source(runs, rate, gain, _if_like(simulator, watts, cycles=False), watts)

    def _machine(self, source: _Source) -> Callable[[], Array]:
        random, simulator = self._random, source.simulator
        if simulator and random.random() < simulator.share:
            watts = source.full_watts * np.exp(random.normal(0, simulator.spread))
            return partial(self._simulated, simulator, watts)
        unlike = random.random() >= UNCHANGED
        scale = np.exp(unlike * POWER_SPREAD * np.clip(random.standard_t(5), -4, 4))
        return partial(self._metered, source, unlike, scale)

    def _load(self, source: _Source, rate: float) -> Array:
        """A day of the appliance: as it was, or as another model of it might be."""
        random, draw = self._random, self._machine(source)
        if not source.rate:
            day = draw()
            return np.resize(np.roll(day, random.integers(len(day))), self._steps)
        load = np.zeros(self._steps)
        for _ in range(random.poisson(rate)):
            run = draw()[: self._steps]
            at = (self._when() + np.arange(len(run))) % self._steps
            if not load[at].any():
                load[at] = run
        return load

    def _simulated(self, simulator: Simulator, watts: float) -> Array:
        return readings(simulator.phases(watts, self._random), self._period, self._random)

    def _metered(self, source: _Source, unlike: bool, scale: float) -> Array:
        random = self._random
        piece = source.pieces[random.integers(len(source.pieces))]
        if source.rate:
            piece = np.pad(with_varied_phases(piece, self._period, random) if unlike else piece, 1)
        spread = unlike * TIME_SPREAD * (1 if source.rate else 1.5)
        return scale * stretched(piece, np.exp(random.normal(0, spread)), random.random())


def _metered_in(day: LabelledDay) -> list[Name]:
    return [name for name, load in day.truth.items() if np.isfinite(load).mean() > 0.9]


def _if_like(simulator: Simulator | None, watts: float, cycles: bool) -> Simulator | None:
    return (
        simulator
        if simulator and simulator.cycles == cycles and simulator.watts[0] <= watts <= simulator.watts[1]
        else None
    )


def _real_days(home: Home, usage: Mapping[Name, Usage]) -> list[LabelledDay]:
    """The home's days as they were, where it has mains for a good part of them."""
    days = []
    for d, mains in enumerate(home.mains):
        present = np.flatnonzero(np.isfinite(mains))
        if len(present) > len(mains) / 4:
            span = slice(present[0], present[-1] + 1)
            days.append(
                LabelledDay(mains[span], {name: appliance.days[d][span] for name, appliance in usage.items()})
            )
    return days


def _gain(mains: Sequence[Array], appliance: Sequence[Array]) -> float:
    """Meters disagree, above all where the mains measures apparent power."""
    whole, own = (series[3:] - series[:-3] for series in (np.concatenate(mains), np.concatenate(appliance)))
    changed = np.isfinite(whole + own) & (own != 0)
    if changed.sum() < 16:
        return 1.0
    whole, own = whole[changed], own[changed]
    large = np.abs(own) > 0.5 * np.quantile(np.abs(own), 0.9)
    return float(np.clip(np.median(whole[large] / own[large]), 0.5, 1.6))


def _unexplained(day: LabelledDay, gains: Mapping[Name, float]) -> Array:
    """Mains without the appliances. Taking a big one out leaves its outline, which is bridged over."""
    removed = sum(
        (gains[name] * np.nan_to_num(load) for name, load in day.truth.items()), 0 * bridged(day.mains)
    )
    rest = bridged(day.mains - removed)
    disturbed = (removed > 500) | (np.abs(np.diff(removed, prepend=removed[0])) > 200)
    if not disturbed.all():
        smooth = bridged(np.where(disturbed, np.nan, rest))
        rest = np.where(rest - smooth < 0.3 * removed + 100, smooth, rest)
    return np.maximum(rest, 0)
