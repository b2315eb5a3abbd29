"""Sums over, and draws of, the paths of one chain, with the number of cycles so far in its state.

A path S of T steps over K states has the weight first[S_0] prod_t moves[t, S_(t-1), S_t], for t from 1.
A cycle is a move out of state 0. Counts run from 0 to C - 1, and the last stands for that many or more.
"""

import numpy as np
from numpy.typing import NDArray

from nilmtk_lbm.support.arrays import Array, Indices
from nilmtk_lbm.support.jit import kernel

Paths = NDArray[np.uint8]  # (N, T) the state of each of N paths at each step

NEGLIGIBLE = 1e-150  # smaller weights are dropped, since arithmetic on denormal numbers is slow


@kernel
def weighted_moves(transitions: Array, states: Array, moves: Array, shares: Array) -> Array:
    """transitions[j, k] states[t, k] moves[t, j, k], times shares[t] for a change of state: (T, K, K)."""
    found = np.zeros(moves.shape)
    for t in range(len(moves)):
        for j in range(len(transitions)):
            for k in range(len(transitions)):
                found[t, j, k] = (
                    transitions[j, k] * states[t, k] * moves[t, j, k] * (1 if j == k else shares[t])
                )
    return found


@kernel(fastmath=True)
def forward(first: Array, moves: Array, counts: int) -> tuple[Array, Array]:
    """The weight of each state and count, given the steps so far: (T, K, C).

    Each step's weights are divided by the sum of the step before. Those sums (T,) are returned too, and
    their product is the weight of all paths.
    """
    steps, size, top = len(moves), len(first), counts - 1
    ahead, sums = np.zeros((steps, size, counts)), np.zeros(steps)
    for k in range(size):
        ahead[0, k, 0] = first[k]
        sums[0] += first[k]
    for t in range(1, steps):
        scale, total = 1 / sums[t - 1], 0.0
        for k in range(size):
            move = moves[t, 0, k] * scale
            if k == 0:
                for c in range(counts):
                    ahead[t, 0, c] = move * ahead[t - 1, 0, c]
            else:
                for c in range(top):
                    ahead[t, k, c + 1] = move * ahead[t - 1, 0, c]
                ahead[t, k, top] += move * ahead[t - 1, 0, top]
            for j in range(1, size):
                move = moves[t, j, k] * scale
                for c in range(counts):
                    ahead[t, k, c] += move * ahead[t - 1, j, c]
            for c in range(counts):
                weight = ahead[t, k, c] if ahead[t, k, c] > NEGLIGIBLE else 0.0
                ahead[t, k, c] = weight
                total += weight
        sums[t] = total
    return ahead, sums


@kernel(fastmath=True)
def backward(ahead: Array, sums: Array, moves: Array, last: Array) -> Array:
    """The probability of each state (T, K), given that of each state and count at the end, `last` (K, C)."""
    steps, size, counts = ahead.shape
    states, top = np.zeros((steps, size)), counts - 1
    now, ratio = last.copy(), np.zeros((size, counts + 1))
    for t in range(steps - 1, -1, -1):
        for k in range(size):
            total = 0.0
            for c in range(counts):
                total += now[k, c]
                ratio[k, c] = (now[k, c] if now[k, c] > 1e-30 else 0.0) / (ahead[t, k, c] + 1e-200)
            states[t, k], ratio[k, counts] = total, ratio[k, top]
        for j in range(size if t else 0):
            for c in range(counts):
                now[j, c] = 0.0
            for k in range(size):
                move = moves[t, j, k]
                if j == 0 and k > 0:
                    for c in range(counts):
                        now[j, c] += move * ratio[k, c + 1]
                else:
                    for c in range(counts):
                        now[j, c] += move * ratio[k, c]
            scale = 1 / sums[t - 1]
            for c in range(counts):
                now[j, c] *= ahead[t - 1, j, c] * scale
    return states


@kernel(fastmath=True)
def switching(start: Array, transitions: Array, states: Array, moves: Array, shares: Array) -> Array:
    """The probability of a change of state into each step (T,), with `weighted_moves` and no counts."""
    steps, size = states.shape
    ahead, switches, behind, then = np.zeros((steps, size)), np.zeros(steps), np.ones(size), np.zeros(size)
    ahead[0] = start * states[0]
    for t in range(1, steps):
        total = 0.0
        for j in range(size):
            for k in range(size):
                ahead[t, k] += ahead[t - 1, j] * transitions[j, k] * moves[t, j, k]
        for k in range(size):
            staying = ahead[t - 1, k] * transitions[k, k] * moves[t, k, k]
            ahead[t, k] = states[t, k] * (shares[t] * ahead[t, k] + (1 - shares[t]) * staying)
            total += ahead[t, k]
        for k in range(size):
            ahead[t, k] /= total
    for t in range(steps - 1, 0, -1):
        total = stayed = 0.0
        for k in range(size):
            then[k] = states[t, k] * behind[k]
        for j in range(size):
            onward, staying = 0.0, transitions[j, j] * moves[t, j, j] * then[j]
            for k in range(size):
                onward += transitions[j, k] * moves[t, j, k] * then[k]
            behind[j] = shares[t] * onward + (1 - shares[t]) * staying
            total += ahead[t - 1, j] * behind[j]
            stayed += ahead[t - 1, j] * staying
        switches[t] = max(1 - stayed / total, 0.0)
        for j in range(size):
            behind[j] /= total
    return switches


@kernel
def draw(
    ahead: Array, sums: Array, moves: Array, counts: Indices, random: np.random.Generator
) -> tuple[Paths, Array]:
    """A path for each of `counts` (N,), drawn backwards given that count; and its steps in each state (N, K).

    One random number decides how long a path stays in a state, so most steps need none.
    """
    steps, size = ahead.shape[:2]
    paths, visits = np.zeros((len(counts), steps), np.uint8), np.zeros((len(counts), size))
    odds = np.zeros(size + 1)
    for n in range(len(counts)):
        t, count, odds[size] = steps - 1, counts[n], 0.0
        for k in range(size):
            odds[k] = ahead[t, k, count]
        state = _choose(odds, random.random())
        while t >= 0:
            last, luck, weights = t, random.random(), ahead[:, state, count]
            while t > 0:
                paths[n, t] = state
                luck *= weights[t] * sums[t - 1] / (weights[t - 1] * moves[t, state, state])
                if not luck < 1:
                    break
                t -= 1
            paths[n, t] = state
            visits[n, state] += last - t + 1
            _ways_in(ahead[t - 1], moves[t], state, count, odds)
            t, chosen = t - 1, _choose(odds, random.random())
            if chosen >= 0:
                state, count = chosen % size, count - chosen // size
    return paths, visits


@kernel
def _ways_in(before: Array, moves: Array, state: int, count: int, odds: Array) -> None:
    """Fill `odds` (K + 1,) for coming from each other state at this count, then from state 0 at one less."""
    size, top = before.shape[0], before.shape[1] - 1
    for j in range(size):
        odds[j] = before[j, count] * moves[j, state]
    odds[state] = odds[size] = 0.0
    if count < top:
        odds[0] = 0.0
    if state > 0 and count > 0:
        odds[size] = before[0, count - 1] * moves[0, state]


@kernel
def _choose(odds: Array, uniform: float) -> int:
    """An index, with probability in proportion to `odds`; -1 if all are zero."""
    chosen, left = -1, 0.0
    for k in range(len(odds)):
        left += odds[k] * uniform
    for k in range(len(odds)):
        if odds[k] > 0 and left >= 0:
            chosen, left = k, left - odds[k]
    return chosen


@kernel
def occupancy(paths: Paths, weights: Array, size: int) -> Array:
    """The summed `weights` (N,) of the paths that are in each state at each step: (T, K)."""
    found = np.zeros((paths.shape[1], size))
    for n in range(len(weights)):
        for t in range(paths.shape[1]):
            found[t, paths[n, t]] += weights[n]
    return found
