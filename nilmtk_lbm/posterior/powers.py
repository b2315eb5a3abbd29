"""A home's own powers, from the runs that were found in its mains (T,), in watts and NaN in gaps."""

from dataclasses import replace

import numpy as np

from nilmtk_lbm import constants
from nilmtk_lbm.lbm.chain import Chain
from nilmtk_lbm.posterior.readout import heights
from nilmtk_lbm.support.arrays import Array, Mask, stretches

SD_PER_QUARTILES = 1 / 1.35


def cycling_factor(mains: Array, running: Mask, watts: Array) -> float:
    """How much more a fridge draws in this home than the `watts` (T,) that the model gives its runs.

    Each run is measured by the mains' rise at its start and fall at its end, leaving out the step on either
    side of each switch. A meter of apparent power shows a motor's step too small, but seldom too large. So
    the power is taken to be the nearest to the model's that the median step allows. Steps that are
    unlike each other come from several appliances, and are trusted little.
    """
    starts, ends = stretches(running)
    whole = (starts >= 2) & (ends + 1 < len(mains)) & (ends - starts >= 3)
    starts, ends = starts[whole], ends[whole]
    steps = np.concatenate([mains[starts + 1] - mains[starts - 2], mains[ends - 2] - mains[ends + 1]])
    steps = steps[steps > 0]
    if not len(steps) or not (expected := watts[running].mean()) > 0:
        return 1.0
    usual, tuned = np.median(steps), constants.RECORD
    alike = (np.abs(steps - usual) < tuned.alike * usual).sum()
    trust = (alike / (len(steps) + tuned.prior_runs)) ** 2
    return float(np.clip(1, usual / expected, usual / expected / tuned.least_shown) ** trust)


def scaled(chain: Chain, factor: float) -> Chain:
    watts_sd = np.append(chain.watts_sd[0], factor * chain.watts_sd[1:])
    return replace(chain, watts=chain.watts[0] + factor * chain.above_standby, watts_sd=watts_sd)


def moved(chain: Chain, mains: Array, running: Mask) -> Chain:
    """Each running state's power and spread, moved towards the median and spread of the heights near it."""
    seen, runs, tuned = heights(mains, running), len(stretches(running)[0]), constants.RECORD
    seen, trust = seen[seen > chain.on_watts], runs / (runs + tuned.prior_runs)
    levels, spreads = chain.above_standby.copy(), chain.watts_sd.copy()
    distance = np.abs(seen[:, None] - levels[1:])
    for k in range(1, chain.size):
        near = seen[
            (distance.argmin(axis=1) == k - 1) & (distance[:, k - 1] < tuned.reach * levels[k] + spreads[k])
        ]
        if len(near) >= 3:
            low, middle, high = np.quantile(near, [0.25, 0.5, 0.75])
            levels[k] += trust * (middle - levels[k])
            spreads[k] += trust * (SD_PER_QUARTILES * (high - low) - spreads[k])
    return replace(chain, watts=chain.watts[0] + levels, watts_sd=spreads)
