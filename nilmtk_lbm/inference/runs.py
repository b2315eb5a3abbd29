"""From an appliance's state probabilities to its runs, and their power."""

import numpy as np

from nilmtk_lbm.evidence.prediction import Evidence
from nilmtk_lbm.lbm.chain import CYCLING_SHARE, Chain, mean_run_steps
from nilmtk_lbm.model.household import Appliance
from nilmtk_lbm.support.arrays import Array, Mask, stretches

SURE = 0.9  # without evidence, a run less probable than this has its power marked down
# Most doubts about a fridge are over when it ran, not whether, so marking it down would only lose energy.
CYCLING_SURE = 0.6
MEASURED_SHARE = 0.3  # with evidence, how much of a run's power is read from the mains itself
# A run that is this long must have used this share of the survey's energy per cycle.
JUDGED_HOURS, LEAST_ENERGY = 0.28, 0.25


def likely(chance: Array, peak: float, extent: float) -> Mask:
    """The stretches that stay above `extent`, and somewhere pass `peak`."""
    on = np.zeros(len(chance), dtype=bool)
    for start, end in zip(*stretches(chance > extent), strict=True):
        on[start:end] = chance[start:end].max() > peak
    return on


def widened(on: Mask, chance: Array, partial: Mask) -> tuple[Mask, Array]:
    """The runs and their probabilities, with each `partial` step beside one taken into it."""
    own = np.pad(chance * on, 1)
    beside = np.maximum(own[:-2], own[2:])
    added = partial & ~on & (beside > 0)
    return on | added, np.where(added, beside, chance)


def least_kwh(appliance: Appliance, step_hours: float) -> float:
    """What a cycle must use. A survey of far larger machines than the chain's must not rule out every run."""
    chain, (kwh, _, cycles) = appliance.chain, appliance.population.marginal()[0]
    running_watts = chain.occupancy @ chain.above_standby / chain.occupancy[1:].sum()
    own = running_watts * mean_run_steps(chain) * step_hours / 1000
    return LEAST_ENERGY * float(min(kwh / max(cycles, 1e-3), 2 * own))


def too_light(on: Mask, watts: Array, least_kwh: float, step_hours: float) -> Mask:
    """The long runs that use too little to be a cycle, such as a drum's with no heating."""
    light = np.zeros_like(on)
    for start, end in zip(*stretches(on), strict=True):
        judged = start > 0 and end < len(on) and (end - start) * step_hours > JUDGED_HOURS
        light[start:end] = judged and watts[start:end].sum() * step_hours / 1000 < least_kwh
    return light


def power(
    mains: Array, chain: Chain, belief: Array, on: Mask, chance: Array, reading: Evidence | None
) -> Array:
    """Watts above standby. A doubtful run gets less than its full power, nearer to its expected value."""
    watts = _measured(mains, chain, belief, on)
    if reading:
        watts = MEASURED_SHARE * watts + (1 - MEASURED_SHARE) * reading.watts
    if 1 - chain.occupancy[0] > CYCLING_SHARE:
        watts *= np.minimum(chance / CYCLING_SURE, 1)
    elif reading:
        watts *= chance * np.minimum(reading.on / 0.95, 1) ** 0.4
    else:
        watts *= np.minimum(chance / SURE, 1)
    return np.where(on, np.maximum(watts, 1.6 * chain.on_watts), 0)


def _measured(mains: Array, chain: Chain, belief: Array, on: Mask) -> Array:
    """Within each run, the mains over its level on either side, kept near the states' own power."""
    weights = belief[:, 1:] + 1e-12
    weights /= weights.sum(axis=1, keepdims=True)
    usual, spread = weights @ chain.above_standby[1:], np.sqrt(weights @ chain.watts_sd[1:] ** 2)
    height, inside = heights(mains, on), on & np.append(False, on[:-1]) & np.append(on[1:], False)
    # Far more than the state draws is another load on top, which says nothing about this one.
    watts = np.where(height <= usual + 3.5 * spread, np.minimum(height, usual + spread), usual)
    return np.where(inside, np.maximum(watts, np.minimum(usual - spread, mains - mains.min())), watts)


def heights(mains: Array, on: Mask) -> Array:
    """How far mains stands, in each run, above the steps beside it; NaN elsewhere or with no such step."""
    found = np.full(len(mains), np.nan)
    for start, end in zip(*stretches(on), strict=True):
        if beside := [mains[t] for t in (start - 1, end) if 0 <= t < len(mains)]:
            found[start:end] = mains[start:end] - sum(beside) / len(beside)
    return found
