"""New days made from the training homes' parts, so that evidence learns more homes than it has seen.

A day is one home's unexplained load, appliance runs from any home, moved, stretched and scaled, and
made-up loads that belong to no appliance. Homes without mains give runs like any other.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nilmtk_lbm.model.arrays import Array, bridged, stretches
from nilmtk_lbm.model.names import Name
from nilmtk_lbm.training.usage import Home, Usage

P = dict(
    real=0.1,
    plain=0.35,
    scale=0.15,
    stretch=0.2,
    distract=1.0,
    boost=1.0,
    second=0.3,
    own=0.5,
    homew=0.3,
    bgs=0.25,
    rev=0.3,
)

PAUSE_SECONDS = 600  # a shorter pause does not end a run
CYCLING_SHARE = 0.2  # an appliance that is on for more of the time is moved a day at a time


@dataclass(frozen=True, eq=False)
class Scene:
    """A day of mains, and each appliance's watts above standby; NaN where that is not known."""

    mains: Array
    truth: dict[Name, Array]


@dataclass(frozen=True, eq=False)
class _Source:
    """One home's use of one appliance."""

    pieces: list[Array]  # runs, or whole days for an appliance that cycles
    rate: float  # runs a day; 0 if the pieces are days


class Synthesiser:
    def __init__(
        self, homes: Sequence[Home], used: Sequence[Mapping[Name, Usage]], period: int, seed: int
    ) -> None:
        self._period, self._steps = period, max(86400 // period, 1)
        self._random = np.random.default_rng(seed)
        self._real = [days for home, usage in zip(homes, used, strict=True) if (days := _scenes(home, usage))]
        self._sources: dict[Name, list[_Source]] = {}
        for usage in used:
            for name, appliance in usage.items():
                if source := self._source(appliance):
                    self._sources.setdefault(name, []).append(source)
        self._sources = dict(sorted(self._sources.items(), key=lambda item: repr(item[0])))

    def scene(self) -> Scene:
        random = self._random
        real = self._real_day()
        if real and random.random() < P["real"]:
            return real
        rest, known = self._background(real)
        truth = {}
        for name, sources in self._sources.items():
            if name in known:
                load = self._appliance(sources)
                rest, truth[name] = rest + load, load
        return Scene(np.maximum(rest, 0), truth)

    def _pick(self, sizes: list[int]) -> int:
        """A home with much data is drawn more often, but not in proportion."""
        weights = np.array(sizes) ** P["homew"]
        return int(self._random.choice(len(sizes), p=weights / weights.sum()))

    def _real_day(self) -> Scene | None:
        if not self._real:
            return None
        days = self._real[self._pick([len(days) for days in self._real])]
        return days[self._random.integers(len(days))]

    def _background(self, real: Scene | None) -> tuple[Array, list[Name]]:
        """Load with none of the appliances in it, and the appliances of which that is known."""
        random = self._random
        if real is None or random.random() < 0.15:
            rest = random.uniform(30, 400) + random.normal(0, random.uniform(0.5, 6), self._steps)
            return rest + self._strangers(2.0), list(self._sources)
        known = [name for name, load in real.truth.items() if np.isfinite(load).mean() > 0.9]
        rest = bridged(real.mains - sum(np.nan_to_num(load) for load in real.truth.values()))
        rest = _without_echoes(rest, sum(np.nan_to_num(load) for load in real.truth.values()), self._period)
        rest = np.roll(np.resize(rest, self._steps), random.integers(self._steps))
        if random.random() < P["rev"]:
            rest = rest[::-1]
        rest = rest * np.exp(random.normal(0, P["bgs"]))
        return rest + self._strangers(P["distract"] * random.exponential()), known

    def _source(self, usage: Usage) -> _Source | None:
        on = sum(int((day > 0).sum()) for day in usage.days)
        if not on:
            return None
        if on > CYCLING_SHARE * usage.steps or on / len(usage.days) * self._period > 3 * 3600:
            longest = max(np.isfinite(day).sum() for day in usage.days)
            return _Source(
                [day[np.isfinite(day)] for day in usage.days if np.isfinite(day).sum() > longest / 2], 0
            )
        runs = []
        for day in map(np.nan_to_num, usage.days):
            start, end = stretches(day > 0)
            if len(start):
                apart = (start[1:] - end[:-1]) * self._period > PAUSE_SECONDS
                runs += [
                    day[a:b]
                    for a, b in zip(start[np.append(True, apart)], end[np.append(apart, True)], strict=True)
                ]
        return _Source(runs, len(runs) * self._steps / usage.steps)

    def _appliance(self, sources: list[_Source]) -> Array:
        random = self._random
        source = sources[self._pick([len(source.pieces) for source in sources])]
        changed = random.random() >= P["plain"]
        scale = np.exp(changed * random.normal(0, P["scale"]))
        if not source.rate:
            day = source.pieces[random.integers(len(source.pieces))]
            day = _warped(day, np.exp(changed * random.normal(0, 1.5 * P["stretch"])), random.random())
            return scale * np.resize(np.roll(day, random.integers(len(day))), self._steps)
        load = np.zeros(self._steps)
        rate = np.mean([other.rate for other in sources])
        for _ in range(random.poisson(P["boost"] * rate)):
            run = source.pieces[random.integers(len(source.pieces))]
            run = _warped(np.pad(run, 1), np.exp(changed * random.normal(0, P["stretch"])), random.random())
            at = (random.integers(self._steps) + np.arange(min(len(run), self._steps))) % self._steps
            if not load[at].any():
                load[at] = scale * run[: len(at)]
        return load

    def _strangers(self, amount: float) -> Array:
        """Loads of kinds that the training homes may lack: lamps, showers, ovens, dryers, air conditioners."""
        random = self._random
        blocks = []  # start and length in minutes, watts

        def between(low: float, high: float) -> float:
            return float(np.exp(random.uniform(np.log(low), np.log(high))))

        for _ in range(random.poisson(5 * amount)):
            blocks.append((random.uniform(0, 1440), between(4, 300), between(15, 400)))
        for _ in range(random.poisson(1.5 * amount)):
            blocks.append((random.uniform(0, 1440), between(1, 120), between(400, 9000)))
        for _ in range(random.poisson(0.8 * amount)):
            at, watts, on = random.uniform(0, 1440), between(600, 5500), between(0.7, 20)
            off, first = on * between(0.4, 5), on * between(1, 5)
            for cycle in range(int(between(3, 25))):
                length = (on if cycle else first) * random.uniform(0.8, 1.2)
                blocks.append((at, length, watts))
                at += length + off * random.uniform(0.8, 1.2)
        edges = np.arange(self._steps + 1) * self._period / 60
        load = np.zeros(self._steps)
        for at, length, watts in blocks:
            load += watts * np.diff(np.clip(edges - at, 0, length)) * 60 / self._period
        return load


def _scenes(home: Home, usage: Mapping[Name, Usage]) -> list[Scene]:
    """The home's days as they were, where it has mains for most of the time that it has anything."""
    scenes = []
    for d, mains in enumerate(home.mains):
        present = np.flatnonzero(np.isfinite(mains))
        if len(present) > len(mains) / 4:
            span = slice(present[0], present[-1] + 1)
            scenes.append(
                Scene(mains[span], {name: appliance.days[d][span] for name, appliance in usage.items()})
            )
    return scenes


def _without_echoes(rest: Array, removed: Array, period: int) -> Array:
    """Meters disagree a little, so taking an appliance out leaves its outline. Bridge over the big ones."""
    disturbed = (removed > 500) | (np.abs(np.diff(removed, prepend=removed[0])) > 200)
    if disturbed.all():
        return np.maximum(rest, 0)
    smooth = bridged(np.where(disturbed, np.nan, rest))
    return np.maximum(
        np.where(np.abs(rest - smooth) < 0.3 * removed + 100, smooth, np.maximum(rest, smooth * disturbed)), 0
    )


def _warped(watts: Array, stretch: float, delay: float) -> Array:
    """The same load, longer by `stretch` and later by `delay` steps, with its switches still sharp.

    A step between a lower and a higher neighbour is read as a switch part of the way through it.
    """
    before, after = np.append(watts[0], watts[:-1]), np.append(watts[1:], watts[-1])
    switching = (watts - before) * (after - watts) > 0
    share = np.where(switching, (after - watts) / np.where(switching, after - before, 1), 0.5)
    first = np.where(switching, before, watts) * share
    times = np.append(0, np.cumsum(np.column_stack([share, 1 - share]).ravel()))
    energy = np.append(0, np.cumsum(np.column_stack([first, watts - first]).ravel()))
    edges = (np.arange(int(len(watts) * stretch) + 2) - delay) / stretch
    return np.maximum(np.diff(np.interp(edges, times, energy)) * stretch, 0)
