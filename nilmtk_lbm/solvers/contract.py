"""What every back end takes and gives: an immutable day's `Problem` in, a `Solution` out.

Power is in kW. With T steps, the program is over, for each chain, the state weights S (T, K), the
transition weights H (T-1, K, K) and the count weights xi (C,), and over the unknown load U (T,):

    minimise    fit_weight / 2 * sum over observed t of (mains[t] - sum_i power_i . S_i[t] - U[t])^2
              + step_weight * sum_t |U[t+1] - U[t]|
              + sum_i (state_cost . S + sum_t transition_cost . H[t])
              + sum_i (count_cost . xi + 1/2 sum_m precision[m] * (tau[m] - target[m] . xi)^2)

    subject to  H, S, xi, U >= 0;  S[0] and xi sum to 1;  H[t] has row sums S[t] and column sums S[t+1].

The statistics tau are those of `Problem.statistics`.
"""

from dataclasses import dataclass
from typing import Any, Protocol, runtime_checkable

import numpy as np

from nilmtk_lbm.support.arrays import Array, Mask, freeze

OPTIMAL = "optimal"


@dataclass(frozen=True, eq=False)
class PopulationTerm:
    """The pull on one appliance's energy, duration and cycles. PR and plain melding have C = 1."""

    precision: Array  # (3,), not negative; zero leaves a statistic free
    target: Array  # (3, C)
    count_cost: Array  # (C,)

    def __post_init__(self) -> None:
        freeze(self, "precision", "target", "count_cost")


@dataclass(frozen=True, eq=False)
class ChainTerm:
    """One appliance, with K >= 1 states of which state 0 is off."""

    power: Array  # (K,)
    transition_cost: Array  # (K, K), [from, to]
    state_cost: Array  # (T, K); row 0 includes the cost of starting in each state
    population: PopulationTerm | None = None

    def __post_init__(self) -> None:
        freeze(self, "power", "transition_cost", "state_cost")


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
        seen = self.observed.astype(float)
        rows = []
        for chain, states, transitions in zip(self.chains, point.states, point.transitions, strict=True):
            hours = self.step_hours * (seen @ states)
            rows.append([hours @ chain.power, hours[1:].sum(), (seen[1:] @ transitions[:, 0, 1:]).sum()])
        return np.array(rows)

    def misfit(self, point: Point) -> Array:
        """What is left of mains at each observed step."""
        explained = sum(states @ chain.power for chain, states in zip(self.chains, point.states, strict=True))
        return (self.mains - explained - point.unknown)[self.observed]

    def objective(self, point: Point) -> float:
        value = self.fit_weight / 2 * np.square(self.misfit(point)).sum()
        value += self.step_weight * np.abs(np.diff(point.unknown)).sum()
        for i, (chain, tau) in enumerate(zip(self.chains, self.statistics(point), strict=True)):
            value += (chain.state_cost * point.states[i]).sum()
            value += np.einsum("jk,tjk->", chain.transition_cost, point.transitions[i])
            if (term := chain.population) is not None:
                value += term.count_cost @ point.counts[i]
                value += term.precision @ np.square(tau - term.target @ point.counts[i]) / 2
        return float(value)

    def violation(self, point: Point) -> float:
        """The most by which the point breaks any constraint; NaN if it holds a NaN."""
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


@dataclass(frozen=True, eq=False)
class Solution:
    """A back end's answer. Any status but `"optimal"` is a failure, and then `point` may be None."""

    status: str
    point: Point | None = None
    objective: float = np.nan
    gap: float = np.nan  # primal less dual objective, over max(1, |objective|); NaN if not reported
    primal_residual: float = np.nan
    dual_residual: float = np.nan
    iterations: int = 0
    seconds: float = np.nan  # inside the solver itself


@runtime_checkable
class Backend(Protocol):
    """A solver. `solve` may be called from several threads at once."""

    @property
    def name(self) -> str: ...

    def solve(self, problem: Problem) -> Solution: ...
