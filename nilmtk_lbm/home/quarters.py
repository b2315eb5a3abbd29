"""How a synthetic home's hours would look to a meter that is read every 15 or 30 minutes.

Most metered homes were recorded by the hour. But an element or a compressor is either on or off, so an hour's
energy says for how long it ran, and only the timing is invented. Every hour keeps its energy.
"""

from collections.abc import Sequence

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from nilmtk_lbm.home.inputs import QUARTERS
from nilmtk_lbm.home.model import CAR, COOKER, SOLAR, TUMBLE_DRYER, WATER_HEATER
from nilmtk_lbm.support.arrays import Array, Float32, Indices

_SLOTS = 3 * QUARTERS  # in an hour, each of which is on or off
_LEAST_RATING = {CAR: 1300, WATER_HEATER: 1800, TUMBLE_DRYER: 1800, COOKER: 2000}  # watts
_MODULATING = 0.3  # the share of other loads, such as heating, that vary their power instead of switching


def quarters_of(rest: Float32, loads: Float32, names: Sequence[str], at: Indices, rng: Generator) -> Array:
    """Net watts (n, QUARTERS) in the hours `at` (n,), from hourly `rest` (H,) and `loads` (L, H)."""
    net = _rest(rest[at], rng)
    for name, watts in zip(names, loads, strict=True):
        if not watts[at].any():
            continue
        if name == SOLAR:
            net -= _varying(watts[at], rng.uniform(0, 0.3), rng)
        elif name in _LEAST_RATING:
            rating = max(watts.max(), _LEAST_RATING[name]) * (1 if name == CAR else rng.uniform(1, 1.25))
            net += _switched(watts[at], rating, rng.uniform(0, 0.6) * (name != CAR), rng)
        else:
            steady = watts[at] * (rng.uniform(0.5, 1) if rng.random() < _MODULATING else rng.uniform(0, 0.1))
            rating = np.quantile(watts[at], 0.98) * rng.uniform(0.9, 1.7)
            net += _varying(steady, rng.uniform(0, 0.2), rng)
            net += _switched(watts[at] - steady, rating, rng.uniform(0.3, 2), rng)
    return net


def _rest(watts: Float32, rng: Generator) -> Array:
    """A base that ripples, as with fridges, and above it spells of appliances of many sizes."""
    base = ndimage.grey_opening(watts, rng.integers(3, 9))
    base = base + (watts - base) * rng.uniform(0, 0.7) * rng.random(len(watts))
    ripple = rng.lognormal(np.log(2.2), 0.6) / np.sqrt(base + 50)
    ratings = rng.lognormal(np.log(1100), 0.9, len(watts)) + (watts - base) * rng.uniform(0, 1.2)
    return _varying(base, ripple[:, None], rng) + _switched(watts - base, ratings, rng.uniform(0.2, 1), rng)


def _between(hourly: Array, parts: int) -> Array:
    """(n, parts): the line through the hours' middles."""
    times = (np.arange(len(hourly) * parts) + 0.5) / parts - 0.5
    return np.interp(times, np.arange(len(hourly)), hourly).reshape(-1, parts)


def _with_means(shape: Array, hourly: Array) -> Array:
    return shape * (hourly / np.maximum(shape.mean(axis=1), 1e-9))[:, None]


def _varying(hourly: Array, spread: Array | float, rng: Generator) -> Array:
    """(n, QUARTERS) of a power that glides from hour to hour, times noise with this `spread` in its log."""
    shape = _between(hourly, QUARTERS)
    return _with_means(shape * np.exp(spread * rng.standard_normal(shape.shape)), hourly)


def _switched(hourly: Array, rating: Array | float, cycling: float, rng: Generator) -> Array:
    """(n, QUARTERS) of a load that draws `rating` or nothing.

    It is on in the slots nearest to its busier neighbouring hours, so that runs join up, and at the crests of
    a thermostat's rhythm, whose weight against that is `cycling`.
    """
    duty = hourly / np.maximum(rating, hourly + 1e-9)
    turns = rng.uniform(0.4, 2.5) * np.repeat(rng.lognormal(0, 0.3, len(duty)), _SLOTS).cumsum() / _SLOTS
    rhythm = np.sin(2 * np.pi * turns).reshape(-1, _SLOTS)
    urge = _between(duty, _SLOTS) + (0.01 + 0.3 * cycling) * rhythm
    on = np.clip(_SLOTS * duty[:, None] - (-urge).argsort(axis=1).argsort(axis=1), 0, 1)
    on = on.reshape(len(on), QUARTERS, -1).mean(axis=2)
    return _with_means(on * rng.lognormal(0, 0.02 + 0.05 * cycling, on.shape), hourly)
