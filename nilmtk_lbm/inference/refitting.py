"""One day's own reading of a frequent appliance's power.

A fridge switches forty times a day by the same amount, which pins its power far more closely than other
homes' fridges do.
"""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from nilmtk_lbm.inference.edges import Edges, gaussian
from nilmtk_lbm.lbm.chain import Chain

FEWEST_CYCLES = 8  # a day
SPREAD = 0.2  # of the log of the factor on the trained power
TEMPER = 0.6
SURE_WATTS = 3.0

_LOG_FACTORS = np.linspace(-0.6, 0.6, 25)


def refitted(chain: Chain, edges: Edges, step_hours: float) -> Chain:
    """The chain, with its commonest running state at its posterior power, given the sizes of the edges."""
    starts = chain.occupancy[0] * (1 - chain.transitions[0, 0])  # per step
    if starts * 24 / step_hours < FEWEST_CYCLES:
        return chain
    state = 1 + int(chain.occupancy[1:].argmax())
    powers = chain.above_standby[state] * np.exp(_LOG_FACTORS)
    jump, scale, density = (x[edges.known, None] for x in (edges.jump, edges.scale, edges.density))
    near = gaussian(np.abs(jump) - powers, np.hypot(0.05 * powers, 0.7 * scale))
    chance = softmax(
        TEMPER * np.log1p(starts * near / density).sum(axis=0) - (_LOG_FACTORS / SPREAD) ** 2 / 2
    )
    mean = chance @ powers
    watts, watts_sd = chain.watts.copy(), chain.watts_sd.copy()
    watts[state] = watts[0] + mean
    watts_sd[state] = min(watts_sd[state], np.sqrt(SURE_WATTS**2 + chance @ (powers - mean) ** 2))
    return replace(chain, watts=watts, watts_sd=watts_sd)
