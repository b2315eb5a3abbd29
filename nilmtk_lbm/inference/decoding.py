"""From relaxed state weights to appliance runs."""

from collections.abc import Sequence

import numpy as np

from nilmtk_lbm.model.arrays import Array
from nilmtk_lbm.model.household import Household
from nilmtk_lbm.model.melding import DayPrior
from nilmtk_lbm.model.settings import Settings


def decode(
    mains: Array,
    household: Household,
    weights: Sequence[Array],
    priors: Sequence[DayPrior],
    settings: Settings,
) -> Array:
    chains = [appliance.chain for appliance in household.appliances]
    return np.column_stack(
        [np.where(s[:, 0] < 0.7, s @ c.watts, c.watts[0]) for s, c in zip(weights, chains, strict=True)]
    )
