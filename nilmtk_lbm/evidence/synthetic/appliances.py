"""Simulated runs of common appliances, as makes that the training homes lack might draw them.

A few homes show a few makes, and evidence that knows only those misses the rest. Each run here has its
type's usual phases, at random lengths, and takes its full power from an appliance that was really metered.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from nilmtk_lbm.evidence.synthetic.draws import Random, log_uniform
from nilmtk_lbm.evidence.synthetic.other_loads import thermostat
from nilmtk_lbm.evidence.synthetic.recordings import Recording
from nilmtk_lbm.support import names
from nilmtk_lbm.support.names import Name
from nilmtk_lbm.support.phases import Phases

USUAL_SHARE = 0.4  # of simulated machines that take their type's usual power, where it has one
DRYING_SHARE = 0.22  # of simulated washes, which go on to dry in the same drum


@dataclass(frozen=True)
class Simulator:
    phases: Callable[[float, Random], Phases]  # of one run, from its full power
    share: float  # of synthetic days
    watts: tuple[float, float]  # a metered full power outside this range is some other kind of machine
    spread: float = 0.12  # of the log of the factor on that power
    cycles: bool = False  # it never stops, so a run is a whole day
    usual_watts: float = 0  # for a type whose runs may be too brief to show a machine's own

    def full_watts(self, recording: Recording, random: Random) -> float:
        """A random power near the recorded machine's, or near the type's usual one."""
        usual = self.usual_watts and (not recording.sustained or random.random() < USUAL_SHARE)
        watts = self.usual_watts if usual else recording.full_watts
        return float(watts * np.exp(random.normal(0, self.spread)))

    def suits(self, recording: Recording) -> bool:
        return self.cycles == recording.cycles and self.watts[0] <= recording.full_watts <= self.watts[1]


def simulator_of(name: Name) -> Simulator | None:
    return next((simulator for kind, simulator in _SIMULATORS.items() if names.is_a(name, kind)), None)


def _kettle(watts: float, random: Random) -> Phases:
    return [(log_uniform(0.6, 4.5, random), watts)]


def _microwave(watts: float, random: Random) -> Phases:
    """Bursts at full power, with pauses to stir. On a lower setting it pulses, which a meter averages."""
    setting = random.uniform(0.3, 0.8) if random.random() < 0.1 else 1
    phases = [(log_uniform(0.5, 9, random) / setting, watts * setting)]
    while random.random() < 0.3:
        phases += [(log_uniform(0.2, 3, random), 0), (log_uniform(0.5, 4, random), watts)]
    return phases


def _fridge(watts: float, random: Random) -> Phases:
    """A compressor whose power sags after it starts, with a long cycle now and then."""
    on, surge, jitter = (
        log_uniform(9, 60, random),
        log_uniform(0.02, 0.3, random),
        log_uniform(0.04, 0.25, random),
    )
    off = on * log_uniform(0.6, 4.5, random)
    phases: Phases = []
    for _ in range(int(1700 / (on + off)) + 1):
        running, resting = np.exp(random.normal(0, jitter, 2)) * [on, off]
        running *= log_uniform(1.3, 4, random) if random.random() < 0.1 else 1
        stages = [(2, surge), (0.2 * running, surge / 2), (0.3 * running, surge / 5), (0.4 * running, 0)]
        phases += [*((minutes, watts * (1 + extra)) for minutes, extra in stages), (resting, 0)]
    return phases


def _dish_washer(watts: float, random: Random) -> Phases:
    """A steady pump that pauses to drain, and one to four spells of heating, the last near the end."""
    pump = log_uniform(30, 140, random)

    def wash(minutes: float) -> Phases:
        phases = []
        if minutes > 8 and random.random() < 0.7:
            for _ in range(random.integers(1, 3)):
                phases.append((minutes * random.uniform(0.15, 0.5), pump * random.uniform(0.93, 1.07)))
                phases.append((log_uniform(0.5, 2.5, random), pump * random.uniform(0, 0.4)))
            minutes *= 0.3
        return [*phases, (minutes, pump)]

    phases, spells = wash(log_uniform(2, 25, random)), random.choice([1, 2, 3, 4], p=[0.05, 0.65, 0.2, 0.1])
    for left in reversed(range(spells)):
        minutes = log_uniform(7, 24, random) if spells < 3 else log_uniform(3, 18, random)
        phases.append((minutes, watts * random.uniform(0.985, 1.015)))
        phases += wash(log_uniform(6, 60, random) if left else log_uniform(0.5, 5, random))
    if random.random() < 0.3:
        phases += [(log_uniform(3, 30, random), 0), (1, pump / 2)]
    return phases


def _washing_machine(watts: float, random: Random) -> Phases:
    """A ragged drum throughout: it fills, heats, washes, rinses between short spins, and spins fast."""
    drum, ragged, fast = (
        log_uniform(55, 260, random),
        log_uniform(0.15, 0.6, random),
        log_uniform(220, 600, random),
    )

    def tumble(shortest: float, longest: float, heater: float = 0, motor: float = drum) -> Phases:
        count = max(int(log_uniform(shortest, longest, random) / 1.3), 1)
        powers = heater + motor * np.exp(random.normal(0, ragged, count))
        return list(zip(random.uniform(0.8, 1.8, count), powers, strict=True))

    def stages(*parts: tuple[float, float, float]) -> Phases:
        return [(log_uniform(shortest, longest, random), power) for shortest, longest, power in parts]

    phases = tumble(2, 10, motor=0.6 * drum)
    if random.random() < 0.93:
        phases += tumble(3, 30, watts - drum)
    hot = random.random() < 0.3
    for _ in range(random.integers(1, 3 if hot else 5) * (random.random() < 0.4)):  # keeping the water hot
        phases += tumble(2, 8) + tumble(
            1, 14 if hot else 3, (watts - drum) * (1 if hot else random.uniform(0.3, 1))
        )
    phases += tumble(3, 70)
    for spin in fast * random.uniform(0.4, 0.8, random.integers(0, 4)):
        phases += stages((0.7, 2, 0.4 * drum), (0.7, 2, 0.6 * spin), (1, 3, spin), (0.7, 2, drum / 4))
        phases += tumble(3, 11)
    phases += stages((1, 3, fast / 2), (2, 7, fast), (1, 3, 0.3 * drum))
    return phases + _drying(random) if random.random() < DRYING_SHARE else phases


def _drying(random: Random) -> Phases:
    """A washer dryer's small heater, on a thermostat, above the drum and a fan. It may be started by hand."""
    ranges = (750, 1350), (90, 260), (4, 25), (15, 130), (1.5, 14), (3, 14)
    heater, motor, first, total, cycle, cooling = (log_uniform(low, high, random) for low, high in ranges)
    pause = log_uniform(1, 40, random) if random.random() < 0.5 else 0
    heating = thermostat(heater, motor, first, total, cycle, random.uniform(0.4, 0.9), random)
    return [(pause, 0), *heating, (cooling, motor)]


_SIMULATORS = {
    "kettle": Simulator(_kettle, 0.5, (900, 3600), usual_watts=2800),
    "microwave": Simulator(_microwave, 0.5, (600, 2400), usual_watts=1250),
    "fridge": Simulator(_fridge, 0.4, (35, 400), spread=0.2, cycles=True),
    "dish washer": Simulator(_dish_washer, 0.6, (700, 3300)),
    "washing machine": Simulator(_washing_machine, 0.6, (1000, 3300)),
}
