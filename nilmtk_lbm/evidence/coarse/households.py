"""Synthetic homes that keep a clock, for the networks that read coarse readings.

When a run is only a bump in a half-hour, much of the evidence is in how often, and when, such bumps are
something else. So a home here has ordinary amounts of everything: a real home's slow background, which
shows when people are up and about; appliances used at their usual hours; cooking, showers and the like;
and often a real home's large loads. Everything is at two-minute steps.
"""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from scipy import ndimage

from nilmtk_lbm.evidence.coarse.reading import KWH_A_DAY
from nilmtk_lbm.evidence.synthetic import other_loads
from nilmtk_lbm.evidence.synthetic.distortion import stretched
from nilmtk_lbm.evidence.synthetic.draws import Random, log_uniform, readings
from nilmtk_lbm.evidence.synthetic.supply import apparent_power, solar_residue
from nilmtk_lbm.support.arrays import Array
from nilmtk_lbm.support.phases import Phases

Item = TypeVar("Item")

PERIOD, STEPS = 120, 720
HOURS = np.arange(0, 24, 1 / 6)  # at which rates of use are given

Peaks = tuple[tuple[float, float, float], ...]  # of the rate of use: an hour, a width in hours, and a height
_ANY_TIME: Peaks = ((9, 3, 1), (19, 4, 1))
_MORNING: Peaks = ((7.5, 1.2, 1), (13, 5, 0.2), (20, 2, 0.2))
_MEALS: Peaks = ((8, 1, 0.25), (12.7, 1.2, 0.45), (18, 1.4, 1))
_DAYTIME: Peaks = ((9.5, 2.5, 1), (17, 4, 0.55))


@dataclass(frozen=True)
class Habit:
    """How homes use one kind of load."""

    owned: float  # the share that have it
    kwh: float  # their mean day
    peaks: Peaks = ()  # none for one that runs by itself
    timed: float = 0.0  # the share of owners who often run it in the night
    variety: float = 4.0  # of a home's runs; under 1, it mostly keeps to a favourite programme


# Shares are the CREST model's (Richardson and others, 2010), washer dryers included, and the energies are
# near those of the UK's Household Electricity Survey (2012). The hours are everyday knowledge. Half of
# homes have a dish washer: Mintel (2012) gives 40% in the UK, 49% in Spain, 52% in France and 77% in Germany.
HABITS = {
    "kettle": Habit(0.98, 0.5, ((7.5, 1.3, 1), (12.5, 3, 0.55), (18.5, 3, 0.6))),
    "fridge": Habit(0.99, 0.95),
    "washing machine": Habit(0.93, 0.55, _DAYTIME, timed=0.1, variety=1.0),
    "microwave": Habit(0.86, 0.15, ((7.7, 1.2, 0.6), (12.7, 1.3, 0.6), (18.3, 1.8, 1))),
    "dish washer": Habit(0.5, 0.8, ((9, 2, 0.5), (14, 2, 0.4), (20.7, 2.2, 1)), timed=0.25, variety=0.3),
}
OWNERS = (0.8, 0.96)  # the synthetic shares are kept within these, so that both cases are learned
USE_SPREAD, SIZE_SPREAD = 0.55, 0.35  # of the logs of a home's use of one load, and of all alike
FRIDGE_SPREAD = 0.33
CLUTTER, CLUTTER_SPREAD = 0.65, 0.7  # a factor on all of a home's other loads, so that they match REFIT's


def _steady(minutes: tuple[float, float], watts: tuple[float, float]) -> Callable[[Random], Phases]:
    return lambda random: [(log_uniform(*minutes, random), log_uniform(*watts, random))]


def _oven(random: Random) -> Phases:
    ranges = (1800, 3000), (20, 80), (5, 16), (20, 110), (2, 9)
    watts, fan, first, total, cycle = (log_uniform(low, high, random) for low, high in ranges)
    return other_loads.thermostat(watts, fan, first, total, cycle, random.uniform(0.2, 0.5), random)


_OTHERS: list[tuple[Habit, Callable[[Random], Phases]]] = [
    (Habit(0.95, 0.9, _ANY_TIME), _steady((4, 240), (15, 250))),  # lamps, screens and pumps
    (Habit(0.5, 0.25, _ANY_TIME), _steady((2, 40), (100, 900))),
    (Habit(0.7, 0.06, _MORNING), _steady((1.5, 5), (700, 1700))),  # a toaster, or a coffee machine
    (Habit(0.5, 0.08, _MORNING), _steady((2, 10), (900, 2100))),  # a hair dryer
    (Habit(0.9, 0.12, _DAYTIME), _steady((3, 30), (600, 2000))),  # a vacuum cleaner, or an iron
    (Habit(0.3, 1.4, _MORNING), _steady((3, 14), (7000, 10500))),  # a shower
    (Habit(0.12, 2.5, _MORNING, timed=0.5), _steady((6, 120), (1500, 3200))),  # an immersion heater
    (Habit(0.5, 0.55, _MEALS), other_loads.hob),
    (Habit(0.7, 0.65, _MEALS), _oven),
    (Habit(0.35, 1.1, ((14, 4, 1), (20, 2, 0.5))), other_loads.tumble_dryer),
]
MAKES, RUNS_PER_MAKE, OTHER_RUNS, STRANGE_DAYS = 500, 6, 1500, 1500  # drawn once, and used many times
GAIN_SPREAD = 0.08  # of the log of the factor by which the mains disagrees with a submeter
# Shares of homes.
REAL_RESTS = 0.3  # whose other loads are all one real home's, read every two minutes
LARGE_LOADS, SECOND_FRIDGES = 0.2, 0.35  # and as many again of those have another
STRANGERS = 0.15  # with the two-minute networks' made-up loads as well
PANELS = 0.03  # whose readings hold what an estimate of their solar power missed
IDLING_FRIDGES = 0.35  # which draw some watts, unseen, between their cycles
CLAMPS, WRONG_CLOCKS = 0.3, 0.1  # whose meter reads apparent power; whose clock is in any zone


@dataclass(frozen=True, eq=False)
class Parts:
    """What homes are made of. Days start at local midnight, and each array of them is one real home's."""

    machine: Callable[[str], Callable[[], Array]]  # draws a make, which draws runs, or days if it cycles
    rests: Sequence[tuple[Array, Collection[str]]]  # days (N, 720) without the appliances that are named
    backgrounds: Sequence[Array]  # days (N, T) of coarse readings, which may hide small appliances
    large_loads: Sequence[Array]  # days (N, T) of heating, cooling or hot water


@dataclass(frozen=True, eq=False)
class Homes:
    """N homes of D days."""

    mains: np.ndarray  # (N, D, 720) watts
    truth: np.ndarray  # (N, D, 720, L) watts above standby; NaN where not known
    clock: Array  # (N,) the hours by which each home's clock is wrong


class Neighbourhood:
    """Draws synthetic homes."""

    def __init__(self, parts: Parts, seed: int) -> None:
        self._parts, self._random = parts, (random := np.random.default_rng(seed))
        self._makes = {
            name: [_runs(parts.machine(name), habit) for _ in range(MAKES)] for name, habit in HABITS.items()
        }
        self._others = [
            [readings(kind(random), PERIOD, random) for _ in range(OTHER_RUNS)] for _, kind in _OTHERS
        ]
        amounts = random.exponential(0.7, STRANGE_DAYS)
        self._strange = np.array(
            [other_loads.other_loads(a, PERIOD, lambda: int(random.integers(STEPS)), random) for a in amounts]
        )

    def homes(self, count: int, days: int) -> Homes:
        random = self._random
        mains = np.empty((count, days * STEPS), np.float32)
        truth = np.empty((count, days * STEPS, len(HABITS)), np.float32)
        for home in range(count):
            mains[home], truth[home] = self._home(days)
        wrong = random.random(count) < WRONG_CLOCKS
        clock = np.where(wrong, random.uniform(-12, 12, count), random.normal(0, 0.7, count))
        return Homes(mains.reshape(count, days, STEPS), truth.reshape(count, days, STEPS, -1), clock)

    def _home(self, days: int) -> tuple[Array, Array]:
        """Mains (T,), and the appliances (T, L)."""
        random = self._random
        real = bool(self._parts.rests) and random.random() < REAL_RESTS
        rest, known = self._rest(days) if real else (self._background(days), HABITS)
        awake, size = _activity(rest), _factor(SIZE_SPREAD, random)
        truth = {name: self._appliance(name, awake, size) for name in HABITS if name in known}
        loads = [load * _factor(GAIN_SPREAD, random) for load in truth.values()]
        if not real:
            rest += self._other_loads(awake, size * CLUTTER * _factor(CLUTTER_SPREAD, random))
            while truth["fridge"].any() and random.random() < SECOND_FRIDGES:
                loads.append(self._cold(0.55 * truth["fridge"].mean() * KWH_A_DAY, days))
        while random.random() < LARGE_LOADS:
            rest += self._large_load(days)
        if random.random() < PANELS:
            rest += np.concatenate([solar_residue(PERIOD, random) for _ in range(days)])
        rest = np.maximum(rest, 0)
        mains = apparent_power(rest, loads, random) if random.random() < CLAMPS else sum(loads, rest)
        return mains, np.column_stack([truth.get(name, np.nan * rest) for name in HABITS])

    def _appliance(self, name: str, awake: Array, size: float) -> Array:
        random, habit = self._random, HABITS[name]
        if random.random() >= np.clip(habit.owned, *OWNERS):
            return np.zeros(len(awake))
        if habit.peaks:
            return self._used(habit, self._any(self._makes[name]), awake, size)
        idle = log_uniform(3, 20, random) * (random.random() < IDLING_FRIDGES)
        return self._cold(habit.kwh, len(awake) // STEPS) + idle

    def _any(self, choices: Sequence[Item]) -> Item:
        return choices[int(self._random.integers(len(choices)))]

    def _stretch(self, real: Array, days: int) -> Array:
        """Days that follow one another, from anywhere in a real home's."""
        return real[(self._random.integers(len(real)) + np.arange(days)) % len(real)]

    def _rest(self, days: int) -> tuple[Array, Collection[str]]:
        random, rests = self._random, self._parts.rests
        sizes = np.array([len(real) for real, _ in rests])
        weights = sizes**0.4 * np.minimum(4 * sizes / days, 1)  # a day should seldom come round too often
        real, known = rests[random.choice(len(rests), p=weights / weights.sum())]
        varied = [np.roll(day, int(random.normal(0, 25))) for day in self._stretch(real, days)]
        return np.concatenate(varied) * _factor(0.25, random), known

    def _background(self, days: int) -> Array:
        """A real home without its peaks, among which its own small appliances are, and with some noise."""
        random = self._random
        real = self._stretch(self._any(self._parts.backgrounds), days)
        slow = ndimage.grey_opening(real.ravel(), real.shape[1] // 12 + random.integers(1, 3), mode="wrap")
        held = _held(slow * log_uniform(0.3, 1.1, random), days * STEPS, random)
        return held + random.normal(0, log_uniform(0.5, 8, random), len(held)) + 30

    def _other_loads(self, awake: Array, size: float) -> Array:
        random, days = self._random, len(awake) // STEPS
        total = np.zeros(len(awake))
        for (habit, _), runs in zip(_OTHERS, self._others, strict=True):
            if random.random() < habit.owned:
                total += self._used(habit, [self._any(runs) for _ in range(RUNS_PER_MAKE)], awake, size)
        if random.random() < STRANGERS:
            total += self._strange[random.integers(STRANGE_DAYS, size=days)].ravel()
        return total

    def _used(self, habit: Habit, runs: list[Array], awake: Array, size: float) -> Array:
        """Runs that start at the home's own hours, when someone is about, and never overlap."""
        random, days = self._random, len(awake) // STEPS
        rate = np.tile(_own_hours(habit.peaks, random), days) * awake
        if random.random() < habit.timed:
            night = _bump(random.uniform(-1, 5), log_uniform(0.1, 1.2, random))
            rate += np.outer(
                rate.reshape(days, STEPS).sum(axis=1), night / night.sum()
            ).ravel() * log_uniform(0.3, 4, random)
        favour = random.dirichlet(np.full(len(runs), habit.variety))
        run_kwh = max(favour @ [run.sum() for run in runs] * PERIOD / 3.6e6, habit.kwh / 12)
        about = min(awake.mean() / 0.33, 1)  # an empty home uses nothing
        expected = days * about * size * habit.kwh * _factor(USE_SPREAD, random) / run_kwh
        ends, load = np.cumsum(rate), np.zeros(len(awake) + max(map(len, runs)))
        # Chores come round more evenly than by chance: the starts are jittered from an even spacing.
        places = (np.arange(-3, expected + 3) + random.random()) / expected
        places += random.normal(0, max(0.6 / expected, 0.4 / days), len(places))
        starts = np.searchsorted(ends, np.sort(places[(places > 0) & (places < 1)]) * ends[-1])
        free = 0
        choices = random.choice(len(runs), len(starts), p=favour)
        for start, choice in zip(starts.tolist(), choices.tolist(), strict=True):
            if (start := max(start, free)) < len(awake):
                free = start + len(runs[choice])
                load[start:free] = runs[choice]
        return load[: len(awake)]

    def _cold(self, kwh: float, days: int) -> Array:
        """One fridge, a little different each day, whose size lies between its own and the survey's."""
        random, (day,) = self._random, self._any(self._makes["fridge"])
        drawn = kwh * _factor(1.3 * FRIDGE_SPREAD, random)
        day = day * (drawn / max(day.mean() * KWH_A_DAY, 0.05)) ** 0.7
        varied = (stretched(day, _factor(0.12, random), 0)[:-3] * _factor(0.07, random) for _ in range(days))
        return np.concatenate([np.resize(np.roll(one, random.integers(len(one))), STEPS) for one in varied])

    def _large_load(self, days: int) -> Array:
        """A real one, either steady within its readings or switched by a thermostat."""
        random = self._random
        real = self._any(self._parts.large_loads)
        mean = _held(self._stretch(real, days).ravel(), days * STEPS, random)
        scale = log_uniform(0.3, 1.3, random)
        if real.shape[1] > 24 or random.random() < 0.25:
            return scale * mean
        full = max(mean.max(), 1500) * log_uniform(1, 1.5, random)
        pace = PERIOD / 60 / log_uniform(8, 70, random)
        phase = np.cumsum(pace * random.uniform(0.4, 1.6, len(mean))) % 1
        return scale * full * np.clip((mean / full - phase) / pace + 0.5, 0, 1) * (mean > 0.02 * full)


def _runs(draw: Callable[[], Array], habit: Habit) -> list[Array]:
    """Some runs of one make, or one day. The least is left out, as it is often a scrap of a longer run."""
    return sorted((draw() for _ in range(RUNS_PER_MAKE + 1)), key=np.sum)[1:] if habit.peaks else [draw()]


def _factor(spread: float, random: Random) -> float:
    """A log-normal draw whose mean is 1."""
    return float(np.exp(random.normal(-(spread**2) / 2, spread)))


def _bump(hour: float, width: float) -> Array:
    return np.exp(-0.5 * (((HOURS - hour + 12) % 24 - 12) / width) ** 2).repeat(STEPS // len(HOURS))


def _own_hours(peaks: Peaks, random: Random) -> Array:
    """One home's rate of use over the day, (720,)."""
    rate = np.full(STEPS, 0.02)
    for hour, width, height in peaks:
        own = _bump(random.normal(hour, 0.5 * width), width * log_uniform(0.5, 1.2, random))
        rate += height * _factor(0.6, random) * own
    return rate


def _activity(background: Array) -> Array:
    """From 0 to 1 at each step: how far the background says that someone is up."""
    days = ndimage.uniform_filter1d(background, 45).reshape(-1, STEPS)
    height = (days - np.quantile(days[:, ::15], 0.15, axis=1, keepdims=True)).clip(0).ravel()
    return 0.06 + 0.94 * height / (height + 20 + 0.3 * height.mean())


def _held(values: Array, steps: int, random: Random) -> Array:
    """Coarse readings as this many fine ones, changing at random moments near their own edges."""
    edges = (np.arange(1, len(values)) + random.uniform(-0.5, 0.5, len(values) - 1)) * steps / len(values)
    return np.repeat(values, np.diff(edges.astype(int), prepend=0, append=steps))
