"""A primal-dual interior-point back end that works along the day, a step at a time. See docs/solver.md."""

from dataclasses import dataclass
from time import perf_counter

import numpy as np

from nilmtk_lbm.solvers.contract import OPTIMAL, Problem, Solution
from nilmtk_lbm.solvers.structured.frontal import Factor, make_factor
from nilmtk_lbm.solvers.structured.lanes import LANES
from nilmtk_lbm.solvers.structured.method import Settings, iterate
from nilmtk_lbm.solvers.structured.newton import Direction, Iterate
from nilmtk_lbm.solvers.structured.staging import Staged, Staging, aligned


@dataclass(frozen=True)
class StructuredBackend:
    name: str = "structured"
    settings: Settings = Settings()

    def solve(self, problem: Problem) -> Solution:
        began = perf_counter()
        staging = Staging(problem)
        program = staging.staged()
        factor = make_factor(program)
        now = _start(staging, program, factor)
        directions = [
            Direction(staging.variables(), staging.variables(), aligned(len(now.y))) for _ in range(2)
        ]
        iterations, found = iterate(program, factor, now, *directions, self.settings)
        point = staging.point(now.x)
        objective = problem.objective(point)
        gap = (objective - found.bound) / max(1, abs(objective))
        solved = abs(gap) <= 2 * self.settings.gap and found.primal_residual <= self.settings.residual
        status = OPTIMAL if solved else "stalled"
        return Solution(
            status,
            point,
            objective,
            gap,
            found.primal_residual,
            found.dual_residual,
            iterations,
            perf_counter() - began,
        )


def _start(staging: Staging, program: Staged, factor: Factor) -> Iterate:
    x, z, ease, cost_residual = (staging.variables() for _ in range(4))
    by_step, counts = staging.split(x)
    for first, end in zip(staging.firsts[:-2], staging.firsts[1:], strict=False):
        by_step[:, first:end] = 0.3 / (end - first)
        by_step[:, first] += 0.7
    by_step[:, -3], by_step[:, -2:] = 0.1, 0.05
    for weights in counts.values():
        weights[:] = 1 / len(weights)
    np.divide(1.0, x, out=z)
    rows, front = len(program.rhs), len(program.kinds) * LANES
    room = map(aligned, (front, front, len(factor.weights), len(factor.spare)))
    return Iterate(x, z, aligned(rows), ease, aligned(rows), cost_residual, *room)
