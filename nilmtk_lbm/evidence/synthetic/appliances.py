"""Made-up runs of common appliances, as makes that the training homes lack might draw them.

A few homes show a few makes, and evidence that knows only those misses the rest. Each run here has its
type's usual phases, at random lengths, and takes its full power from an appliance that was really metered.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nilmtk_lbm.evidence.synthetic.phases import Phases, Random, between
from nilmtk_lbm.support import names
from nilmtk_lbm.support.names import Name


@dataclass(frozen=True)
class Make:
    phases: Callable[[float, Random], Phases]  # of one run, from its full power
    share: float  # of synthetic days
    watts: tuple[float, float]  # a metered full power outside this range is some other kind of machine
    spread: float = 0.12  # of the log of the factor on that power
    cycles: bool = False  # it never stops, so a run is a whole day


def make_of(name: Name) -> Make | None:
    return next((make for kind, make in _MAKES.items() if names.is_a(name, kind)), None)


def _kettle(watts: float, random: Random) -> Phases:
    return [(between(0.8, 4.5, random), watts)]


def _microwave(watts: float, random: Random) -> Phases:
    phases = [(between(0.5, 6, random), watts)]
    while random.random() < 0.3:
        phases += [(between(0.2, 3, random), 0), (between(0.5, 4, random), watts)]
    return phases


def _fridge(watts: float, random: Random) -> Phases:
    """A compressor whose power sags after it starts, with a long cycle now and then."""
    on, surge, jitter = between(9, 45, random), between(0.02, 0.3, random), between(0.04, 0.25, random)
    off = on * between(0.7, 3, random)
    phases: Phases = []
    for _ in range(int(1700 / (on + off)) + 1):
        running, resting = np.exp(random.normal(0, jitter, 2)) * [on, off]
        running *= between(1.3, 4, random) if random.random() < 0.1 else 1
        stages = [(2, surge), (0.2 * running, surge / 2), (0.3 * running, surge / 5), (0.4 * running, 0)]
        phases += [*((minutes, watts * (1 + extra)) for minutes, extra in stages), (resting, 0)]
    return phases


def _dish_washer(watts: float, random: Random) -> Phases:
    """A steady pump that pauses to drain, and one to four spells of heating, the last near the end."""
    pump = between(30, 140, random)

    def wash(minutes: float) -> Phases:
        phases = []
        if minutes > 8 and random.random() < 0.7:
            for _ in range(random.integers(1, 3)):
                phases.append((minutes * random.uniform(0.15, 0.5), pump * random.uniform(0.93, 1.07)))
                phases.append((between(0.5, 2.5, random), pump * random.uniform(0, 0.4)))
            minutes *= 0.3
        return [*phases, (minutes, pump)]

    phases, spells = wash(between(2, 25, random)), random.choice([1, 2, 3, 4], p=[0.05, 0.65, 0.2, 0.1])
    for left in reversed(range(spells)):
        minutes = between(7, 24, random) if spells < 3 else between(3, 18, random)
        phases.append((minutes, watts * random.uniform(0.985, 1.015)))
        phases += wash(between(6, 60, random) if left else between(0.5, 5, random))
    if random.random() < 0.3:
        phases += [(between(3, 30, random), 0), (1, pump / 2)]
    return phases


def _washing_machine(watts: float, random: Random) -> Phases:
    """A ragged drum throughout: it fills, heats, washes, rinses between short spins, and spins fast."""
    drum, ragged, fast = between(55, 230, random), between(0.15, 0.5, random), between(220, 600, random)

    def tumble(shortest: float, longest: float, heater: float = 0, motor: float = drum) -> Phases:
        count = max(int(between(shortest, longest, random) / 1.3), 1)
        powers = heater + motor * np.exp(random.normal(0, ragged, count))
        return list(zip(random.uniform(0.8, 1.8, count), powers, strict=True))

    def stages(*parts: tuple[float, float, float]) -> Phases:
        return [(between(shortest, longest, random), power) for shortest, longest, power in parts]

    phases = tumble(2, 10, motor=0.6 * drum)
    if random.random() < 0.93:
        phases += tumble(3, 24, watts - drum)
    for _ in range(random.integers(1, 5) * (random.random() < 0.35)):  # keeping the water hot
        phases += tumble(2, 8) + tumble(1, 4, (watts - drum) * random.uniform(0.4, 1))
    phases += tumble(5, 55)
    for spin in fast * random.uniform(0.4, 0.8, random.integers(1, 4)):
        phases += stages((0.7, 2, 0.4 * drum), (0.7, 2, 0.6 * spin), (1, 3, spin), (0.7, 2, drum / 4))
        phases += tumble(3, 11)
    return phases + stages((1, 3, fast / 2), (2, 7, fast), (1, 3, 0.3 * drum))


_MAKES = {
    "kettle": Make(_kettle, 0.5, (900, 3600)),
    "microwave": Make(_microwave, 0.5, (600, 2400)),
    "fridge": Make(_fridge, 0.4, (35, 400), spread=0.2, cycles=True),
    "dish washer": Make(_dish_washer, 0.6, (700, 3300)),
    "washing machine": Make(_washing_machine, 0.6, (1000, 3300)),
}
