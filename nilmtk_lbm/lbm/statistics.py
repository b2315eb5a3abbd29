"""The summary statistics tau = f(S) of one appliance's day (section 5.2).

    energy    = step_hours * sum_t power . S[t]                    in kWh
    duration  = step_hours * sum_t (1 - S[t, off])                 in hours
    cycles    = sum over t >= 1 of S[t-1, off] * (1 - S[t, off])

Only observed steps count. Each statistic is a sum over the day's moves, so one table, `gains`, defines all
three. The first step counts as a stay in its state, which is why a run that is on by then is no cycle.
"""

import numpy as np

from nilmtk_lbm.support.arrays import Array, Mask

ENERGY, DURATION, CYCLES = range(3)


def gains(power: Array, step_hours: float) -> Array:
    """What a move from state j into state k adds to each statistic: (3, K, K). `power` (K,) is in kW."""
    table = np.zeros((3, len(power), len(power)))
    table[ENERGY] = step_hours * power
    table[DURATION, :, 1:] = step_hours
    table[CYCLES, 0, 1:] = 1
    return table


def of_weights(power: Array, first: Array, moves: Array, observed: Mask, step_hours: float) -> Array:
    """tau (3,) of a relaxed path: its first step's weights S[0] (K,) and its moves' H (T-1, K, K)."""
    total = observed[1:].astype(float) @ moves.reshape(len(moves), len(power) ** 2)
    total[:: len(power) + 1] += observed[0] * first
    return gains(power, step_hours).reshape(3, -1) @ total


def of_readings(watts: Array, on: Mask, step_hours: float) -> Array:
    """tau (3,) of an appliance's power (T,), given when it is on (T,). NaN steps are skipped.

    This is a path of two states, off and on, whose power is whatever was read at each step.
    """
    seen = ~np.isnan(watts)
    state = on[seen].astype(int)
    moves = np.bincount(2 * np.append(state[:1], state[:-1]) + state, minlength=4)
    tau = gains(np.zeros(2), step_hours).reshape(3, 4) @ moves
    tau[ENERGY] = step_hours * watts[seen].sum() / 1000
    return tau
