"""What the chains expect where the meter said nothing."""

from collections.abc import Sequence

import numpy as np

from nilmtk_lbm.lbm.chain import Chain
from nilmtk_lbm.support.arrays import Array, stretches
from nilmtk_lbm.support.jit import kernel


def through_gaps(power: Array, chains: Sequence[Chain]) -> Array:
    """Fill the NaN rows of `power` (T, I) with each chain's mean, given its state on either side."""
    for start, end in zip(*stretches(np.isnan(power[:, 0])), strict=True):
        for i, chain in enumerate(chains):
            moves = chain.transitions.copy()
            first, last = chain.start.copy(), np.ones(chain.size)
            if start > 0:
                first = moves[_nearest_state(chain, power[start - 1, i])].copy()
            if end < len(power):
                last = moves[:, _nearest_state(chain, power[end, i])].copy()
            power[start:end, i] = _bridge(first, moves, last, end - start) @ chain.watts
    return power


def _nearest_state(chain: Chain, watts: float) -> int:
    if chain.size == 1 or watts <= chain.watts[0] + chain.on_watts:
        return 0
    return 1 + int(np.abs(chain.watts[1:] - watts).argmin())


@kernel
def _bridge(first: Array, moves: Array, last: Array, steps: int) -> Array:
    size = len(first)
    ahead, behind = np.zeros((steps, size)), np.zeros((steps, size))
    for k in range(size):
        ahead[0, k], behind[steps - 1, k] = first[k], last[k]
    for t in range(1, steps):
        for j in range(size):
            for k in range(size):
                ahead[t, k] += ahead[t - 1, j] * moves[j, k]
                behind[steps - 1 - t, j] += moves[j, k] * behind[steps - t, k]
    for t in range(steps):
        total = 0.0
        for k in range(size):
            ahead[t, k] *= behind[t, k]
            total += ahead[t, k]
        for k in range(size):
            ahead[t, k] /= total
    return ahead
