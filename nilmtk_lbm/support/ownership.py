"""How doubt over whether a home has a load changes that load's estimate."""

import numpy as np

from nilmtk_lbm.support.arrays import Array
from nilmtk_lbm.support.record import COVERAGE

UNLIKELY = 0.1  # a load that is less probable than this gets no energy and no range
SURE = (1 + COVERAGE) / 2  # until a load is this probable, the range of its total starts at nothing
LIKELY_PANELS = 0.5  # from this probability on, export is said to come from solar panels


def leaning(owned: Array, power: float) -> Array:
    """The share of an owner's estimate that is given, p^k / (p^k + (1 - p)^k), for a probability p.

    A home has a load or has none, and the mean of the two (k = 1) is wrong in both. A greater `power` draws
    the figure towards the likelier case. Ranges stay the posterior's own.
    """
    having, lacking = np.clip([owned, 1 - owned], 0, 1) ** power
    return having / (having + lacking) * (owned >= UNLIKELY)
