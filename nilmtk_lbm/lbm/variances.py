"""The variances Sigma, their Gamma priors, and their updates (sections 5.1 and 6).

Sigma is one vector: sigma^2, v^2, then 1 / precision for each statistic of each appliance's pull. A pull's
precision is the population's less the induced one, so any positive value meets the constraint Q_Sigma.

The inverse of each variance s has a Gamma prior of shape a and rate b. All that the whole objective says
about s is then

    (load + b) / s + (n + a - 1) log s

where load / s is its term in the program, and n log s that term's normaliser. The least is at

    s = (load + b) / (n + a - 1)

The paper gives no a or b. Here a - 1 is n times a strength, and b puts the prior's mode at a given centre.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from nilmtk_lbm.lbm import noise, unknown_load
from nilmtk_lbm.lbm.program import Point, Problem
from nilmtk_lbm.support.arrays import Array


class Strengths(NamedTuple):
    """How many times as much as the day's own data each Gamma prior weighs."""

    noise: float
    unknown_load: float
    population: float


@dataclass(frozen=True, eq=False)
class VariancePrior:
    """p(Sigma) for one day. The arrays have an entry for each variance: (2 + 3 I,)."""

    problem: Problem  # the program with every variance at its centre
    centres: Array
    powers: Array  # n
    shapes: Array  # a - 1

    @classmethod
    def about(cls, problem: Problem, pooling: float, strengths: Strengths) -> "VariancePrior":
        """Priors centred on the variances of `problem`, whose population terms are weighted by `pooling`."""
        terms = [chain.population for chain in problem.chains]
        precisions = np.concatenate([np.zeros(3) if term is None else term.precision for term in terms])
        pulled = precisions > 0
        pulls = np.divide(pooling, precisions, out=np.ones(len(pulled)), where=pulled)
        centres = np.array([1 / problem.fit_weight, 0.5 / problem.step_weight, *pulls])
        fit = noise.normaliser_power(int(problem.observed.sum()))
        powers = np.array([fit, unknown_load.normaliser_power(len(problem.mains)), *(pulled * pooling / 2)])
        shapes = np.repeat(strengths, [1, 1, len(pulled)]) * np.maximum(powers, 1)
        return cls(problem, centres, powers, shapes)

    @property
    def least(self) -> Array:
        """The bound below which no update can go: each variance's mode when its load is zero."""
        return self.shapes * self.centres / (self.powers + self.shapes)

    def program(self, variances: Array) -> Problem:
        """The day's program with these variances."""
        chains = [
            replace(chain, population=term and replace(term, precision=term.precision * scale))
            for chain, scale in zip(
                self.problem.chains, (self.centres / variances)[2:].reshape(-1, 3), strict=True
            )
            for term in [chain.population]
        ]
        return replace(
            self.problem, chains=tuple(chains), fit_weight=1 / variances[0], step_weight=0.5 / variances[1]
        )

    def mode(self, point: Point) -> Array:
        """The variances that make the whole objective least at this point."""
        problem = self.problem
        costs = [
            noise.cost(problem.misfit(point), problem.fit_weight),
            unknown_load.cost(point.unknown, problem.step_weight),
        ]
        for chain, tau, counts in zip(problem.chains, problem.statistics(point), point.counts, strict=True):
            costs.extend(chain.population.pull_costs(tau, counts) if chain.population else np.zeros(3))
        loads = self.centres * costs
        return self.least + loads / (self.powers + self.shapes)

    def cost(self, variances: Array) -> float:
        """What the whole objective adds to the program's value: the normalisers, and -log p(Sigma)."""
        logs = (self.powers + self.shapes) @ np.log(variances)
        return float(logs + self.shapes @ (self.centres / variances))

    def fall(self, old: Array, mode: Array) -> float:
        """How much the whole objective falls when the variances move to their mode at the same point."""
        return float((self.powers + self.shapes) @ (mode / old - 1 - np.log(mode / old)))
