"""The interior-point iteration: Mehrotra's predictor and corrector, with steps that may be clipped."""

from math import inf, isfinite, sqrt
from time import perf_counter
from typing import NamedTuple

import numpy as np

from nilmtk_lbm.solvers.contract import OPTIMAL, out_of_time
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

NOT_CONVERGED = "not converged"


class Tolerance(NamedTuple):
    """What counts as converged."""

    gap: float  # relative to max(1, |objective|)
    primal_residual: float
    dual_residual: float


class Clock:
    """A time limit. It runs from the first look, so that compiling the kernels does not count."""

    def __init__(self, seconds: float) -> None:
        self.seconds, self._end = seconds, inf

    def expired(self) -> bool:
        self._end = min(self._end, perf_counter() + self.seconds)
        return perf_counter() >= self._end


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


def iterate(
    program: Staged,
    factor: Factor,
    now: Iterate,
    direction: Direction,
    tactics: Tactics,
    tolerance: Tolerance,
    clock: Clock,
) -> tuple[int, str, Measures]:
    """Improve `now` in place. Returns the iterations made, the status, and the last measures."""
    iteration, best_iteration, best_gap, found = 0, 0, inf, _measure(program, now)
    while True:
        gap = found.objective - found.bound
        errors = gap / max(1.0, abs(found.objective)), found.primal_residual, found.dual_residual
        if isfinite(gap) and all(error <= most for error, most in zip(errors, tolerance, strict=True)):
            return iteration, OPTIMAL, found
        if gap < best_gap:
            best_iteration, best_gap = iteration, gap
        if not isfinite(gap) or iteration in (tactics.iterations, best_iteration + tactics.patience):
            return iteration, NOT_CONVERGED, found
        if iteration and clock.expired():
            return iteration, out_of_time(clock.seconds), found
        found = _advance(program, factor, now, direction, tactics, found, tolerance.gap)
        iteration += 1


@kernel(_nrt=False)
def _measure(program: Staged, now: Iterate) -> Measures:
    """`measure`, which only another kernel may call."""
    return measure(program, now)


@kernel(_nrt=False)
def _advance(
    program: Staged,
    factor: Factor,
    now: Iterate,
    direction: Direction,
    tactics: Tactics,
    found: Measures,
    gap: float,
) -> Measures:
    """One iteration from `now`, whose measures are `found`, towards a relative `gap`."""
    scale, size = max(1.0, abs(found.objective)), len(now.x)
    aim_at_zero(now, tactics.proximal * scale / program.step_variables, direction)
    right_hand_side(program, now, direction)
    factorise(program, factor, now.x, now.ease, direction.y)
    sweep_back(program, factor, direction.y)
    reach = recover(program, now, direction)
    primal, dual = min(1.0, reach.primal), min(1.0, reach.dual)
    change = primal * reach.by_primal + dual * reach.by_dual + primal * dual * reach.by_both
    centring = min(max(0.0, 1 + change / found.products) ** tactics.centring_power, tactics.most_centring)
    # Aiming far below the tolerance would only spoil the conditioning.
    products = max(centring * found.products, min(found.products, gap * scale / 5))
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
    return measure(program, now)
