"""The interior-point iteration: Mehrotra's predictor and corrector, with steps that may be clipped."""

from math import inf, isfinite, sqrt
from typing import NamedTuple

import numpy as np

from nilmtk_lbm.solvers.structured.factor import Factor
from nilmtk_lbm.solvers.structured.frontal import factorise
from nilmtk_lbm.solvers.structured.newton import (
    Direction,
    Iterate,
    Measures,
    Stride,
    aim_at_centre,
    aim_at_zero,
    measure,
    move,
    recover,
    right_hand_side,
)
from nilmtk_lbm.solvers.structured.staging import Staged
from nilmtk_lbm.solvers.structured.sweeps import sweep_back, sweep_forward
from nilmtk_lbm.support.jit import kernel

GAP = 1e-6  # relative to max(1, |objective|)
RESIDUAL = 1e-7


class Tactics(NamedTuple):
    """How one attempt goes about it."""

    iterations: int
    patience: int  # give up after this many iterations with no new smallest gap
    overshoot: float  # a step is at most this many times the distance to the boundary
    least_primal: float  # the least and the most by which a step multiplies any one variable
    least_dual: float
    most: float
    least_product: float  # the corrector aims no product x * z below this share of itself
    second_order_cap: float  # on the corrector's term, relative to each product
    centring_power: float  # the corrector aims at the predictor's share of x . z, to this power
    most_centring: float
    proximal: float  # added to z / x, in units of the objective over a step's variables


@kernel(_nrt=False)
def iterate(
    program: Staged, factor: Factor, now: Iterate, direction: Direction, tactics: Tactics
) -> tuple[int, bool, Measures]:
    """Improve `now` in place. Returns the iterations made, whether it converged, and the last measures."""
    iteration, best_iteration, best_gap, size = 0, 0, inf, len(now.x)
    while True:
        found = measure(program, now)
        gap, scale = found.objective - found.bound, max(1.0, abs(found.objective))
        if gap <= GAP * scale and found.primal_residual <= RESIDUAL and found.dual_residual <= RESIDUAL:
            return iteration, isfinite(gap), found
        if gap < best_gap:
            best_iteration, best_gap = iteration, gap
        if not isfinite(gap) or iteration in (tactics.iterations, best_iteration + tactics.patience):
            return iteration, False, found
        iteration += 1

        aim_at_zero(now, tactics.proximal * scale / program.step_variables, direction)
        right_hand_side(program, now, direction)
        factorise(program, factor, now.x, now.ease, direction.y)
        sweep_back(program, factor, direction.y)
        reach = recover(program, now, direction)
        primal, dual = min(1.0, reach.primal), min(1.0, reach.dual)
        change = primal * reach.by_primal + dual * reach.by_dual + primal * dual * reach.by_both
        centring = min(max(0.0, 1 + change / found.products) ** tactics.centring_power, tactics.most_centring)
        # Aiming far below the tolerance would only spoil the conditioning.
        products = max(centring * found.products, min(found.products, GAP * scale / 5))
        least = tactics.least_product * sqrt(1 - min(primal, dual))  # needless once the predictor fits

        aim_at_centre(now, products / size, least, tactics.second_order_cap, direction)
        right_hand_side(program, now, direction)
        sweep_forward(program, factor, direction.y, np.intp(0), program.steps)
        sweep_back(program, factor, direction.y)
        reach = recover(program, now, direction)
        # Where the whole step nearly fits, clipping gets out of its way.
        room = max(1e-3, 0.4 * (1 - min(reach.primal, reach.dual)))
        move(
            program,
            now,
            direction,
            Stride(min(1.0, tactics.overshoot * reach.primal), min(room, tactics.least_primal), tactics.most),
            Stride(min(1.0, tactics.overshoot * reach.dual), min(room, tactics.least_dual), tactics.most),
        )
