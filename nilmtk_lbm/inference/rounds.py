"""Alternating a day's convex program with the variance updates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from nilmtk_lbm.lbm.melding import Pull
from nilmtk_lbm.solvers import Backend, Point, PopulationTerm, Problem, Solution, solve_checked
from nilmtk_lbm.support.arrays import Array

# Each Gamma prior weighs this many times as much as the day's own data. With vague priors the unknown
# load absorbs every residual and the variances collapse.
PRIOR_WEIGHT = 4.0
SETTLED = 1e-3  # the fall in the whole objective, per step, that is not worth another solve


@dataclass(frozen=True, eq=False)
class Program:
    """A day's program, with its variances left open.

    The variances are one vector: sigma^2, v^2, then 1 / lambda for each statistic of each pull.
    Each adds (load + b0) / variance + (count + a0 - 1) log variance to the whole objective.
    """

    base: Problem  # with the centres of sigma^2 and v^2, and no population terms
    pulls: Sequence[Pull | None]
    pooling: float

    @property
    def centres(self) -> Array:
        precisions = np.concatenate([np.zeros(3) if pull is None else pull.precision for pull in self.pulls])
        return 1 / np.concatenate(
            [[self.base.fit_weight, 2 * self.base.step_weight], np.where(precisions > 0, precisions, 1)]
        )

    @property
    def _counts(self) -> Array:
        pulled = np.concatenate([np.zeros(3) if pull is None else pull.precision for pull in self.pulls]) > 0
        return np.concatenate(
            [[self.base.observed.sum() / 2, len(self.base.mains) - 1], pulled * self.pooling / 2]
        )

    @property
    def _shapes(self) -> Array:
        """a0 - 1. The rate b0 is this times the centre, which puts the prior's mode there."""
        return PRIOR_WEIGHT * np.maximum(self._counts, 1)

    def at(self, variances: Array) -> Problem:
        chains = []
        for chain, pull, variance in zip(
            self.base.chains, self.pulls, variances[2:].reshape(-1, 3), strict=True
        ):
            if pull is not None:
                precision = self.pooling * (pull.precision > 0) / variance
                term = PopulationTerm(precision, pull.target, -self.pooling * np.log(pull.probability))
                chain = replace(chain, population=term)
            chains.append(chain)
        return replace(
            self.base, chains=tuple(chains), fit_weight=1 / variances[0], step_weight=0.5 / variances[1]
        )

    def best_variances(self, point: Point) -> Array:
        """Each variance's mode, given the point."""
        loads: list[Any] = [
            [np.square(self.base.misfit(point)).sum() / 2, np.abs(np.diff(point.unknown)).sum() / 2]
        ]
        for pull, tau, xi in zip(self.pulls, self.base.statistics(point), point.counts, strict=True):
            miss = np.zeros(3) if pull is None else (tau - pull.target @ xi) * (pull.precision > 0)
            loads.append(self.pooling * miss**2 / 2)
        shapes = self._shapes
        return (np.concatenate(loads) + shapes * self.centres) / (self._counts + shapes)

    def fall(self, old: Array, best: Array) -> float:
        """How much the whole objective falls when the variances move to the best for the same point."""
        return float((self._counts + self._shapes) @ (best / old - 1 - np.log(best / old)))

    def variance_cost(self, variances: Array) -> float:
        """What the whole objective adds to the program's value."""
        shapes = self._shapes
        return float((self._counts + shapes) @ np.log(variances) + shapes @ (self.centres / variances))


@dataclass(frozen=True, eq=False)
class Round:
    """One solve."""

    solver: str
    solution: Solution  # without its point
    variances: Array
    whole_objective: float


def solve_once(program: Program, variances: Array, backend: Backend) -> tuple[Point, Round]:
    solution, solver = solve_checked(program.at(variances), backend)
    assert solution.point is not None
    whole = solution.objective + program.variance_cost(variances)
    return solution.point, Round(solver, replace(solution, point=None), variances, whole)


def alternate(program: Program, backend: Backend, max_rounds: int) -> tuple[Point, list[Round]]:
    """Solve and update until the variances settle. The whole objective never rises."""
    variances, rounds = program.centres, []
    while True:
        point, done = solve_once(program, variances, backend)
        rounds.append(done)
        variances = program.best_variances(point)
        if len(rounds) == max_rounds or program.fall(done.variances, variances) < SETTLED * len(
            point.unknown
        ):
            return point, rounds
