"""The forward-backward pass over one chain, with the age of a run in its state."""

import numpy as np

from nilmtk_lbm.support.arrays import Array
from nilmtk_lbm.support.jit import kernel

TINY = 1e-60  # keeps dead states clear of denormal numbers


@kernel(fastmath=True)
def smooth(first: Array, moves: Array, advance: Array, stop: Array, carry_on: Array) -> tuple[Array, Array]:
    """Posterior weights of states (T, K) and of moves into each step (T, K, K); row 0 of those is zero.

    `first` (K,) weighs the first step's states and `moves` (T, K, K) each move. The rest is a `RunLength`.
    """
    steps, size, stages = len(moves), len(first), len(advance)
    ahead, stopping = _forward(first, moves, advance, stop, carry_on)
    states, pairs = np.zeros((steps, size)), np.zeros((steps, size, size))
    behind, earlier, aged = np.ones((size, stages)), np.zeros((size, stages)), np.zeros((size, stages))
    for t in range(steps - 1, 0, -1):
        earlier[0, 0] = 0.0
        for k in range(size):
            weight = moves[t, 0, k] * behind[k, 0]
            earlier[0, 0] += weight
            pairs[t, 0, k] = weight * ahead[t - 1, 0, 0]
            for r in range(stages):
                older = behind[k, min(r + 1, stages - 1)]
                aged[k, r] = carry_on[r] * ((1 - advance[r]) * behind[k, r] + advance[r] * older)
        for j in range(1, size):
            weight = moves[t, j, 0] * behind[0, 0]
            pairs[t, j, 0] = weight * stopping[t, j]
            for r in range(stages):
                earlier[j, r] = weight * stop[r]
            for k in range(1, size):
                for r in range(stages):
                    earlier[j, r] += moves[t, j, k] * aged[k, r]
                    pairs[t, j, k] += moves[t, j, k] * aged[k, r] * ahead[t - 1, j, r]
        total = 0.0
        for j in range(size):
            for k in range(size):
                total += pairs[t, j, k]
        for j in range(size):
            for k in range(size):
                pairs[t, j, k] /= total
                states[t - 1, j] += pairs[t, j, k]
            for r in range(stages):
                behind[j, r] = earlier[j, r] / total + TINY
    for k in range(size):
        for r in range(stages):
            states[steps - 1, k] += ahead[steps - 1, k, r]
    return states, pairs


@kernel(fastmath=True)
def _forward(first: Array, moves: Array, advance: Array, stop: Array, carry_on: Array) -> tuple[Array, Array]:
    """Filtered weights of state and stage (T, K, R), and each state's weight for stopping into each step."""
    steps, size, stages = len(moves), len(first), len(advance)
    ahead, stopping, aged = np.zeros((steps, size, stages)), np.zeros((steps, size)), np.zeros((size, stages))
    for t in range(steps):
        if t == 0:
            ahead[0, 0, 0] = first[0]
            for k in range(1, size):
                for r in range(stages):
                    ahead[0, k, r] = first[k] / stages
        else:
            for k in range(size):
                ahead[t, k, 0] = ahead[t - 1, 0, 0] * moves[t, 0, k]
            for j in range(1, size):
                moving_up = 0.0
                for r in range(stages):
                    stopping[t, j] += ahead[t - 1, j, r] * stop[r]
                    running = ahead[t - 1, j, r] * carry_on[r]
                    aged[j, r] = running * (1 - advance[r]) + moving_up
                    moving_up = running * advance[r]
                ahead[t, 0, 0] += stopping[t, j] * moves[t, j, 0]
                for k in range(1, size):
                    for r in range(stages):
                        ahead[t, k, r] += aged[j, r] * moves[t, j, k]
        total = 0.0
        for k in range(size):
            for r in range(stages):
                total += ahead[t, k, r]
        ahead[t, 0, 0] = ahead[t, 0, 0] / total + TINY
        for k in range(1, size):
            for r in range(stages):
                ahead[t, k, r] = ahead[t, k, r] / total + TINY
    return ahead, stopping
