"""Years of loads that few data sets meter, made from their physics. Each is (365, 24) watts from 1 January.

The ranges of ratings and habits are meant to be wider than real homes', not to match a population: melding
takes their prior out again.
"""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from nilmtk_lbm.home.model import CAR, COOLING, HEATING, SOLAR, WATER_HEATER
from nilmtk_lbm.support.arrays import Array, Mask

YEAR = 365
_HOURS = np.arange(24 * YEAR)
_MIDNIGHTS: Array = np.arange(0.0, 24 * YEAR, 24)
_CLOCK = _HOURS % 24
_SOCKETS = [1400, 1800, 2300, 2300, 2800, 3300, 3600, 3600]
_WALL_BOXES = [4600, 6600, 7200, 7200, 9600, 11000]


def runs(starts: Array, hours: Array | float, watts: Array | float) -> Array:
    """Each hour's mean power from steady runs, which begin at `starts`, in hours from the new year."""
    steps = np.zeros(len(_HOURS) + 2)
    for edge, sign in ((starts, 1), (starts + hours, -1)):
        whole, part = np.divmod(np.clip(edge, 0, len(_HOURS)), 1)
        np.add.at(steps, whole.astype(int), sign * watts * (1 - part))
        np.add.at(steps, whole.astype(int) + 1, sign * watts * part)
    return np.maximum(np.cumsum(steps)[:-2].round(3), 0)


def _lagged(values: Array, memory: float) -> Array:
    """A running mean, around the year, that forgets over `memory` steps."""
    weights = np.exp(-np.arange(int(5 * memory) + 1) / memory)[: len(values)]
    return (
        np.convolve(np.concatenate([values[len(values) + 1 - len(weights) :], values]), weights, "valid")
        / weights.sum()
    )


def _drift(rng: Generator, count: int, memory: float) -> Array:
    """Standard normal noise that forgets over `memory` steps."""
    return _lagged(rng.normal(size=count), memory) / np.sqrt(np.tanh(0.5 / memory))


def _temperature(rng: Generator, mean: float) -> Array:
    season = -rng.uniform(6, 11) * np.cos(2 * np.pi * (_HOURS / len(_HOURS) - 0.05))
    day = rng.uniform(1.5, 5) * np.cos(np.pi * (_CLOCK - rng.uniform(14, 18)) / 12)
    return mean + season + day + np.interp(_HOURS, _MIDNIGHTS, 3.2 * _drift(rng, YEAR, 4))


def _at_home(rng: Generator) -> Mask:
    return _drift(rng, YEAR, 12) < rng.uniform(1.3, 3)


def _cycled(rng: Generator, demand: Array, rating: float) -> Array:
    """A thermostat's runs at `rating` watts, which meet each hour's `demand`."""
    met, length = np.cumsum(np.minimum(demand, 0.95 * rating) + 1e-6), np.exp(rng.uniform(-1.2, 0.9))
    lengths = length * rng.lognormal(0, rng.uniform(0.05, 0.4), int(met[-1] / (rating * length)) + 1)
    starts = np.interp(rating * (np.cumsum(lengths) - lengths), met, _HOURS + 1, right=len(_HOURS))
    return np.minimum(runs(starts, lengths, rating), rating)


def car(rng: Generator) -> Array:
    """A small battery, as in a plug-in hybrid, is topped up often and slowly. A large one may wait days."""
    small = rng.random() < 0.45
    watts = rng.choice(_SOCKETS if small else _SOCKETS + _WALL_BOXES * 2) * rng.uniform(0.88, 1.06)
    battery = rng.uniform(4, 18) if small else rng.uniform(20, 70)
    often = rng.uniform(0.2, 0.95) if small else rng.uniform(0.12, 0.85)
    driven = _at_home(rng) * rng.uniform(0.6, 1.2, 7)[np.arange(YEAR) % 7]
    driven *= np.exp(rng.uniform(0, 0.45) * _drift(rng, YEAR, 40))
    again = rng.uniform(0, 0.6 if small else 0.2)
    days = np.tile(_MIDNIGHTS, 2)[rng.random(2 * YEAR) < often * np.outer([1, again], driven).ravel()]
    year = rng.lognormal(np.log(1000 if small else 2200), 0.5)
    shape, mean = rng.uniform(1.5, 8), max(year / max(len(days), 1), 2)
    kwh = rng.gamma(shape, mean / shape, len(days)).clip(0.3, battery)
    habits = [
        rng.normal(rng.uniform(16, 21), rng.uniform(0.7, 2.5), len(days)),  # on coming home
        np.full(len(days), rng.integers(42, 54) / 2),  # when the cheap rate begins
        rng.normal(rng.uniform(9.5, 15), rng.uniform(1, 3.5), len(days)),  # in daylight
    ]
    starts = days + np.choose(rng.choice(3, len(days), p=rng.dirichlet([0.7, 0.3, 0.6])), habits)
    hours, taper = np.minimum(1000 * kwh / watts, 14), rng.uniform(0, 0.5)
    charging = runs(starts, hours, watts)
    for part in range(3):
        charging += runs(starts + hours + part * taper, taper, watts * 0.55 ** (part + 1))
    return np.minimum(charging, watts) * rng.normal(1, 0.015, len(_HOURS))


def _heat_pump(rng: Generator) -> Array:
    outside = _lagged(_temperature(rng, rng.uniform(7, 12)), rng.uniform(1, 14))
    need = np.maximum(rng.uniform(13, 18) - outside, 0) * np.exp(-rng.uniform(0, 0.035) * outside)
    timer = np.where((np.arange(24) - rng.integers(21, 24)) % 24 < 7, rng.uniform(0.2, 1.3), 1)
    timer[rng.integers(4, 8)] *= rng.uniform(1, 1.8)
    for hour in rng.permutation([11, 15, 18, 22])[: rng.integers(4)] + rng.integers(-1, 1):
        length = rng.integers(1, 3)  # the utility locks the pump out, and it then catches up
        timer[hour : hour + length] = 0
        timer[(hour + length) % 24] *= 1 + rng.uniform(0.2, 0.6) * length
    need *= timer[_CLOCK] * np.exp(rng.uniform(0.03, 0.2) * _drift(rng, len(_HOURS), 4))
    demand = need / need.mean() * rng.lognormal(np.log(480), 0.6)
    rating = np.quantile(demand, 0.98) * rng.uniform(0.9, 1.8)
    watts = _cycled(rng, demand, rating) if rng.random() < 0.7 else np.minimum(demand, rating)
    watts *= 1 + 0.05 * _drift(rng, len(_HOURS), 6)
    for _ in range(rng.integers(3)):  # it heats the water too
        starts = _MIDNIGHTS + rng.normal(rng.uniform(0, 24), rng.choice([0, 0, 3]), YEAR)
        watts = np.maximum(watts, runs(starts, rng.gamma(8, rng.uniform(0.04, 0.12), YEAR), 1.15 * rating))
    return watts + rng.uniform(5, 70)


def _storage_heaters(rng: Generator) -> Array:
    cold = 15 - _temperature(rng, 10).reshape(YEAR, 24).mean(axis=1)
    season = np.convolve(cold, np.ones(15) / 15, "same")
    start = _MIDNIGHTS + rng.integers(-3, 4) / 2
    return sum(
        runs(start, np.clip(2 + cold * rng.uniform(0.2, 0.5), 0, 7), rating * (season > rng.uniform(1, 7)))
        for rating in rng.choice([850, 1700, 2550, 3400], rng.integers(1, 5))
    ) + np.zeros(len(_HOURS))


def heating(rng: Generator) -> Array:
    return _heat_pump(rng) if rng.random() < 0.88 else _storage_heaters(rng)


def cooling(rng: Generator) -> Array:
    heat = np.maximum(_temperature(rng, rng.uniform(15, 22)) - rng.uniform(21, 25), 0)
    rating = rng.uniform(900, 4500)
    demand = heat / (heat.max() + 1) * rating * rng.uniform(0.7, 1.4) * np.repeat(_at_home(rng), 24)
    return _cycled(rng, demand, rating)


def water_heater(rng: Generator) -> Array:
    return (_timed_tank, _thermostatic_tank, _hand_switched_tank)[rng.choice(3, p=[0.5, 0.33, 0.17])](rng)


def _hand_switched_tank(rng: Generator) -> Array:
    """It is off until someone wants a bath or a shower, as is usual around the Mediterranean."""
    habits = _MIDNIGHTS + rng.normal([[7.5], [20.0]], rng.uniform(0.7, 2.5), (2, YEAR))
    wanted = rng.uniform(0.1, 0.8, (2, 1)) * (
        1 + rng.uniform(0, 0.7) * np.cos(2 * np.pi * np.arange(YEAR) / YEAR)
    )
    starts = habits[rng.random(habits.shape) < wanted * _at_home(rng)]
    rating = rng.choice([2000, 3000, 4000, 4000]) * rng.uniform(0.92, 1.08)
    return np.minimum(runs(starts, rng.gamma(8, rng.uniform(0.05, 0.13), len(starts)), rating), rating)


def _thermostatic_tank(rng: Generator) -> Array:
    """It heats after each draw of hot water, and makes good its standing loss."""
    draws, habits = rng.integers(2, 6), rng.normal([7, 19, 21, 8, 13], 1.2)
    starts = _MIDNIGHTS + rng.normal(habits[:draws, None], rng.uniform(0.5, 2), (draws, YEAR))
    kwh = rng.gamma(2, rng.lognormal(np.log(4.5), 0.45) / (2 * draws), starts.shape) * _at_home(rng)
    rating = rng.choice([1500, 2000, 3000, 3000, 4500])
    losses = np.cumsum(rng.gamma(30, rng.uniform(3, 8) / 30, len(_HOURS) // 3))
    return np.minimum(
        runs(starts.ravel(), 1000 * kwh.ravel() / rating, rating) + runs(losses, 250 / rating, rating), rating
    )


def _timed_tank(rng: Generator) -> Array:
    """It heats at a set hour, most often at night."""
    rating, kwh = rng.choice([2000, 3000, 3000, 4000, 6000, 8000]), rng.lognormal(np.log(6), 0.45)
    drawn = (
        rng.gamma(6, 1 / 6, YEAR) * _at_home(rng) * (1 + 0.15 * np.cos(2 * np.pi * np.arange(YEAR) / YEAR))
    )
    hours = 1000 * kwh * (0.25 + 0.75 * drawn) / rating
    start = _MIDNIGHTS + (rng.uniform(-2.5, 3) if rng.random() < 0.8 else rng.uniform(4, 8))
    boost = rng.choice([0, 0, 0.15, 0.4])
    again = runs(start + rng.uniform(4, 16), boost * rng.permutation(hours), rating)
    return np.minimum(runs(start, (1 - boost) * hours, rating) + again, rating)


def solar(rng: Generator) -> Array:
    """Panels of any size, tilt and direction under passing clouds, from the sun's position."""
    latitude, tilt, facing = np.radians([rng.uniform(25, 56), rng.uniform(10, 45), rng.normal(0, 35)])
    sun = -0.409 * np.cos(2 * np.pi * (_HOURS / 24 + 10) / YEAR)
    summer_time = (rng.random() < 0.7) * (np.abs(_HOURS / 24 - 193) < 107)
    angle = np.pi * (_CLOCK + 0.5 - rng.uniform(11.6, 12.8) - summer_time) / 12
    up = np.sin(latitude) * np.sin(sun) + np.cos(latitude) * np.cos(sun) * np.cos(angle)
    south = np.sin(latitude) * np.cos(sun) * np.cos(angle) - np.cos(latitude) * np.sin(sun)
    across = south * np.cos(facing) + np.cos(sun) * np.sin(angle) * np.sin(facing)
    beam = 0.75 ** (np.maximum(up, 0.01) ** -0.7) * np.maximum(up * np.cos(tilt) + across * np.sin(tilt), 0)
    beam *= np.clip((up - rng.uniform(-0.1, 0.25, 2)[1 * (np.sin(angle) > 0)]) / 0.1, 0, 1)  # trees and roofs
    weather = np.repeat(_drift(rng, YEAR, 1.5), 24) + 0.6 * _drift(rng, len(_HOURS), 3)
    clear = np.clip(rng.uniform(0.3, 1.3) + 0.5 * sun + 0.55 * weather, 0, 1)
    light = clear * beam + np.maximum(up, 0) * np.clip(0.22 + 0.07 * weather, 0.04, 0.25) * (1 - 0.4 * clear)
    return rng.lognormal(np.log(4200), 0.55) * np.minimum(light * (up > 0), rng.uniform(0.75, 1.1))


def other_load(rng: Generator) -> Array:
    """Something that is none of the named loads: a pump on a timer, or a steady load that comes and goes."""
    if rng.random() < 0.5:
        return runs(_MIDNIGHTS + rng.uniform(6, 18), rng.uniform(2, 8), rng.uniform(150, 1400))
    return np.repeat(_drift(rng, YEAR, 60) > 0, 24).astype(float) * rng.uniform(20, 200)


SIMULATORS: dict[str, Callable[[Generator], Array]] = {
    CAR: car,
    HEATING: heating,
    COOLING: cooling,
    WATER_HEATER: water_heater,
    SOLAR: solar,
}
