"""One appliance's melded posterior over a day's paths S:

    P(S | mains) is proportional to e(S) p(S) f(c(S)) g(energy(S), duration(S), c(S))

Here e is the likelihood, p the chain, and f and g the two parts of a `MeldedPrior`'s factor. All but g is
summed exactly. Then whole days are drawn at each count, and weighted by g.
"""

from dataclasses import dataclass

import numpy as np

from nilmtk_lbm.lbm.chain import Chain
from nilmtk_lbm.posterior import paths
from nilmtk_lbm.posterior.prior import MeldedPrior
from nilmtk_lbm.support.arrays import Array, Mask

WORTH_DRAWING = 1e-4  # the least probability of a count at which days are drawn


@dataclass(frozen=True, eq=False)
class Likelihood:
    """e(S) = prod_t states[t, S_t] moves[t, S_(t-1), S_t]. The first step has no move."""

    states: Array  # (T, K)
    moves: Array  # (T, K, K)
    shares: Array | None = None  # (T,) a further factor on every change of state, set by competition

    @property
    def factors(self) -> tuple[Array, Array, Array]:
        """All three, as the kernels take them."""
        shares = np.ones(len(self.states)) if self.shares is None else self.shares
        return np.ascontiguousarray(self.states), self.moves, shares


@dataclass(frozen=True, eq=False)
class Posterior:
    states: Array  # (T, K) the probability of each state
    counts: Array  # (C,) of each number of cycles; the last is that many or more
    draws: paths.Paths  # (N, T) whole days
    weights: Array  # (N,) the draws' shares of the posterior
    visits: Array  # (N, K) the steps that each spends in each state

    def variance(self, rewards: Array, counted: Mask) -> float:
        """Between the draws, of the sum of each state's `rewards` (K,) over the `counted` steps (T,)."""
        totals = self.visits @ rewards
        if not counted.all():
            totals -= rewards[self.draws[:, ~counted]].sum(axis=1)
        return float(self.weights @ (totals - self.weights @ totals) ** 2)


def melded_posterior(
    prior: MeldedPrior, likelihood: Likelihood, random: np.random.Generator, draws: int
) -> Posterior:
    chain, moves = prior.chain, paths.weighted_moves(prior.chain.transitions, *likelihood.factors)
    ahead, sums = paths.forward(chain.start * likelihood.states[0], moves, len(prior.log_count_factor))
    with np.errstate(divide="ignore"):
        chances = _shares(np.log(ahead[-1].sum(axis=0)) + prior.log_count_factor)
    # Unlikely counts get more than their share of draws, since g may yet favour them.
    shares = np.sqrt(chances) * (chances > WORTH_DRAWING)
    each = np.ceil(draws * shares / shares.sum()).astype(np.int64)
    counts = np.repeat(np.arange(len(each)), each)
    drawn, visits = paths.draw(ahead, sums, moves, counts, random)
    totals = prior.rewards @ visits.T
    weights = _shares(np.log(chances[counts] / each[counts]) + prior.log_size_factor(totals, counts))
    chances = np.bincount(counts, weights, len(each)).astype(float)
    # The sums are exact but for g's effect within each count, so only that is taken from the draws.
    states = paths.backward(ahead, sums, moves, _ending(ahead, chances))
    states += paths.occupancy(drawn, weights - chances[counts] / each[counts], chain.size)
    states = np.maximum(states, 0)
    return Posterior(states / (states @ np.ones(states.shape[1]))[:, None], chances, drawn, weights, visits)


def switch_probabilities(chain: Chain, likelihood: Likelihood) -> Array:
    """Of a change of state into each step (T,), under the plain chain."""
    return paths.switching(chain.start, chain.transitions, *likelihood.factors)


def _shares(logs: Array) -> Array:
    """The softmax, without the overhead of SciPy's."""
    weights = np.exp(logs - logs.max())
    return weights / weights.sum()


def _ending(ahead: Array, chances: Array) -> Array:
    """The probability of each last state and count (K, C), given that of each count."""
    return ahead[-1] / np.maximum(ahead[-1].sum(axis=0), 1e-300) * chances
