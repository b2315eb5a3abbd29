"""Cholesky factorisation of A D A' + softness, a step at a time, and solves with it.

With M a step's own block once the earlier steps are eliminated, M = L L', B its coupling to the next step
and E its coupling to the border, the step's *panel* is L^-1 [B | E | I].
"""

from math import sqrt
from typing import Any, NamedTuple

import numpy as np

from nilmtk_lbm.solvers.contract import Array
from nilmtk_lbm.solvers.structured.lanes import (
    LANES,
    TILE,
    empty_tile,
    inlined,
    inner,
    load,
    peek,
    poke,
    store,
    store_tile,
    tile,
    total,
)
from nilmtk_lbm.solvers.structured.products import covariance, groups_of, locate
from nilmtk_lbm.solvers.structured.staging import Indices, Staged, aligned, padded


class Factor(NamedTuple):
    """The factor, and the room to compute it. A span is `2 * width + border`."""

    panels: Array  # (1 + steps, height, span); the first is zero, and stands before step 0
    corner: Array  # (border, border) L' of the border, with its diagonal inverted
    upper: Array  # (height, width) L' of the step in hand
    assembly: Array  # (2, height, span) [M | B | E] for even and odd steps, then (border, border)
    identity: Array  # (height, width)
    reach: Indices  # (width,) the rows of a panel above this are zero in this and every later column of B
    entries: Array  # what `covariance` gives for a block
    sources: Indices  # where each distinct entry is in `entries`: the steps', then the count weights'
    targets: Indices  # (2, entries) where it goes in `assembly`, at even and odd steps
    step_entries: int
    diagonal: Indices  # 1 for each entry that is on the diagonal
    weights: Array
    spare: Array


def make_factor(program: Staged) -> Factor:
    height, width, border = program.height, program.width, program.border
    span = 2 * width + border
    *of_steps, step_room = _entries(program, program.groups[: program.step_groups])
    *of_counts, count_room = _entries(program, program.groups[program.step_groups :])
    sources, rows, columns = (np.concatenate(pair) for pair in zip(of_steps, of_counts, strict=True))

    later, in_border = rows >= width, rows >= 2 * width
    within = (rows - width * later) * span + columns - width * (later & (columns < 2 * width))
    corner = 2 * height * span + (rows - 2 * width) * border + columns - 2 * width
    targets = [np.where(in_border, corner, within + (later ^ odd) * height * span) for odd in (False, True)]

    reach = np.full(width, height, dtype=np.int64)
    coupling = ~later & (columns >= width) & (columns < 2 * width)
    np.minimum.at(reach, columns[coupling] - width, rows[coupling])
    largest_group, most_features = (padded(int(program.groups[:, field].max()), TILE) for field in (1, 4))
    return Factor(
        panels=aligned((1 + program.steps) * height * span),
        corner=aligned(border * border),
        upper=aligned(height * width),
        assembly=aligned(2 * height * span + border * border),
        identity=np.eye(height, width).ravel(),
        reach=np.minimum.accumulate(reach[::-1])[::-1].copy(),
        entries=aligned(max(step_room, count_room)),
        sources=sources,
        targets=np.concatenate(targets),
        step_entries=len(of_steps[0]),
        diagonal=(rows == columns).astype(np.int64),
        weights=aligned(largest_group * LANES),
        spare=aligned(largest_group * most_features * LANES),
    )


def _entries(program: Staged, groups: Indices) -> tuple[Indices, Indices, Indices, int]:
    """For each entry that `covariance` writes: its place, and its row's and column's slots. Then the room."""
    parts, room = [np.zeros((3, 0), dtype=np.int64)], 0
    for first_slot, features in groups[:, 3:5].tolist():
        rows, columns = np.nonzero(np.tri(features, dtype=bool).T)
        stride, slots = padded(features, TILE), program.slots[first_slot:]
        parts.append(np.array([room + (rows * stride + columns) * LANES, slots[rows], slots[columns]]))
        room += features * stride * LANES
    places, row_slots, column_slots = np.concatenate(parts, axis=1)
    return places, row_slots, column_slots, room


@inner
def factorise(program: Staged, factor: Factor, x: Array, ease: Array, inflation: float) -> None:
    """Factorise for the weights D = x * ease, with the diagonal of A D A' scaled by `inflation`."""
    entries, assembly, count = factor.entries, factor.assembly, len(factor.sources)
    for at in range(0, len(assembly), LANES):
        store(assembly, at, 0.0)
    for block in range(program.blocks + 1):
        at = 0
        for group in range(*groups_of(program, block)):
            start, size, _ = locate(program, block, group)
            for offset in range(0, size * LANES, LANES):
                store(factor.weights, offset, load(x, start + offset) * load(ease, start + offset))
            at = covariance(program, block, group, factor.weights, factor.spare, entries, at)
        first, end = (0, factor.step_entries) if block < program.blocks else (factor.step_entries, count)
        for entry in range(first, end):
            if peek(factor.diagonal, entry):
                source = peek(factor.sources, entry)
                store(entries, source, load(entries, source) * inflation)
        for lane in range(LANES):
            for entry in range(first, end):
                target = peek(factor.targets, (lane & 1) * count + entry)
                poke(
                    assembly,
                    target,
                    peek(assembly, target) + peek(entries, peek(factor.sources, entry) + lane),
                )
            if block * LANES + lane < program.steps:
                _eliminate(program, factor, block * LANES + lane)
    _factorise_corner(program, factor)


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
def _eliminate(program: Staged, factor: Factor, step: int) -> None:
    """Turn a step's assembled rows into its panel, a tile of rows at a time, left-looking."""
    height, width, border = program.height, program.width, program.border
    panels, upper, assembly, span = factor.panels, factor.upper, factor.assembly, 2 * width + border
    last, panel, given = step * height * span, (step + 1) * height * span, (step & 1) * height * span
    for row in range(height):
        at = given + row * span + row
        poke(assembly, at, peek(assembly, at) + peek(program.softness, step * width + row))
    for row in range(0, height, TILE):
        skip = peek(factor.reach, row)
        depth, before, here, source = (
            height - skip,
            last + skip * span,
            panel + row * span,
            given + row * span,
        )
        for column in range(row & -LANES, width, LANES):
            sums = tile(empty_tile(), depth, panels, before + row, span, 1, panels, before + column, span)
            sums = tile(sums, row, upper, row, width, 1, upper, column, width)
            store_tile(upper, row * width + column, width, _take(assembly, source + column, span, sums))
        pivots = _pivots(upper, row * width + row, width)
        for column in range(row & -LANES, width, LANES):
            at = row * width + column
            store_tile(upper, at, width, _reduce(pivots, _minus(upper, at, width, empty_tile())))
        for column in range(width, width + border, LANES):
            sums = tile(empty_tile(), depth, panels, before + row, span, 1, panels, before + column, span)
            sums = tile(sums, row, upper, row, width, 1, panels, panel + column, span)
            rows = _take(assembly, source + width + column, span, sums)
            store_tile(panels, here + column, span, _reduce(pivots, rows))
        for column in range(0, width, LANES):
            top = peek(factor.reach, column)
            if top < row + TILE:
                sums = tile(
                    empty_tile(),
                    row - top,
                    upper,
                    top * width + row,
                    width,
                    1,
                    panels,
                    panel + top * span + column,
                    span,
                )
                rows = _take(assembly, source + width + column, span, sums)
                store_tile(panels, here + column, span, _reduce(pivots, rows))
        for column in range(0, row + 1, LANES):
            at = panel + column * span + width + border + column
            sums = tile(empty_tile(), row - column, upper, column * width + row, width, 1, panels, at, span)
            rows = _minus(factor.identity, row * width + column, width, sums)
            store_tile(panels, here + width + border + column, span, _reduce(pivots, rows))
    for row in range(0, border, TILE):
        for column in range(row & -LANES, border, LANES):
            at = 2 * height * span + row * border + column
            sums = tile(
                empty_tile(),
                height,
                panels,
                panel + width + row,
                span,
                1,
                panels,
                panel + width + column,
                span,
            )
            store_tile(assembly, at, border, _minus(assembly, at, border, sums))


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


@inlined
def _dots(sums: Any, panels: Array, at: int, span: int, vector: Array, start: int, count: int) -> Any:
    """Add, lane by lane, the products of a tile of rows with `count` entries of a vector."""
    first, second, third, fourth = sums
    for offset in range(0, count, LANES):
        part = load(vector, start + offset)
        first += part * load(panels, at + offset)
        second += part * load(panels, at + span + offset)
        third += part * load(panels, at + 2 * span + offset)
        fourth += part * load(panels, at + 3 * span + offset)
    return first, second, third, fourth


@inlined
def _combine(weights: Array, top: int, height: int, panels: Array, at: int, span: int) -> Any:
    """The weighted sum of a vector from each row of a panel, from row `top` down."""
    first, second, third, fourth = empty_tile()
    for row in range(top & -TILE, height, TILE):
        first += peek(weights, row) * load(panels, at + row * span)
        second += peek(weights, row + 1) * load(panels, at + (row + 1) * span)
        third += peek(weights, row + 2) * load(panels, at + (row + 2) * span)
        fourth += peek(weights, row + 3) * load(panels, at + (row + 3) * span)
    return (first + second) + (third + fourth)


@inner
def solve(program: Staged, factor: Factor, rows: Array) -> None:
    """Overwrite `rows` with the solution of the factorised system."""
    height, width, border = program.height, program.width, program.border
    panels, part, span, border_at = factor.panels, factor.upper, 2 * width + border, len(rows) - border
    for step in range(program.steps):
        panel, own = (step + 1) * height * span, step * width
        for row in range(0, height, TILE):
            sums = _dots(empty_tile(), panels, panel + row * span + width + border, span, rows, own, row + 1)
            for offset in range(TILE):
                poke(part, row + offset, total(sums[offset]))
        for column in range(0, width, LANES):
            at, top = own + width + column, peek(factor.reach, column)
            store(rows, at, load(rows, at) - _combine(part, top, height, panels, panel + column, span))
        for column in range(0, border, LANES):
            at = border_at + column
            store(rows, at, load(rows, at) - _combine(part, 0, height, panels, panel + width + column, span))
        for row in range(height):
            poke(rows, own + row, peek(part, row))
    _solve_corner(factor.corner, border, rows, border_at)
    for step in range(program.steps - 1, -1, -1):
        panel, own = (step + 1) * height * span, step * width
        for row in range(0, height, TILE):
            sums = _dots(empty_tile(), panels, panel + row * span + width, span, rows, border_at, border)
            sums = _dots(sums, panels, panel + row * span, span, rows, own + width, width)
            for offset in range(TILE):
                poke(part, row + offset, peek(rows, own + row + offset) - total(sums[offset]))
        for column in range(0, width, LANES):
            store(
                rows,
                own + column,
                _combine(part, column, height, panels, panel + width + border + column, span),
            )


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
