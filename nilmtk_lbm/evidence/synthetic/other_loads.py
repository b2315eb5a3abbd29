"""Simulated loads that belong to no metered appliance, so that evidence learns what to leave alone."""

from collections.abc import Callable

import numpy as np
from scipy import ndimage

from nilmtk_lbm.evidence.synthetic.draws import Random, log_uniform, readings
from nilmtk_lbm.support.arrays import Array
from nilmtk_lbm.support.phases import Phases

ELECTRONICS_DAYS = 0.4  # the share with electronics whose power wanders


def other_loads(amount: float, period: int, when: Callable[[], int], random: Random) -> Array:
    """A day of them. `amount` is 1 for a usual day, and `when` draws a step at which people are busy."""
    load = np.zeros(86400 // period)

    def add(phases: Phases, at: int) -> None:
        run = readings(phases, period, random)[: len(load)]
        load[(at + np.arange(len(run))) % len(load)] += run

    for rate, kind in ((5, _lamp), (1.5, _steady_heavy_load), (0.8, _heater), (0.3, _pump)):
        for _ in range(random.poisson(rate * amount)):
            add(kind(random), int(random.integers(len(load))))
    for _ in range(random.poisson(1.5 * amount)):
        meal = when()
        for _ in range(random.integers(1, 4)):
            add(hob(random), meal + int(random.uniform(0, 1440) / period))
    for _ in range(random.poisson(0.4 * amount)):
        add(tumble_dryer(random), when())
    return load + _electronics(len(load), period, random) if random.random() < ELECTRONICS_DAYS else load


def _lamp(random: Random) -> Phases:
    return [(log_uniform(4, 300, random), log_uniform(15, 400, random))]


def _steady_heavy_load(random: Random) -> Phases:
    """A shower, a water heater or a car."""
    return [(log_uniform(1, 180, random), log_uniform(400, 9000, random))]


def _heater(random: Random) -> Phases:
    """Or an air conditioner."""
    on = log_uniform(0.7, 25, random)
    cycle = on * (1 + log_uniform(0.4, 5, random))
    watts, first, cycles = (
        log_uniform(600, 5500, random),
        on * log_uniform(1, 5, random),
        log_uniform(2, 24, random),
    )
    return thermostat(watts, 0, first, cycles * cycle, cycle, on / cycle, random)


def _pump(random: Random) -> Phases:
    """A boiler's, a dehumidifier, or a freezer in the shed."""
    on = log_uniform(4, 60, random)
    cycle = on * (1 + log_uniform(0.7, 6, random))
    return thermostat(
        log_uniform(40, 400, random), 0, on, log_uniform(60, 1400, random), cycle, on / cycle, random
    )


def hob(random: Random) -> Phases:
    """Or an oven, or a grill."""
    ranges = (700, 3000), (5, 80), (1, 14), (8, 80), (0.5, 7)
    watts, fan, first, total, cycle = (log_uniform(low, high, random) for low, high in ranges)
    return thermostat(watts, fan, first, total, cycle, random.uniform(0.15, 0.8), random)


def tumble_dryer(random: Random) -> Phases:
    ranges = (1500, 2800), (120, 300), (5, 50), (30, 130), (1.5, 12)
    watts, motor, first, total, cycle = (log_uniform(low, high, random) for low, high in ranges)
    return thermostat(watts, motor, first, total, cycle, random.uniform(0.4, 0.9), random)


def thermostat(
    watts: float, steady: float, first: float, total: float, cycle: float, duty: float, random: Random
) -> Phases:
    """On for the `first` minutes, then for a share of each `cycle`, above a `steady` motor."""
    phases = [(first, watts + steady)]
    for length, share in random.uniform(0.65, 1.35, (max(int((total - first) / cycle) + 1, 0), 2)).tolist():
        on = min(duty * share, 0.97)
        phases += [(cycle * length * (1 - on), steady), (cycle * length * on, watts + steady)]
    return phases


def _electronics(steps: int, period: int, random: Random) -> Array:
    """Noise that comes and goes over an hour or so."""
    width = max(4800 // period, 1)
    slow = ndimage.uniform_filter1d(random.normal(size=steps), width, mode="wrap") * np.sqrt(width)
    return (
        np.abs(random.normal(size=steps)) * np.maximum(slow + random.normal(), 0) * log_uniform(3, 30, random)
    )
