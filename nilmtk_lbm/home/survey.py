"""What surveys say of homes: how many have each large load, and what it uses in a year.

A record does not say where it is from, so each share lies between Britain's and that of the United States.
docs/whole-bill.md gives the sources.
"""

from collections.abc import Sequence

import numpy as np
from scipy.special import ndtr

from nilmtk_lbm.home.model import CAR, COOKER, COOLING, HEATING, SOLAR, TUMBLE_DRYER, WATER_HEATER
from nilmtk_lbm.support.arrays import Array

SURVEY = {  # the share of homes, and the mean kWh a year in those
    HEATING: (0.4, 3500),
    COOLING: (0.4, 2300),
    WATER_HEATER: (0.35, 2700),
    CAR: (0.08, 2400),
    TUMBLE_DRYER: (0.6, 600),
    COOKER: (0.65, 320),
    SOLAR: (0.05, 5000),
}
CAR_WITH_PANELS = 3.8  # the factor on the odds of a car, in a home with panels
SPREAD = 0.9  # the standard deviation of the logarithm of a year's energy


def survey_prior(names: Sequence[str], edges: Array, induced: Array) -> Array:
    """q (L, CLASSES), with log-normal use cut at `edges` in watts. A load in no survey keeps `induced`."""
    prior = induced.copy()
    for at, name in enumerate(names):
        if name in SURVEY:
            share, kwh = SURVEY[name]
            below = ndtr(np.log(edges[at] * 8.76 / kwh) / SPREAD + SPREAD / 2)
            uses = np.maximum(np.diff([0, *below, 1]), 0.02)
            prior[at] = [1 - share, *(share * uses / uses.sum())]
    return prior
