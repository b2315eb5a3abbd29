"""The relaxed program of section 6: minus the log posterior of one day, for fixed variances.

Power is in kW. The variables are the unknown load U (T,) and, for each appliance, the state weights
S (T, K), the transition weights H (T-1, K, K) and the count weights xi (C,). S and xi are relaxed from
one-hot vectors to weights. H[t] stands for the product of S[t] and S[t+1], which makes log p(S) linear.

    minimise    fit_weight / 2 * sum over observed t of (mains[t] - sum_i power_i . S_i[t] - U[t])^2
              + step_weight * sum_t |U[t+1] - U[t]|
              + sum_i (state_cost . S + sum_t transition_cost . H[t])
              + sum_i (count_cost . xi + 1/2 sum_m precision[m] * (tau[m] - target[m] . xi)^2)

    subject to  H, S, xi, U >= 0;  S[0] and xi sum to 1;  H[t] has row sums S[t] and column sums S[t+1].

The four lines are `noise.cost`, `unknown_load.cost`, `ChainTerm.cost` and `PopulationTerm.cost`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nilmtk_lbm.lbm import noise, statistics, unknown_load
from nilmtk_lbm.lbm.chain import Chain
from nilmtk_lbm.support.arrays import Array, Mask, freeze


@dataclass(frozen=True, eq=False)
class PopulationTerm:
    """The melded prior's pull on one appliance's statistics. With no latent count, C = 1."""

    precision: Array  # (3,), not negative; zero leaves a statistic free
    target: Array  # (3, C)
    count_cost: Array  # (C,)

    def __post_init__(self) -> None:
        freeze(self, "precision", "target", "count_cost")

    def pull_costs(self, tau: Array, counts: Array) -> Array:
        """precision[m] / 2 * (tau[m] - target[m] . xi)^2 for each statistic: (3,)."""
        return self.precision * np.square(tau - self.target @ counts) / 2

    def cost(self, tau: Array, counts: Array) -> float:
        """-(1 - alpha) log [p(tau | xi) p(xi) / p*(tau)], for the statistics (3,) and xi (C,)."""
        return float(self.count_cost @ counts + self.pull_costs(tau, counts).sum())


@dataclass(frozen=True, eq=False)
class ChainTerm:
    """One appliance, with K >= 1 states of which state 0 is off."""

    power: Array  # (K,)
    transition_cost: Array  # (K, K), [from, to]
    state_cost: Array  # (T, K); row 0 includes the cost of starting in each state
    population: PopulationTerm | None = None

    def __post_init__(self) -> None:
        freeze(self, "power", "transition_cost", "state_cost")

    @classmethod
    def of(cls, chain: Chain, steps: int, state_cost: Array | None = None) -> "ChainTerm":
        """A chain's costs, plus any further `state_cost` (T, K). The paper has no further one."""
        cost = np.zeros((steps, chain.size)) if state_cost is None else state_cost.copy()
        cost[0] -= np.log(chain.start)
        return cls(chain.watts / 1000, -np.log(chain.transitions), cost)

    def cost(self, states: Array, transitions: Array) -> float:
        """-log p(S, H) = -S[0] . log start - sum_t H[t] . log transitions, plus any further state costs."""
        moves = np.einsum("jk,tjk->", self.transition_cost, transitions)
        return float((self.state_cost * states).sum() + moves)


@dataclass(frozen=True, eq=False)
class Point:
    """A value for every variable; the tuples have an entry per chain."""

    states: tuple[Array, ...]  # (T, K)
    transitions: tuple[Array, ...]  # (T-1, K, K)
    counts: tuple[Array, ...]  # (C,), or (0,) for a chain with no population term
    unknown: Array  # (T,)


@dataclass(frozen=True, eq=False)
class Problem:
    """One day's convex program, with T >= 1 steps of which at least one is observed."""

    mains: Array  # (T,), NaN where missing
    chains: tuple[ChainTerm, ...]
    fit_weight: float  # 1 / sigma^2
    step_weight: float  # 1 / (2 v^2)
    step_hours: float

    def __post_init__(self) -> None:
        freeze(self, "mains")

    @property
    def observed(self) -> Mask:
        return ~np.isnan(self.mains)

    def statistics(self, point: Point) -> Array:
        """Each chain's kWh, hours out of state 0, and moves out of state 0, at observed steps: (I, 3)."""
        return np.array(
            [
                statistics.of_weights(chain.power, states[0], moves, self.observed, self.step_hours)
                for chain, states, moves in zip(self.chains, point.states, point.transitions, strict=True)
            ]
        )

    def misfit(self, point: Point) -> Array:
        """What is left of mains at each observed step."""
        explained = sum(states @ chain.power for chain, states in zip(self.chains, point.states, strict=True))
        return (self.mains - explained - point.unknown)[self.observed]

    def objective(self, point: Point) -> float:
        """The program's value at the point: the paper's -L, less the terms in the variances alone."""
        value = noise.cost(self.misfit(point), self.fit_weight)
        value += unknown_load.cost(point.unknown, self.step_weight)
        for i, (chain, tau) in enumerate(zip(self.chains, self.statistics(point), strict=True)):
            value += chain.cost(point.states[i], point.transitions[i])
            if chain.population is not None:
                value += chain.population.cost(tau, point.counts[i])
        return value

    def violation(self, point: Point) -> float:
        """The most by which the point breaks the constraints Q_S, Q_xi, Q_H,S or U >= 0; NaN for a NaN."""
        breaks: list[Any] = [-point.unknown.min()]
        for states, transitions, counts in zip(point.states, point.transitions, point.counts, strict=True):
            breaks += [
                -states.min(),
                -transitions.min(initial=0),
                -counts.min(initial=0),
                abs(states[0].sum() - 1),
                abs(counts.sum() - 1) if counts.size else 0,
                np.abs(np.einsum("tjk->tj", transitions) - states[:-1]).max(initial=0),
                np.abs(np.einsum("tjk->tk", transitions) - states[1:]).max(initial=0),
            ]
        return float(np.max(breaks))
