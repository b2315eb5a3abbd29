"""A primal-dual interior-point back end that works along the day, a step at a time. See docs/solver.md."""

from dataclasses import dataclass
from math import inf
from time import perf_counter

import numpy as np

from nilmtk_lbm.lbm.program import Problem
from nilmtk_lbm.solvers.contract import OPTIMAL, Solution, seconds_allowed
from nilmtk_lbm.solvers.structured.factor import Factor, make_factor
from nilmtk_lbm.solvers.structured.lanes import LANES
from nilmtk_lbm.solvers.structured.method import NOT_CONVERGED, Clock, Tactics, Tolerance, iterate
from nilmtk_lbm.solvers.structured.newton import Direction, Iterate
from nilmtk_lbm.solvers.structured.staging import Staged, Staging, aligned

EXACT = Tolerance(gap=1e-6, primal_residual=1e-7, dual_residual=1e-7)
# For an answer that is only a starting point. The gap is certified whatever the dual residual is.
ROUGH = Tolerance(gap=9e-3, primal_residual=1e-4, dual_residual=inf)

# Steps through the boundary and clips the few variables that cross it. This halves the iterations, but
# has no proof of convergence, so the textbook method comes next.
BOLD = Tactics(
    iterations=100,
    patience=12,
    overshoot=100.0,
    least_primal=0.15,
    least_dual=0.35,
    most=50.0,
    least_product=0.27,
    second_order_cap=10.0,
    centring_power=5.0,
    most_centring=0.12,
    proximal=2e-7,
)
CAUTIOUS = BOLD._replace(
    iterations=300,
    patience=50,
    overshoot=0.9,
    least_primal=0.0,
    least_dual=0.0,
    most=inf,
    least_product=0.0,
    second_order_cap=inf,
    centring_power=3.0,
    most_centring=1.0,
    proximal=1e-8,
)
# For an unknown load so large beside its cost that rounding swamps the Newton direction.
DAMPED = CAUTIOUS._replace(proximal=1e-5)


@dataclass(frozen=True)
class StructuredBackend:
    """Tries each of `attempts` from a fresh start, until one converges."""

    name: str = "structured"
    attempts: tuple[Tactics, ...] = (BOLD, CAUTIOUS, DAMPED)
    tolerance: Tolerance = EXACT
    time_limit: float | None = None  # seconds, for all attempts together

    def solve(self, problem: Problem) -> Solution:
        began, iterations = perf_counter(), 0
        staging = Staging(problem)
        program = staging.staged()
        factor = make_factor(program)
        direction = Direction(staging.variables(), staging.variables(), aligned(len(program.rhs)))
        clock = Clock(seconds_allowed(problem, self.time_limit))
        for tactics in self.attempts:
            now = _start(staging, program, factor)
            made, status, found = iterate(program, factor, now, direction, tactics, self.tolerance, clock)
            iterations += made
            if status != NOT_CONVERGED:
                break
        point = staging.point(now.x) if status == OPTIMAL else None
        objective = found.objective if point is None else problem.objective(point)
        return Solution(
            status=status,
            point=point,
            objective=objective,
            gap=(objective - found.bound) / max(1, abs(objective)),
            primal_residual=found.primal_residual,
            dual_residual=found.dual_residual,
            iterations=iterations,
            seconds=perf_counter() - began,
        )


def _start(staging: Staging, program: Staged, factor: Factor) -> Iterate:
    """Appliances mostly off, and z the cost above each group's least, plus enough to centre it.

    Finer steps bring no more switching in a day, so the weight on each step's changes shrinks with them.
    """
    x, z, ease, cost_residual = (staging.variables() for _ in range(4))
    z[:] = program.cost
    (x_steps, x_counts), (z_steps, z_counts) = staging.split(x), staging.split(z)
    pace = min(1.0, 720 / staging.steps)  # a day of two-minute steps has 720
    for chain, first, end in zip(staging.problem.chains, staging.firsts, staging.firsts[1:], strict=False):
        weights = np.where(np.eye(len(chain.power)), 0.3, 0.3 * pace).reshape(-1, 1) / (end - first)
        weights[0] += 1 - weights.sum()
        x_steps[:, first:end] = weights
        z_steps[:, first:end] -= z_steps[:, first:end].min(axis=1, keepdims=True)
    x_steps[:, -3], x_steps[:, -2:] = 0.15, 0.05 * pace
    for i, weights in x_counts.items():
        weights[:] = 1 / len(weights)
        z_counts[i] -= z_counts[i].min()
    z += max(pace * z.mean() / 300, 1e-6) / x
    rows, front = len(program.rhs), len(program.kinds) * LANES
    room = map(aligned, (front, front, len(factor.weights), len(factor.spare)))
    return Iterate(x, z, aligned(rows), ease, aligned(rows), cost_residual, *room)
