"""How sure we are of each appliance's state: the relaxed answer, weighed again over whole paths.

The program picks one best point, while the induced density sums over paths, so the optimum shuns an
appliance with many cheap cycles. Here each chain is smoothed exactly. A few passes then settle which
appliance owns each edge, and the prices that hold its expected statistics to the population's.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from nilmtk_lbm.inference.run_length import RunLength
from nilmtk_lbm.inference.smoothing import smooth
from nilmtk_lbm.lbm.chain import Chain
from nilmtk_lbm.lbm.melding import DayPrior
from nilmtk_lbm.support.arrays import Array, Mask
from nilmtk_lbm.support.jit import kernel

SHARED_EDGE = 0.02  # the likelihood ratio left to an appliance at an edge that another one owns
MOST_PRICE = 30.0
TABLE_SHARE = 0.7  # of the count's cost that is its own table; the rest is the Gaussian with its moments


@dataclass(frozen=True, eq=False)
class Case:
    """All that speaks for one appliance's states on one day."""

    chain: Chain
    states: Array  # (T, K) factors for being in each state
    moves: Array  # (T, K, K) factors for each move into a step
    prior: DayPrior
    run_length: RunLength
    pull: Array  # (3,) the weight of the population's energy, duration and count


def settle(
    cases: Sequence[Case], observed: Mask, contested: Mask, step_hours: float, passes: int
) -> list[Array]:
    """Each appliance's state probabilities (T, K). Only one appliance may own a `contested` edge."""
    claims = np.zeros((len(cases), len(observed)))  # each appliance's odds on each edge, but for the others
    prices = np.zeros((len(cases), 3))
    terms = [_terms(case, step_hours) for case in cases]
    beliefs: list[Array] = []
    for _ in range(passes):
        shares = 1 / (1 + claims.sum(axis=0) - claims)
        beliefs = [
            _update(*entry, observed, contested) for entry in zip(terms, shares, claims, prices, strict=True)
        ]
    return beliefs


class _Terms(NamedTuple):
    """A `Case`, as arrays that a kernel can take."""

    start: Array
    transitions: Array
    rewards: Array  # (2, K) the kWh and hours that a step in each state adds
    states: Array
    moves: Array
    advance: Array
    stop: Array
    carry_on: Array
    cycles: Array
    probability: Array
    mean: Array
    variance: Array
    pull: Array
    gain: Array


def _terms(case: Case, step_hours: float) -> _Terms:
    chain, people, length = case.chain, case.prior.population, case.run_length
    rewards = step_hours * np.array([chain.above_standby / 1000, np.arange(chain.size) > 0])
    mean, variance = people.marginal()
    variance = np.maximum(variance, 1e-8)
    # A price moves a statistic by about its induced variance, so steps of this size do not overshoot.
    gain = 1 / (1 + 1.5 * case.pull * case.prior.induced_variance / variance)
    return _Terms(
        *(chain.start, chain.transitions, rewards, case.states, case.moves),
        *(length.advance, length.stop, length.carry_on),
        *(people.cycles, people.probability, mean, variance, case.pull, gain),
    )


@kernel
def _update(
    terms: _Terms, share: Array, claim: Array, price: Array, observed: Mask, contested: Mask
) -> Array:
    """Smooth one chain, given its `share` of each edge; then move its `claim` and `price`, in place."""
    first, moves = _factors(terms, share, price, observed)
    states, pairs = smooth(first, moves, terms.advance, terms.stop, terms.carry_on)
    tau = np.zeros(3)
    for t in range(len(states)):
        staying = 0.0
        for k in range(len(first)):
            staying += pairs[t, k, k]
            if observed[t] and k > 0:
                tau[0] += states[t, k] * terms.rewards[0, k]
                tau[1] += states[t, k] * terms.rewards[1, k]
                tau[2] += pairs[t, 0, k]
        if contested[t]:
            odds = max(1 - staying, 0.0) / max(staying, 1e-9) / share[t]
            claim[t] = min(np.sqrt((1 + odds) * (1 + claim[t])) - 1, 1e9)
    for m in range(3):
        slope = (tau[m] - terms.mean[m]) / terms.variance[m]
        if m == 2:
            slope += TABLE_SHARE * (_table_slope(terms.cycles, terms.probability, tau[m]) - slope)
        price[m] += terms.gain[m] * (terms.pull[m] * slope - price[m])
    return states


@kernel
def _factors(terms: _Terms, share: Array, price: Array, observed: Mask) -> tuple[Array, Array]:
    """The weight of each first state, and of each move into each step, at these prices."""
    steps, size = terms.states.shape
    charges, first, moves = np.ones((size, size)), np.empty(size), np.empty((steps, size, size))
    for k in range(size):
        charge = _discount(price[0] * terms.rewards[0, k] + price[1] * terms.rewards[1, k])
        first[k] = terms.start[k] * terms.states[0, k] * charge
        for j in range(size):
            charges[j, k] = charge * (_discount(price[2]) if j == 0 < k else 1.0)
    for t in range(steps):
        for j in range(size):
            for k in range(size):
                edge = terms.moves[t, j, k]
                if j != k:
                    edge = share[t] * edge + (1 - share[t]) * SHARED_EDGE
                charge = charges[j, k] if observed[t] else 1.0
                moves[t, j, k] = edge * terms.transitions[j, k] * terms.states[t, k] * charge
    return first, moves


@kernel
def _discount(cost: float) -> float:
    return math.exp(-min(max(cost, -MOST_PRICE), MOST_PRICE))


@kernel
def _table_slope(cycles: Array, probability: Array, count: float) -> float:
    """The slope of -log probability at the expected count, seen through the doubt left about that count."""
    doubt, nearest = 1 + count / 2, math.inf
    for c in cycles:
        nearest = min(nearest, (c - count) ** 2)
    mass = moment = likely_mass = likely_moment = 0.0
    for row in range(len(cycles)):
        near = math.exp((nearest - (cycles[row] - count) ** 2) / doubt / 2)
        mass, moment = mass + near, moment + near * cycles[row]
        likely_mass += near * probability[row]
        likely_moment += near * probability[row] * cycles[row]
    return (moment / mass - likely_moment / likely_mass) / doubt
