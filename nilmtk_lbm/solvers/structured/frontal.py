"""The Cholesky factorisation of A D A' + softness, a step at a time. `factor.py` names the parts."""

from math import sqrt
from typing import Any

from nilmtk_lbm.solvers.structured.factor import Factor
from nilmtk_lbm.solvers.structured.lanes import (
    AHEAD,
    LANES,
    TILE,
    TILE_SIZE,
    empty_tile,
    inlined,
    inner,
    load,
    peek,
    poke,
    prefetch,
    store,
    store_tile,
    stream,
    tile,
)
from nilmtk_lbm.solvers.structured.products import covariance, groups_of, locate
from nilmtk_lbm.solvers.structured.staging import Indices, Staged
from nilmtk_lbm.solvers.structured.sweeps import sweep_forward
from nilmtk_lbm.support.arrays import Array


@inner
def factorise(program: Staged, factor: Factor, x: Array, ease: Array, rows: Array) -> None:
    """Factorise for the weights D = x * ease.

    Sweeps `rows` forward on the way, while each panel is still in the cache.
    """
    entries, assembly, count = factor.entries, factor.assembly, len(factor.sources)
    for at in range(0, len(assembly), LANES):
        store(assembly, at, 0.0)
    for at in range(0, len(factor.panels), LANES):
        store(factor.panels, at, 0.0)
    for block in range(program.blocks + 1):
        at = 0
        for group in range(*groups_of(program, block)):
            start, size, _ = locate(program, block, group)
            for offset in range(0, size * LANES, LANES):
                store(factor.weights, offset, stream(x, start + offset, 1) * stream(ease, start + offset, 1))
            at = covariance(program, block, group, factor.weights, factor.spare, entries, at)
        first, end = (0, factor.step_entries) if block < program.blocks else (factor.step_entries, count)
        for lane in range(LANES):
            targets = factor.targets[(lane & 1) * count + first :]
            _assemble(assembly, targets, entries[lane:], factor.sources[first:end])
            step = block * LANES + lane
            if step < program.steps:
                _eliminate(program, factor, step)
                _update_corner(program, factor, step)
                sweep_forward(program, factor, rows, step, step + 1)
    _factorise_corner(program, factor)


@inlined
def _assemble(assembly: Array, targets: Indices, entries: Array, sources: Indices) -> None:
    for entry in range(len(sources)):
        target = peek(targets, entry)
        poke(assembly, target, peek(assembly, target) + peek(entries, peek(sources, entry)))


@inlined
def _take(array: Array, at: int, stride: int, less: Any) -> Any:
    """A tile of `array` minus `less`. Clears the tile."""
    rows = _minus(array, at, stride, less)
    store_tile(array, at, stride, empty_tile())
    return rows


@inlined
def _minus(array: Array, at: int, stride: int, less: Any) -> Any:
    return (
        load(array, at) - less[0],
        load(array, at + stride) - less[1],
        load(array, at + 2 * stride) - less[2],
        load(array, at + 3 * stride) - less[3],
    )


@inlined
def _inverse(pivot: float) -> float:
    """A pivot that rounding has wiped out belongs to a dependent row, which this drops from the solve."""
    return 1.0 / pivot if pivot > 1e-200 else 0.0


@inlined
def _pivots(upper: Array, at: int, stride: int) -> Any:
    """LDL' of a tile's diagonal square: L below its diagonal, by rows, and D^-1/2."""
    a01, a02, a03 = peek(upper, at + 1), peek(upper, at + 2), peek(upper, at + 3)
    d0 = _inverse(peek(upper, at))
    l10, l20, l30 = a01 * d0, a02 * d0, a03 * d0
    at += stride
    d1 = _inverse(peek(upper, at + 1) - l10 * a01)
    a12, a13 = peek(upper, at + 2) - l10 * a02, peek(upper, at + 3) - l10 * a03
    l21, l31 = a12 * d1, a13 * d1
    at += stride
    d2 = _inverse(peek(upper, at + 2) - l20 * a02 - l21 * a12)
    a23 = peek(upper, at + 3) - l20 * a03 - l21 * a13
    l32 = a23 * d2
    d3 = _inverse(peek(upper, at + stride + 3) - l30 * a03 - l31 * a13 - l32 * a23)
    return l10, l20, l21, l30, l31, l32, sqrt(d0), sqrt(d1), sqrt(d2), sqrt(d3)


@inlined
def _reduce(pivots: Any, rows: Any) -> Any:
    """Forward substitution within a tile."""
    l10, l20, l21, l30, l31, l32, scale0, scale1, scale2, scale3 = pivots
    first = rows[0]
    second = rows[1] - l10 * first
    third = rows[2] - l20 * first - l21 * second
    fourth = rows[3] - l30 * first - l31 * second - l32 * third
    return first * scale0, second * scale1, third * scale2, fourth * scale3


@inlined
def _keep(factor: Factor, at: int, span: int, kept: int, rows: Any) -> int:
    """Put a finished tile in the panel and in the factor. Returns where the factor's next tile goes."""
    store_tile(factor.panels, at, span, rows)
    for line in range(0, TILE_SIZE, LANES):
        prefetch(factor.tiles, kept + AHEAD + line)
    store_tile(factor.tiles, kept, LANES, rows)
    return kept + TILE_SIZE


@inlined
def _eliminate(program: Staged, factor: Factor, step: int) -> None:
    """Turn a step's assembled rows into its panel, a tile of rows at a time, left-looking."""
    height, width, span = program.height, program.width, 2 * program.width + program.border
    panels, upper, assembly, kept = factor.panels, factor.upper, factor.assembly, step * factor.panel_size
    own, last = (step & 1) * height * span, (1 - (step & 1)) * height * span
    for row in range(height):
        at = own + row * span + row
        poke(assembly, at, peek(assembly, at) + peek(program.softness, step * width + row))
    for row in range(0, height, TILE):
        skip = peek(factor.reach, row)
        depth, before, here = height - skip, last + skip * span, own + row * span
        linked = before + width + row  # the last step's coupling to these rows
        for column in range(row & -LANES, width, LANES):  # L'
            sums = tile(empty_tile(), depth, panels, linked, span, 1, panels, before + width + column, span)
            sums = tile(sums, row, upper, row, width, 1, upper, column, width)
            store_tile(upper, row * width + column, width, _take(assembly, here + column, span, sums))
        pivots = _pivots(upper, row * width + row, width)
        for at in range(row * width + (row & -LANES), (row + 1) * width, LANES):
            store_tile(upper, at, width, _reduce(pivots, _minus(upper, at, width, empty_tile())))
        for column in range(0, row + 1, LANES):  # L^-1
            sums = _above(factor, own, row, column, column, width, span)
            rows = _minus(factor.identity, row * width + column, width, sums)
            kept = _keep(factor, here + column, span, kept, _reduce(pivots, rows))
        for column in range(width, width + peek(factor.extent, row), LANES):  # L^-1 B
            sums = _above(factor, own, row, column, peek(factor.reach, column - width), width, span)
            rows = _take(assembly, here + column, span, sums)
            kept = _keep(factor, here + column, span, kept, _reduce(pivots, rows))
        for column in range(2 * width, span, LANES):  # L^-1 E
            sums = _above(factor, own, row, column, 0, width, span)
            sums = tile(sums, depth, panels, linked, span, 1, panels, before + column, span)
            rows = _take(assembly, here + column, span, sums)
            kept = _keep(factor, here + column, span, kept, _reduce(pivots, rows))


@inlined
def _above(factor: Factor, own: int, row: int, column: int, top: int, width: int, span: int) -> Any:
    """What the panel's finished rows, from `top` down, take from the tile at `row` and `column`."""
    start = own + top * span + column
    return tile(
        empty_tile(), row - top, factor.upper, top * width + row, width, 1, factor.panels, start, span
    )


@inlined
def _update_corner(program: Staged, factor: Factor, step: int) -> None:
    """Take the square of the step's L^-1 E from the border's block."""
    height, border, span = program.height, program.border, 2 * program.width + program.border
    panels, start = factor.panels, (step & 1) * height * span + 2 * program.width
    for row in range(0, border, TILE):
        for column in range(row & -LANES, border, LANES):
            at = 2 * height * span + row * border + column
            sums = tile(empty_tile(), height, panels, start + row, span, 1, panels, start + column, span)
            store_tile(factor.assembly, at, border, _minus(factor.assembly, at, border, sums))


@inlined
def _factorise_corner(program: Staged, factor: Factor) -> None:
    size, corner = program.border, factor.corner
    given, softness = len(factor.assembly) - size * size, len(program.softness) - size
    for row in range(size):
        diagonal = row * size + row
        factor.assembly[given + diagonal] += program.softness[softness + row]
        for column in range(row & -LANES, size, LANES):
            rest = load(factor.assembly, given + row * size + column)
            for above in range(row):
                rest -= peek(corner, above * size + row) * load(corner, above * size + column)
            store(corner, row * size + column, rest)
        scale = sqrt(_inverse(corner[diagonal]))
        for column in range(row * size + (row & -LANES), (row + 1) * size, LANES):
            store(corner, column, load(corner, column) * scale)
        corner[diagonal] = scale
