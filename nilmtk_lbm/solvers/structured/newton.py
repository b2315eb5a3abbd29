"""The passes over all variables that an iteration makes: measuring, aiming, finding a direction, moving.

A direction is kept relative to the iterate: x moves by `x * primal`, and z by `z * (aim - primal)`. So `aim`
is the relative change, to first order, that the direction makes in each product x * z.
"""

from typing import Any, NamedTuple

import numpy as np

from nilmtk_lbm.solvers.structured.lanes import (
    LANES,
    inlined,
    inner,
    larger,
    largest,
    load,
    smaller,
    splat,
    store,
    stream,
    total,
)
from nilmtk_lbm.solvers.structured.products import (
    groups_of,
    locate,
    multiply,
    multiply_transposed,
    read_rows,
    subtract_from_rows,
)
from nilmtk_lbm.solvers.structured.staging import Staged
from nilmtk_lbm.support.arrays import Array


class Iterate(NamedTuple):
    x: Array
    z: Array  # the multipliers of x >= 0
    y: Array  # the multipliers of the rows
    ease: Array  # 1 / (z + proximal * x)
    row_residual: Array  # rhs - A x - softness * y
    cost_residual: Array  # cost - A' y - z, less each simplex's multiplier
    front_in: Array  # the rest is room to work in
    front_out: Array
    values: Array
    spare: Array


class Direction(NamedTuple):
    aim: Array
    primal: Array
    y: Array


class Measures(NamedTuple):
    objective: float  # with a charge for each hard row's error, so that the error cannot hide a gap
    bound: float  # no feasible point has a lower objective
    primal_residual: float
    dual_residual: float  # relative to the largest reduced cost, or to 1
    products: float  # x . z


class Reach(NamedTuple):
    """How far a direction can go before x or z leaves the orthant, and x . z along it."""

    primal: float
    dual: float
    by_primal: float
    by_dual: float
    by_both: float


class Stride(NamedTuple):
    """A step's length, and the least and the most by which it may multiply any one variable."""

    length: float
    least: float
    most: float


@inner
def measure(program: Staged, now: Iterate) -> Measures:
    """Set the residuals afresh from x, y and z. The bound is the Lagrangian's least value at y."""
    x, z, values, residual = now.x, now.z, now.values, now.row_residual
    linear = bound = products = worst = splat(0.0)
    largest_term = splat(1.0)
    for at in range(0, len(residual), LANES):
        store(residual, at, load(program.rhs, at))
    for block in range(program.blocks + 1):
        read_rows(program, block, now.y, now.front_in)
        for group in range(*groups_of(program, block)):
            start, size, simplex = locate(program, block, group)
            multiply(program, group, x, start, now.front_out)
            multiply_transposed(program, group, now.front_in, now.spare, values)
            least, below, level = splat(np.inf), splat(0.0), splat(0.0)
            for offset in range(0, size * LANES, LANES):
                at = start + offset
                reduced = stream(program.cost, at, 1) - load(values, offset)
                least, below = smaller(least, reduced), below + smaller(reduced, 0.0)
                store(values, offset, reduced - stream(z, at, 1))
                largest_term = larger(largest_term, _magnitude(reduced))
                level += stream(x, at, 1) * load(values, offset)
                linear += stream(x, at, 1) * stream(program.cost, at, 1)
                products += stream(x, at, 1) * stream(z, at, 1)
            bound += least if simplex else below
            level = level if simplex else splat(0.0)
            for offset in range(0, size * LANES, LANES):
                left = load(values, offset) - level
                store(now.cost_residual, start + offset, left)
                worst = larger(worst, _magnitude(left))
        subtract_from_rows(program, block, now.front_out, residual)
    broken = splat(0.0)
    for at in range(0, len(residual), LANES):
        left, softness, y = load(residual, at), load(program.softness, at), load(now.y, at)
        soft = smaller(softness * 1e300, 1.0)  # 1 on soft rows, 0 on the rest
        linear += 0.5 * soft * left * left / (softness + (1.0 - soft))
        miss = (1.0 - soft) * _magnitude(left)
        linear += miss * (_magnitude(y) + load(program.charges, at % program.width))
        broken = larger(broken, miss)
        bound += y * (load(program.rhs, at) - 0.5 * softness * y)
        store(residual, at, left - softness * y)
    return Measures(
        total(linear), total(bound), largest(broken), largest(worst) / largest(largest_term), total(products)
    )


@inlined
def _magnitude(vector: Any) -> Any:
    return larger(vector, 0.0 - vector)


@inner
def aim_at_zero(now: Iterate, proximal: float, out: Direction) -> None:
    """Aim as the predictor does, and set the iterate's `ease`."""
    for at in range(0, len(now.x), LANES):
        store(now.ease, at, 1.0 / (stream(now.z, at, 1) + proximal * stream(now.x, at, 1)))
        store(out.aim, at, -1.0)


@inner
def aim_at_centre(now: Iterate, centre: float, least: float, cap: float, direction: Direction) -> None:
    """Turn the predictor's aim into the corrector's: products of `centre`, allowing for second order.

    A product far above the centre aims only at the share `least` of itself.
    """
    for at in range(0, len(now.x), LANES):
        primal = stream(direction.primal, at, 1)
        second_order = smaller(primal * (1.0 + primal), cap)
        share = larger(centre / (stream(now.x, at, 1) * stream(now.z, at, 1)), least)
        store(direction.aim, at, share - 1.0 + second_order)


@inner
def right_hand_side(program: Staged, now: Iterate, out: Direction) -> None:
    """Set `out.primal` to the move that x would make if y stood still, and `out.y` to what that leaves."""
    x, ease, values = now.x, now.ease, now.values
    for at in range(0, len(out.y), LANES):
        store(out.y, at, load(now.row_residual, at))
    for block in range(program.blocks + 1):
        for group in range(*groups_of(program, block)):
            start, size, simplex = locate(program, block, group)
            mass = lack = splat(0.0)
            for at in range(start, start + size * LANES, LANES):
                primal = stream(ease, at, 1) * (
                    stream(now.z, at, 1) * stream(out.aim, at, 1) - stream(now.cost_residual, at, 1)
                )
                store(out.primal, at, primal)
                mass += stream(x, at, 1) * stream(ease, at, 1)
                lack -= stream(x, at, 1) * primal
            level = lack / mass if simplex else splat(0.0)
            for at in range(start, start + size * LANES, LANES):
                primal = stream(out.primal, at, 1) + stream(ease, at, 1) * level
                store(out.primal, at, primal)
                store(values, at - start, stream(x, at, 1) * primal)
            multiply(program, group, values, 0, now.front_out)
        subtract_from_rows(program, block, now.front_out, out.y)


@inner
def recover(program: Staged, now: Iterate, out: Direction) -> Reach:
    """Add the move of x that the move of y causes."""
    x, ease, values = now.x, now.ease, now.values
    lowest_primal = lowest_dual = splat(-1e-30)
    by_primal = by_dual = by_both = splat(0.0)
    for block in range(program.blocks + 1):
        read_rows(program, block, out.y, now.front_in)
        for group in range(*groups_of(program, block)):
            start, size, simplex = locate(program, block, group)
            multiply_transposed(program, group, now.front_in, now.spare, values)
            mass = moment = splat(0.0)
            for at in range(start, start + size * LANES, LANES):
                weight = stream(x, at, 1) * stream(ease, at, 1)
                mass += weight
                moment += weight * load(values, at - start)
            level = moment / mass if simplex else splat(0.0)
            for at in range(start, start + size * LANES, LANES):
                primal = stream(out.primal, at, 1) + stream(ease, at, 1) * (load(values, at - start) - level)
                dual, product = stream(out.aim, at, 1) - primal, stream(x, at, 1) * stream(now.z, at, 1)
                store(out.primal, at, primal)
                lowest_primal, lowest_dual = smaller(lowest_primal, primal), smaller(lowest_dual, dual)
                by_primal += product * primal
                by_dual += product * dual
                by_both += product * primal * dual
    return Reach(
        1 / largest(0.0 - lowest_primal),
        1 / largest(0.0 - lowest_dual),
        total(by_primal),
        total(by_dual),
        total(by_both),
    )


@inner
def move(program: Staged, now: Iterate, direction: Direction, primal: Stride, dual: Stride) -> None:
    """Take the step, and scale each simplex back to a sum of 1."""
    x, z = now.x, now.z
    for block in range(program.blocks + 1):
        for group in range(*groups_of(program, block)):
            start, size, simplex = locate(program, block, group)
            mass = splat(0.0)
            for at in range(start, start + size * LANES, LANES):
                change = stream(direction.primal, at, 1)
                store(x, at, stream(x, at, 1) * _ratio(primal, change))
                store(z, at, stream(z, at, 1) * _ratio(dual, stream(direction.aim, at, 1) - change))
                mass += stream(x, at, 1)
            if simplex:
                share = 1.0 / mass
                for at in range(start, start + size * LANES, LANES):
                    store(x, at, stream(x, at, 1) * share)
    for at in range(0, len(now.y), LANES):
        store(now.y, at, load(now.y, at) + dual.length * load(direction.y, at))


@inlined
def _ratio(stride: Stride, change: Any) -> Any:
    return smaller(larger(1.0 + stride.length * change, stride.least), stride.most)
