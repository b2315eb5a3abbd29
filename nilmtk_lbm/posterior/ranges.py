"""The range of a day's energy, in a home that the model has not seen.

The draws give the error if the model is right, and in a new home it never is. Two more errors are added to
theirs: a factor that belongs to the home, and energy that went unseen. The sum is taken to be a Gamma.
"""

import numpy as np
from scipy.special import gammaincinv

from nilmtk_lbm.posterior.constants import Constants
from nilmtk_lbm.support.arrays import Array
from nilmtk_lbm.support.record import COVERAGE


def kwh_range(kwh: Array, variance: Array, room: Array, constants: Constants) -> tuple[Array, Array]:
    """From the posterior's mean kWh, its variance between the draws, and `room_to_miss`; of any one shape."""
    mean = kwh + constants.missed * room + 1e-12
    errors = (constants.home_error * kwh) ** 2 + (constants.missed_error * room) ** 2
    scale = (constants.draw_error**2 * variance + errors) / mean + 1e-12
    low, high = (scale * gammaincinv(mean / scale, (1 + side * COVERAGE) / 2) for side in (-1, 1))
    return np.minimum(low, kwh), np.maximum(high, kwh)


def room_to_miss(usual_kwh: float, unexplained_kwh: float) -> float:
    """More can hide of an appliance that uses much in the population, and in a day with much unexplained."""
    return float(np.sqrt(usual_kwh * unexplained_kwh))
