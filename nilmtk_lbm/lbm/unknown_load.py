"""The prior of the load that no modelled appliance explains (section 5).

    p(U) = v^(-2 (T - 1)) exp(-sum_t |U[t+1] - U[t]| / (2 v^2)),    U >= 0

Its steps are Laplace variables, so the likeliest U is flat but for a few jumps.
"""

import numpy as np

from nilmtk_lbm.support.arrays import Array


def cost(unknown: Array, step_weight: float) -> float:
    """-log p(U), less the normaliser. `unknown` is U (T,) in kW, and `step_weight` is 1 / (2 v^2)."""
    return float(step_weight * np.abs(np.diff(unknown)).sum())


def normaliser_power(steps: int) -> float:
    """The n of the normaliser's cost, n log v^2."""
    return steps - 1
