"""The factor by which each method multiplies a chain's own density over a day's paths.

With c a path's cycles, x its energy and its duration, q the population's density and p* the chain's:

    afhmm   1
    pr      N(c) N(energy) N(duration), Gaussians with the population's moments
    bm      sqrt(prod_x q(x) / p*(x)), with the count summed out of both
    lbm     q(c) / p*(c) * sqrt(prod_x q(x | c) / p*(x | c)) / Z(c)

Each is raised to the pooling weight, 1 - alpha. Energy and duration rise together, and a population does not
record how closely, so each gets half a say. Z(c) makes the second factor average 1 under the chain, so
that the melded prior's counts are the population's. Both densities of x are Gammas with the exact moments.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import gammaln, logsumexp

from nilmtk_lbm.lbm.chain import Chain
from nilmtk_lbm.lbm.population import Population
from nilmtk_lbm.lbm.statistics import DURATION, ENERGY, gains
from nilmtk_lbm.posterior import paths
from nilmtk_lbm.support.arrays import Array, Indices

RAREST_COUNT = 1e-60  # a count that the chain makes rarer than this is not lifted all the way
UNLISTED_COUNT = 1e-6  # the probability of a count that the population's table lacks
LARGEST_RATIO = 50.0  # of the two densities of energy or duration, either way: neither's tails are known
NORMALISING_DRAWS = 512


@dataclass(frozen=True, eq=False)
class Table:
    """A density over C counts, and the moments of kWh above standby and of hours on, given each."""

    probability: Array  # (C,)
    mean: Array  # (2, C)
    variance: Array  # (2, C)
    grain: Array  # (2, 1) the least that a step adds to each; densities are blurred by it, so that 0 has one

    @cached_property
    def _gammas(self) -> Array:
        """The shape less 1, the rate, and the log of the normalising factor: (3, 2, C)."""
        mean, variance = self.mean + self.grain, self.variance + self.grain**2 / 4
        shape, rate = mean**2 / variance, mean / variance
        return np.array([shape - 1, rate, shape * np.log(rate) - gammaln(shape)])

    def log_density(self, totals: Array, counts: Indices) -> Array:
        """Of `totals` (2, N), given `counts` (N,)."""
        (power, rate, constant), values = self._gammas[..., counts], totals + self.grain
        return constant + power * np.log(values) - rate * values

    def log_marginal(self, totals: Array) -> Array:
        """Of `totals` (2, N), whatever the count."""
        (power, rate, constant), values = self._gammas[:, :, None], (totals + self.grain)[..., None]
        return logsumexp(constant + power * np.log(values) - rate * values, axis=2, b=self.probability)


@dataclass(frozen=True, eq=False)
class MeldedPrior:
    """One appliance's prior over the paths of a day with a given number of steps."""

    chain: Chain
    method: str
    pooling: float
    rewards: Array  # (2, K) the kWh above standby, and the hours on, of a step in each state
    population: Table
    induced: Table
    log_count_factor: Array  # (C,)
    log_normaliser: Array  # (C,) log Z

    @classmethod
    def build(
        cls,
        chain: Chain,
        population: Population,
        steps: int,
        step_hours: float,
        method: str,
        pooling: float,
        draws: int = NORMALISING_DRAWS,
    ) -> "MeldedPrior":
        rewards = gains(chain.above_standby / 1000, step_hours)[[ENERGY, DURATION], 0]
        grain = rewards[:, 1:].min(axis=1, keepdims=True, initial=1e9).clip(1e-9)
        surveyed = _surveyed(population.over(steps * step_hours), steps, grain)
        if method == "afhmm" or pooling == 0 or chain.size == 1:
            return cls(chain, "afhmm", 0.0, rewards, surveyed, surveyed, np.zeros(1), np.zeros(1))
        counts = np.arange(len(surveyed.probability))
        induced = _induced(chain, rewards, steps, len(counts), grain)
        none = factor = np.zeros(len(counts))
        if method == "lbm":
            factor = np.log(surveyed.probability / np.maximum(induced.probability, RAREST_COUNT))
        elif method == "pr":
            factor = _log_pull(counts, surveyed.probability, counts, none + 0.1)
        prior = cls(chain, method, pooling, rewards, surveyed, induced, pooling * factor, none)
        return (
            replace(prior, log_normaliser=prior._log_normaliser(steps, draws)) if method == "lbm" else prior
        )

    def log_size_factor(self, totals: Array, counts: Indices) -> Array:
        """The part of the factor (N,) that depends on paths' kWh and hours, `totals` (2, N)."""
        people = self.population
        if self.method == "afhmm":
            return np.zeros(len(counts))
        if self.method == "pr":
            moments = zip(totals, people.mean, people.variance + people.grain**2 / 4, strict=True)
            return self.pooling * np.sum([_log_pull(x, people.probability, m, v) for x, m, v in moments], 0)
        if self.method == "bm":
            ratio = people.log_marginal(totals) - self.induced.log_marginal(totals)
        else:
            ratio = people.log_density(totals, counts) - self.induced.log_density(totals, counts)
        ratio = ratio.clip(-np.log(LARGEST_RATIO), np.log(LARGEST_RATIO))
        return self.pooling * ratio.mean(axis=0) - self.log_normaliser[counts]

    def _log_normaliser(self, steps: int, draws: int) -> Array:
        """From draws of the chain itself, more of them at the counts that the population makes likely."""
        chain, size = self.chain, len(self.log_count_factor)
        moves = np.tile(chain.transitions, (steps, 1, 1))
        each = np.ceil(draws * self.population.probability + 3) * (self.induced.probability > 0)
        counts = np.repeat(np.arange(size), each.astype(int))
        ahead, sums = paths.forward(chain.start.copy(), moves, size)
        _, visits = paths.draw(ahead, sums, moves, counts, np.random.default_rng(0))
        factors = np.exp(self.log_size_factor(self.rewards @ visits.T, counts))
        return np.log((np.bincount(counts, factors, size) + 1) / (each + 1))


def _log_pull(values: Array | Indices, probability: Array, means: Array | Indices, variances: Array) -> Array:
    """The log of a Gaussian, less its constant, with the moments of this mixture over counts."""
    mean = probability @ means
    return -((values - mean) ** 2) / (probability @ (variances + (means - mean) ** 2)) / 2


def _surveyed(population: Population, steps: int, grain: Array) -> Table:
    """With a row for every count that the day has room for, and a last row for all greater ones."""
    listed = population.cycles
    counts = np.arange(min(listed[-1], steps // 2) + 2)
    probability = np.interp(counts, listed, population.probability) * np.isin(counts, listed)
    mean, variance = (
        np.array([np.interp(counts, listed, row) for row in rows[:2]])
        for rows in (population.means, population.variances)
    )
    return Table(np.maximum(probability, UNLISTED_COUNT), mean, variance, grain)


def _induced(chain: Chain, rewards: Array, steps: int, counts: int, grain: Array) -> Table:
    """The moments given each count are the derivatives at 0 of log E[exp(s x); c], by central differences."""

    def log_weights(tilt: Array) -> Array:
        moves = np.tile(chain.transitions * np.exp(tilt), (steps, 1, 1))
        ahead, sums = paths.forward(chain.start * np.exp(tilt), moves, counts)
        return np.log(np.maximum(ahead[-1].sum(axis=0), 1e-300)) + np.log(sums[:-1]).sum()

    level = log_weights(np.zeros(chain.size))
    nudge = 0.1 / steps / np.maximum(np.abs(rewards).max(axis=1, keepdims=True), 1e-12)
    up, down = (np.array([log_weights(tilt) for tilt in sign * nudge * rewards]) for sign in (1, -1))
    possible = level > np.log(1e-120)
    mean, variance = (up - down) / (2 * nudge), (up + down - 2 * level) / nudge**2
    return Table(
        np.exp(level) * possible, np.maximum(mean, 0) * possible, np.maximum(variance, 0) * possible, grain
    )
