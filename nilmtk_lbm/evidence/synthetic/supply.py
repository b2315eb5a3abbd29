"""Ways in which a real meter's readings differ from the sum of a home's loads."""

from collections.abc import Sequence

import numpy as np
from scipy.special import expit

from nilmtk_lbm.evidence.synthetic.draws import Random, log_uniform, smooth_noise
from nilmtk_lbm.support.arrays import Array

MOTOR_WATTS = 300  # what an appliance draws beyond this is taken to be heating, with no reactive power


def apparent_power(rest: Array, appliances: Sequence[Array], random: Random) -> Array:
    """sqrt(P^2 + Q^2), as a current clamp reads it, for a home whose active power P is these loads' sum.

    The reactive power Q is the electronics', which is steady and negative, plus each appliance's motor's.
    """
    electronics = -random.uniform(0, 0.8) * rest.min()
    motors = sum(random.uniform(0, 0.9) * np.minimum(load, MOTOR_WATTS) for load in appliances)
    return np.hypot(sum(appliances, rest), electronics + motors)


def voltage_factor(period: int, random: Random) -> Array:
    """The factor on a day's power as the supply's voltage wanders, by up to a percent or two."""
    return 1 + log_uniform(0.001, 0.012, random) * smooth_noise(
        log_uniform(120, 3600, random), period, random
    )


def solar_residue(period: int, random: Random) -> Array:
    """A day of the watts by which panels under passing cloud disturb the mains.

    A clamp adds their output to the load; a net meter takes it off; an estimate of it leaves its error.
    """
    hours = np.arange(86400 // period) * period / 3600
    sun = np.maximum(1 - ((hours - random.uniform(11, 14)) / random.uniform(3.5, 8)) ** 2, 0) ** 2
    cloud = smooth_noise(log_uniform(200, 2400, random), period, random)
    clear = expit(random.uniform(0.5, 3) * cloud + random.normal())
    return (
        log_uniform(200, 2500, random) * sun * (clear - random.choice([0, 1.5 * clear.mean(), clear.mean()]))
    )
