"""How sure we are of each appliance's state: the relaxed answer, weighed again over whole paths.

The program picks one best point, while the induced density sums over paths, so the optimum shuns an
appliance with many cheap cycles. Here each chain is smoothed exactly. A few passes then settle which
appliance owns each edge, and the prices that hold its expected statistics to the population's.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nilmtk_lbm.inference.smoothing import smooth
from nilmtk_lbm.model.arrays import Array, Mask
from nilmtk_lbm.model.chain import Chain
from nilmtk_lbm.model.melding import DayPrior
from nilmtk_lbm.model.run_length import RunLength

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


@dataclass(frozen=True, eq=False)
class Belief:
    states: Array  # (T, K)
    moves: Array  # (T, K, K)


def settle(
    cases: Sequence[Case], observed: Mask, contested: Mask, step_hours: float, passes: int
) -> list[Belief]:
    """`contested` marks the steps at which only one appliance may claim the edge."""
    claims = np.zeros((len(cases), len(observed)))  # each appliance's odds on each edge, but for the others
    prices = np.zeros((len(cases), 3))
    beliefs: list[Belief] = []
    for _ in range(passes):
        shares = 1 / (1 + claims.sum(axis=0) - claims)
        beliefs = [
            _smoothed(*entry, observed, step_hours) for entry in zip(cases, shares, prices, strict=True)
        ]
        for i, (case, belief) in enumerate(zip(cases, beliefs, strict=True)):
            switching = np.clip(1 - np.einsum("tkk->t", belief.moves), 0, 1 - 1e-9)
            odds = contested * switching / (1 - switching) / shares[i]
            claims[i] = np.minimum(np.sqrt((1 + odds) * (1 + claims[i])) - 1, 1e9)
            prices[i] = _repriced(case, prices[i], _statistics(case.chain, belief, observed, step_hours))
    return beliefs


def _smoothed(case: Case, share: Array, price: Array, observed: Mask, step_hours: float) -> Belief:
    chain = case.chain
    on = np.arange(chain.size) > 0
    charge = step_hours * (price[0] * chain.above_standby / 1000 + price[1] * on)
    states = case.states * np.where(observed[:, None], np.exp(-np.clip(charge, -MOST_PRICE, MOST_PRICE)), 1)
    moves = case.moves * share[:, None, None] + (SHARED_EDGE * (1 - share))[:, None, None]
    stay = np.arange(chain.size)
    moves[:, stay, stay] = case.moves[:, stay, stay]
    moves *= chain.transitions * states[:, None, :]
    moves[observed, 0, 1:] *= np.exp(-np.clip(price[2], -MOST_PRICE, MOST_PRICE))
    length = case.run_length
    return Belief(*smooth(chain.start * states[0], moves, length.advance, length.stop, length.carry_on))


def _statistics(chain: Chain, belief: Belief, observed: Mask, step_hours: float) -> Array:
    hours = step_hours * (observed @ belief.states)
    return np.array(
        [hours @ chain.above_standby / 1000, hours[1:].sum(), (observed @ belief.moves[:, 0, 1:]).sum()]
    )


def _repriced(case: Case, price: Array, tau: Array) -> Array:
    """A damped step towards the slope of the population's cost at the expected statistics."""
    people = case.prior.population
    mean, variance = people.marginal()
    variance = np.maximum(variance, 1e-8)
    slope = (tau - mean) / variance
    # For the count, mostly the slope of its own table, seen through the doubt that is left about it.
    doubt = 1 + tau[2] / 2
    distance = (people.cycles - tau[2]) ** 2 / doubt
    near = np.exp((distance.min() - distance) / 2)
    likely = near * people.probability
    slope[2] += TABLE_SHARE * ((near / near.sum() - likely / likely.sum()) @ people.cycles / doubt - slope[2])
    gain = 1 / (1 + 1.5 * case.pull * case.prior.induced_variance / variance)
    return price + gain * (case.pull * slope - price)
