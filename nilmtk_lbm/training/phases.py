"""Learning the phases of an appliance's runs, by expectation-maximisation over their hidden order."""

from collections.abc import Sequence

import numpy as np

from nilmtk_lbm.lbm.chain import Chain
from nilmtk_lbm.posterior import paths
from nilmtk_lbm.posterior.phases import plain_states
from nilmtk_lbm.support.arrays import Array, Indices, normalised, stretches

ROUNDS = 25
MOST_STATES = 10  # running ones; the posterior's work grows with their square
FEWEST_RUNS = 5
MOST_STEPS = 10_000  # of the runs that are learned from, which bounds the memory and time taken
SMOOTHING = 0.02  # the weight of the first guess beside the runs, since other makes have other programmes


def fit_phases(chain: Chain, records: Sequence[Indices], weights: Array, most: int) -> Array | None:
    """The transitions between the states of up to `most` phases; None for too few runs or too many states.

    Each of the `records` holds a home's states, with -1 in gaps, and its steps count by its weight.
    """
    count = min(most, MOST_STATES // (chain.size - 1))
    runs = [(run, weight) for path, weight in zip(records, weights, strict=True) for run in _whole_runs(path)]
    if count < 2 or len(runs) < FEWEST_RUNS:
        return None
    runs = runs[:: min(1 + sum(len(run) for run, _ in runs) // MOST_STEPS, len(runs) // FEWEST_RUNS)]
    seen = np.concatenate([[0], *(run for run, _ in runs)])
    weight = np.concatenate([np.full(len(run), weight) for run, weight in runs])
    fits = seen[:, None] == plain_states(chain.size, count)
    guess = transitions = _first_guess(chain, count)
    for _ in range(ROUNDS):
        moves = expected_moves(transitions, fits, weight)
        transitions = normalised(moves + (SMOOTHING * moves.sum(axis=1, keepdims=True) + 1e-3) * guess)
    resting = chain.transitions[0, 0]
    transitions[0] = np.append(resting, (1 - resting) * transitions[0, 1:])
    return normalised(transitions)


def expected_moves(transitions: Array, fits: Array, weight: Array) -> Array:
    """The expected count (N, N) of each move, in a path through the states that each step `fits` (T, N).

    The move into step t counts `weight[t - 1]`.
    """
    moves = transitions * fits[:, None]
    ahead, sums = paths.forward(1.0 * fits[0], moves, 1)
    states = paths.backward(ahead, sums, moves, ahead[-1] / sums[-1])
    ratio = states[1:] / np.maximum(ahead[1:, :, 0], paths.NEGLIGIBLE)
    return transitions * ((ahead[:-1, :, 0] * (weight / sums[:-1])[:, None]).T @ ratio)


def _whole_runs(path: Indices) -> list[Indices]:
    """Those that no gap cuts and that are not endless, each with the off step that ends it."""
    edged = np.pad(path, 1, constant_values=-1)
    bounds = zip(*stretches(edged > 0), strict=True)
    return [edged[a : b + 1] for a, b in bounds if edged[a - 1] == edged[b] == 0 and b - a < MOST_STEPS]


def _first_guess(chain: Chain, count: int) -> Array:
    """The chain's own moves, in runs that tend to start in the first phase, move on, and end in the last."""
    at, phase = plain_states(chain.size, count), np.repeat(np.arange(count), chain.size - 1)
    onward = phase - phase[:, None]
    favour = np.select([onward == 0, onward == 1, onward > 1], [1, 0.15, 0.02])
    guess = chain.transitions[np.ix_(at, at)]
    guess[1:, 1:] *= favour * (chain.size - 1) / favour.sum(axis=1, keepdims=True)
    guess[1:, 0] *= np.where(phase == count - 1, 3, 0.3)
    guess[0] *= np.append(0, np.where(phase == 0, 1, 0.05))
    return normalised(guess)
