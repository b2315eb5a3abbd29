"""The range of a day's energy, in a home that the model has not seen.

The draws give the error if the model is right, and in a new home it never is. So the range is widened by a
factor that belongs to the home, by the energy that the model is in doubt about, and by what may go unseen.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from nilmtk_lbm.constants import Constants
from nilmtk_lbm.support.arrays import Array, Mask
from nilmtk_lbm.support.record import COVERAGE

DEVIATIONS = ndtri((1 + COVERAGE) / 2)


class Energies(NamedTuple):
    """What is known of each of N appliances' days, in kWh over the observed steps: all (N,)."""

    mean: Array
    sd: Array  # between the draws
    doubt: Array  # the mean's sum, with each step weighted by the probability of being off
    room: Array  # the geometric mean of the population's day, and of what the mains leaves unexplained
    overlap: Array  # what is unexplained while it is on, as far as its highest state could have drawn it
    floor: Array  # at the day's lowest reading, in which a machine's standby hides; 0 if its runs are brief
    cycling: Mask


def kwh_range(energies: Energies, constants: Constants) -> tuple[Array, Array]:
    """A fridge's doubts are over when it ran and not whether, and its error is nearly all the home's."""
    mean, sd, doubt, room, overlap, floor, cycling = energies
    either = DEVIATIONS * sd + mean * np.where(cycling, constants.cycling_error, constants.home_error)
    below = either + ~cycling * constants.doubt_below * doubt
    missed = constants.doubt_above * doubt + constants.unseen * room + constants.overlapping * overlap
    above = either + ~cycling * (missed + constants.standby * floor)
    return np.maximum(mean - below, 0), mean + above
