"""Solving with the factor: a sweep forward in time, the border, and a sweep back.

Each sweep reads `Factor.tiles` strictly in order, up or down. The factor of a long day does not fit in the
cache, and any other order defeats the processor's prefetching, at three times the cost.
"""

from typing import Any

from nilmtk_lbm.solvers.structured.factor import Factor
from nilmtk_lbm.solvers.structured.lanes import (
    LANES,
    TILE,
    TILE_SIZE,
    empty_tile,
    inlined,
    inner,
    load,
    peek,
    poke,
    store,
    stream,
    total,
)
from nilmtk_lbm.solvers.structured.staging import Staged
from nilmtk_lbm.support.arrays import Array


@inlined
def _dots(sums: Any, tiles: Array, at: int, vector: Any, way: int) -> Any:
    """Add, lane by lane, the product of each row of a tile with a vector."""
    fourth = sums[3] + vector * stream(tiles, at + 3 * LANES, way)
    third = sums[2] + vector * stream(tiles, at + 2 * LANES, way)
    second = sums[1] + vector * stream(tiles, at + LANES, way)
    return sums[0] + vector * stream(tiles, at, way), second, third, fourth


@inlined
def _totals(sums: Any) -> tuple[float, float, float, float]:
    return total(sums[0]), total(sums[1]), total(sums[2]), total(sums[3])


@inlined
def _combine(weights: Any, tiles: Array, at: int, way: int) -> Any:
    """The weighted sum of a tile's rows."""
    upper = weights[0] * stream(tiles, at, way) + weights[1] * stream(tiles, at + LANES, way)
    return upper + (
        weights[2] * stream(tiles, at + 2 * LANES, way) + weights[3] * stream(tiles, at + 3 * LANES, way)
    )


@inner
def sweep_forward(program: Staged, factor: Factor, rows: Array, first: int, end: int) -> None:
    """Sweep the right-hand side `rows` over a range of steps."""
    width, tiles, at = program.width, factor.tiles, first * factor.panel_size
    for own in range(first * width, end * width, width):
        for row in range(0, program.height, TILE):
            sums = empty_tile()
            for place in range(own, own + row + 1, LANES):
                sums = _dots(sums, tiles, at, load(rows, place), 1)
                at += TILE_SIZE
            solved = _totals(sums)
            for offset in range(TILE):
                poke(factor.halfway, own + row + offset, solved[offset])
            for place in range(own + width, own + width + peek(factor.extent, row), LANES):
                store(rows, place, load(rows, place) - _combine(solved, tiles, at, 1))
                at += TILE_SIZE
            for place in range(len(rows) - program.border, len(rows), LANES):
                store(rows, place, load(rows, place) - _combine(solved, tiles, at, 1))
                at += TILE_SIZE


@inner
def sweep_back(program: Staged, factor: Factor, rows: Array) -> None:
    """After the forward sweep over every step, leave the solution in `rows`."""
    width, tiles, at = program.width, factor.tiles, program.steps * factor.panel_size
    border_at, halfway = len(rows) - program.border, factor.halfway
    _solve_corner(factor.corner, program.border, rows, border_at)
    for own in range((program.steps - 1) * width, -1, -width):
        for place in range(own, own + width, LANES):
            store(rows, place, 0.0)
        for row in range(program.height - TILE, -1, -TILE):
            sums = empty_tile()
            for place in range(len(rows) - LANES, border_at - 1, -LANES):
                at -= TILE_SIZE
                sums = _dots(sums, tiles, at, load(rows, place), -1)
            for column in range(peek(factor.extent, row) - LANES, -1, -LANES):
                at -= TILE_SIZE
                sums = _dots(sums, tiles, at, load(rows, own + width + column), -1)
            known, here = _totals(sums), own + row
            left = (
                peek(halfway, here) - known[0],
                peek(halfway, here + 1) - known[1],
                peek(halfway, here + 2) - known[2],
                peek(halfway, here + 3) - known[3],
            )
            for place in range(own + (row & -LANES), own - 1, -LANES):
                at -= TILE_SIZE
                store(rows, place, load(rows, place) + _combine(left, tiles, at, -1))


@inlined
def _solve_corner(corner: Array, size: int, rows: Array, at: int) -> None:
    for row in range(size):
        rows[at + row] *= corner[row * size + row]
        for below in range(row + 1, size):
            rows[at + below] -= corner[row * size + below] * rows[at + row]
    for row in range(size - 1, -1, -1):
        for below in range(row + 1, size):
            rows[at + row] -= corner[row * size + below] * rows[at + below]
        rows[at + row] *= corner[row * size + row]
