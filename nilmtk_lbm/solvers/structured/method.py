"""The interior-point iteration: Mehrotra's predictor and corrector, then Gondzio's correctors."""

from typing import NamedTuple

from nilmtk_lbm.model.jit import kernel
from nilmtk_lbm.solvers.structured.frontal import Factor, factorise
from nilmtk_lbm.solvers.structured.lanes import inlined
from nilmtk_lbm.solvers.structured.newton import (
    Direction,
    Iterate,
    Measures,
    Reach,
    aim_at_box,
    aim_at_centre,
    aim_at_zero,
    find_direction,
    measure,
    move,
)
from nilmtk_lbm.solvers.structured.staging import Staged


class Settings(NamedTuple):
    gap: float = 1e-6
    residual: float = 1e-7
    iterations: int = 200
    proximal: float = 1e-8
    inflation: float = 1e-15
    correctors: int = 2


@inlined
def _steps(reach: Reach) -> tuple[float, float]:
    return min(1.0, reach.primal), min(1.0, reach.dual)


@kernel(_nrt=False)
def iterate(
    program: Staged, factor: Factor, now: Iterate, best: Direction, trial: Direction, settings: Settings
) -> tuple[int, Measures]:
    iteration = 0
    while True:
        found = measure(program, now)
        gap = abs(found.objective - found.bound) / max(1.0, abs(found.objective))
        if (
            not (gap > settings.gap or found.primal_residual > settings.residual)
            or iteration == settings.iterations
        ):
            return iteration, found
        iteration += 1
        aim_at_zero(now, settings.proximal, best)
        factorise(program, factor, now.x, now.ease, 1 + settings.inflation)
        reach = find_direction(program, factor, now, best)
        primal, dual = _steps(reach)
        change = primal * reach.by_primal + dual * reach.by_dual + primal * dual * reach.by_both
        centre = min(1.0, max(0.0, 1 + change / found.products)) ** 3 * found.products / len(now.x)
        aim_at_centre(now, centre, 1.0, best)
        reach = find_direction(program, factor, now, best)
        for _ in range(settings.correctors):
            primal, dual = _steps(reach)
            if min(primal, dual) > 0.9:
                break
            aim_at_box(
                now, 0.1 * centre, 10 * centre, min(1.0, primal + 0.2), min(1.0, dual + 0.2), best, trial
            )
            further = find_direction(program, factor, now, trial)
            if not min(1.0, further.primal) + min(1.0, further.dual) > primal + dual:
                break
            best, trial, reach = trial, best, further
        move(now, best, min(1.0, 0.99 * reach.primal), min(1.0, 0.99 * reach.dual))
