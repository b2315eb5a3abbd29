"""The paper's algorithm (end of section 6): solve the program, update the variances, and repeat.

Each half minimises the same whole objective over its own variables, so that objective never rises.
"""

from collections.abc import Callable
from typing import NamedTuple

from nilmtk_lbm.lbm.program import Point, Problem
from nilmtk_lbm.lbm.variances import VariancePrior
from nilmtk_lbm.support.arrays import Array

Solve = Callable[[Problem], Point]  # gives a program's optimum


class Iterate(NamedTuple):
    """Where one solve left things."""

    variances: Array  # Sigma, as the program had it
    whole_objective: float  # the paper's -L(S, H, U, Sigma, xi), less a constant


def solve_at(prior: VariancePrior, variances: Array, solve: Solve) -> tuple[Point, Iterate]:
    """The best point for fixed variances."""
    problem = prior.program(variances)
    point = solve(problem)
    return point, Iterate(variances, problem.objective(point) + prior.cost(variances))


def alternate(
    prior: VariancePrior, solve: Solve, max_rounds: int, settled: float
) -> tuple[Point, list[Iterate]]:
    """The last point, and every round's iterate, starting from the priors' centres.

    It stops once an update would lower the whole objective by less than `settled` for each step of the day.
    """
    variances, iterates = prior.centres, []
    while True:
        point, iterate = solve_at(prior, variances, solve)
        iterates.append(iterate)
        variances = prior.mode(point)
        fall = prior.fall(iterate.variances, variances) / len(point.unknown)
        if len(iterates) == max_rounds or fall < settled:
            return point, iterates
