"""Simulated loads that belong to no metered appliance, so that evidence learns what to leave alone."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass

import numpy as np

from nilmtk_lbm.evidence.synthetic.draws import Random, add_run, log_uniform, readings, smooth_noise
from nilmtk_lbm.support import names
from nilmtk_lbm.support.arrays import Array
from nilmtk_lbm.support.names import Name
from nilmtk_lbm.support.phases import Phases

ELECTRONICS_DAYS = 0.4  # the share with electronics whose power wanders
TOGETHER_SECONDS = 1440  # the loads of one use, such as a meal's, start within this time


@dataclass(frozen=True)
class Kind:
    phases: Callable[[Random], Phases]  # of one run
    rate: float  # uses in a usual day
    types: tuple[str, ...] = ()  # the appliances that it imitates closely
    attended: bool = False  # it runs when people are busy
    most_at_once: int = 1


def kinds_besides(appliances: Collection[Name]) -> list[Kind]:
    """The kinds that imitate none of these appliances, which would otherwise be taught as not themselves."""
    return [kind for kind in KINDS if not any(names.is_a(name, *kind.types) for name in appliances)]


def other_loads(
    amount: float, period: int, when: Callable[[], int], random: Random, kinds: Sequence[Kind] | None = None
) -> Array:
    """A day's watts. `amount` is 1 for a usual day, and `when` draws a step at which people are busy."""
    load = np.zeros(86400 // period)
    for kind in KINDS if kinds is None else kinds:
        for _ in range(random.poisson(kind.rate * amount)):
            start = when() if kind.attended else int(random.integers(len(load)))
            for _ in range(random.integers(kind.most_at_once) + 1):
                run = readings(kind.phases(random), period, random)
                add_run(load, run, start + int(random.uniform(0, TOGETHER_SECONDS) / period))
    return load + _electronics(period, random) if random.random() < ELECTRONICS_DAYS else load


def thermostat(
    watts: float, steady: float, first: float, total: float, cycle: float, duty: float, random: Random
) -> Phases:
    """On for the `first` minutes, then for a share of each `cycle`, above a `steady` motor."""
    phases = [(first, watts + steady)]
    for length, share in random.uniform(0.65, 1.35, (max(int((total - first) / cycle) + 1, 0), 2)).tolist():
        on = min(duty * share, 0.97)
        phases += [(cycle * length * (1 - on), steady), (cycle * length * on, watts + steady)]
    return phases


def hob(random: Random) -> Phases:
    """Or an oven, or a grill."""
    ranges = (700, 3000), (5, 80), (1, 14), (8, 80), (0.5, 7)
    watts, fan, first, total, cycle = (log_uniform(low, high, random) for low, high in ranges)
    return thermostat(watts, fan, first, total, cycle, random.uniform(0.15, 0.8), random)


def tumble_dryer(random: Random) -> Phases:
    """Its heater is larger than a washer dryer's. It ends by tumbling in cold air."""
    ranges = (1400, 2800), (120, 300), (5, 50), (30, 130), (1, 12), (2, 12)
    watts, motor, first, total, cycle, cooling = (log_uniform(low, high, random) for low, high in ranges)
    heating = thermostat(watts, motor, first, total, cycle, random.uniform(0.5, 0.95), random)
    return [*heating, (cooling, motor)]


def _lamp(random: Random) -> Phases:
    return [(log_uniform(4, 300, random), log_uniform(15, 400, random))]


def _steady_heavy_load(random: Random) -> Phases:
    """Anything from a vacuum cleaner to a shower."""
    return [(log_uniform(1, 180, random), log_uniform(400, 9000, random))]


def _heater(random: Random) -> Phases:
    """Or an air conditioner."""
    on = log_uniform(0.7, 25, random)
    cycle = on * (1 + log_uniform(0.4, 5, random))
    watts, first = log_uniform(600, 5500, random), on * log_uniform(1, 5, random)
    return thermostat(watts, 0, first, log_uniform(2, 24, random) * cycle, cycle, on / cycle, random)


def _pump(random: Random) -> Phases:
    """A boiler's, a dehumidifier, or a freezer in the shed."""
    on = log_uniform(4, 60, random)
    cycle = on * (1 + log_uniform(0.7, 6, random))
    watts, total = log_uniform(40, 400, random), log_uniform(60, 1400, random)
    return thermostat(watts, 0, on, total, cycle, on / cycle, random)


def _immersion_heater(random: Random) -> Phases:
    """It heats the tank, and tops it up now and then."""
    ranges = (1800, 4200), (10, 120), (40, 600), (25, 180), (5, 20)
    watts, first, total, cycle, on = (log_uniform(low, high, random) for low, high in ranges)
    return thermostat(watts, 0, first, total, cycle, on / cycle, random)


def _heat_pump(random: Random) -> Phases:
    """A compressor whose power drifts through each of many cycles, above a circulation pump."""
    ranges = (500, 3000), (10, 120), (10, 90), (8, 90), (120, 1400)
    watts, pump, on, off, total = (log_uniform(low, high, random) for low, high in ranges)
    drift, phases = random.uniform(-0.4, 0.5), []
    for running, resting, level in np.exp(
        random.normal(0, [0.3, 0.3, 0.08], (int(total / (on + off)) + 1, 3))
    ):
        phases += [(on * running / 6, pump + watts * level * (1 + drift * part / 6)) for part in range(6)]
        phases.append((off * resting, pump))
    return phases


def _car(random: Random) -> Phases:
    """A charger on a socket or a wall box, which tapers off when the battery is nearly full."""
    watts, taper = random.choice([2200, 3500, 7000]) * random.uniform(0.85, 1.08), log_uniform(1, 40, random)
    return [(log_uniform(40, 400, random), watts), *((taper / 5, watts * 0.7**part) for part in range(1, 6))]


def _electronics(period: int, random: Random) -> Array:
    """Noise that comes and goes over an hour or so."""
    activity = np.maximum(smooth_noise(4800, period, random) + random.normal(), 0)
    return np.abs(random.normal(size=len(activity))) * activity * log_uniform(3, 30, random)


KINDS = (
    Kind(_lamp, 5),
    Kind(_steady_heavy_load, 1.5),
    Kind(_heater, 0.6),
    Kind(_pump, 0.3),
    Kind(hob, 1.5, attended=True, most_at_once=3),
    Kind(tumble_dryer, 0.3, ("tumble dryer",), attended=True),
    Kind(_immersion_heater, 0.3, ("immersion heater", "water heater")),
    Kind(_heat_pump, 0.1, ("heat pump", "air conditioner")),
    Kind(_car, 0.05, ("electric vehicle",)),
)
