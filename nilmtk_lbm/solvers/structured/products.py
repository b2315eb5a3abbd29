"""Products with the constraint matrix A, for one group of variables and one block of steps at a time.

`front` holds a vector of steps for each slot; `values` holds one for each variable of the group.
"""

from typing import Any

from nilmtk_lbm.solvers.structured.lanes import (
    LANES,
    TILE,
    empty_tile,
    gather,
    inlined,
    load,
    peek,
    poke,
    splat,
    store,
    store_tile,
    tile,
    total,
)
from nilmtk_lbm.solvers.structured.staging import KINDS, Staged
from nilmtk_lbm.support.arrays import Array


@inlined
def groups_of(program: Staged, block: int) -> tuple[int, int]:
    if block < program.blocks:
        return 0, program.step_groups
    return program.step_groups, len(program.groups)


@inlined
def locate(program: Staged, block: int, group: int) -> tuple[int, int, bool]:
    """Where a group's variables start in x, how many they are, and whether they sum to 1."""
    first = min(block, program.blocks - 1) * program.step_variables + peek(program.groups, 6 * group)
    return first * LANES, peek(program.groups, 6 * group + 1), peek(program.groups, 6 * group + 5) != 0


@inlined
def _table(program: Staged, group: int) -> tuple[int, int, int, int, int]:
    groups, at = program.groups, 6 * group
    features = peek(groups, at + 4)
    return (
        peek(groups, at + 1),
        peek(groups, at + 2),
        peek(groups, at + 3),
        features,
        (features + TILE - 1) & -TILE,
    )


@inlined
def _mask(program: Staged, block: int, slot: int) -> Any:
    return load(program.masks, (block * KINDS + peek(program.kinds, slot)) * LANES)


@inlined
def read_rows(program: Staged, block: int, rows: Array, front: Array) -> None:
    """Fill the front from a vector with an entry for each row."""
    width, border_at = program.width, len(rows) - program.border
    for slot in range(2 * width):
        by_step = gather(rows, block * LANES * width + slot, width)
        store(front, slot * LANES, by_step * _mask(program, block, slot))
    for row in range(program.border):
        slot = 2 * width + row
        store(front, slot * LANES, peek(rows, border_at + row) * _mask(program, block, slot))


@inlined
def subtract_from_rows(program: Staged, block: int, front: Array, rows: Array) -> None:
    """Take the front from a vector with an entry for each row, and clear the front."""
    width, border_at = program.width, len(rows) - program.border
    for slot in range(2 * width + program.border):
        store(front, slot * LANES, load(front, slot * LANES) * _mask(program, block, slot))
    for lane in range(LANES):
        for slot in range(0, 2 * width, LANES):
            at = (block * LANES + lane) * width + slot
            store(rows, at, load(rows, at) - gather(front, slot * LANES + lane, LANES))
    for row in range(program.border):
        poke(
            rows, border_at + row, peek(rows, border_at + row) - total(load(front, (2 * width + row) * LANES))
        )
    for slot in range(2 * width + program.border):
        store(front, slot * LANES, 0.0)


@inlined
def multiply(program: Staged, group: int, values: Array, start: int, front: Array) -> None:
    """Add A times the group's values, which begin at `start`, to the front."""
    size, table, slots, _, columns = _table(program, group)
    for feature in range(0, columns, TILE):
        sums = tile(empty_tile(), size, program.tables, table + feature, columns, 1, values, start, LANES)
        for offset in range(TILE):
            at = peek(program.slots, slots + feature + offset) * LANES
            store(front, at, load(front, at) + sums[offset])


@inlined
def multiply_transposed(program: Staged, group: int, front: Array, spare: Array, values: Array) -> None:
    """Set the group's values to A' times the front."""
    size, table, slots, features, columns = _table(program, group)
    for feature in range(features):
        store(spare, feature * LANES, load(front, peek(program.slots, slots + feature) * LANES))
    for variable in range(0, size, TILE):
        at = table + variable * columns
        sums = tile(empty_tile(), features, program.tables, at, 1, columns, spare, 0, LANES)
        store_tile(values, variable * LANES, LANES, sums)


@inlined
def covariance(
    program: Staged,
    block: int,
    group: int,
    weights: Array,
    spare: Array,
    out: Array,
    at: int,
) -> int:
    """Write the upper triangle of the group's A D A' to `out`, and return where the next group's goes.

    A simplex group's features are centred on their mean under the weights D. That eliminates its sum
    constraint, and loses nothing to cancellation when one weight dwarfs the rest.
    """
    size, table, slots, features, columns = _table(program, group)
    mass = splat(0.0)
    for variable in range(size):
        mass += load(weights, variable * LANES)
    share = 1.0 / mass if locate(program, block, group)[2] else splat(0.0)
    stride = columns * LANES
    for feature in range(0, columns, TILE):
        sums = tile(empty_tile(), size, program.tables, table + feature, columns, 1, weights, 0, LANES)
        for offset in range(TILE):
            column = feature + offset
            mean, mask = sums[offset] * share, _mask(program, block, peek(program.slots, slots + column))
            for variable in range(size):
                centred = peek(program.tables, table + variable * columns + column) - mean
                store(spare, variable * stride + column * LANES, centred * mask)
    for row in range(features):
        for column in range(row & -TILE, columns, TILE):
            first, second, third, fourth = empty_tile()
            for variable in range(size):
                here = variable * stride + column * LANES
                weighted = load(weights, variable * LANES) * load(spare, variable * stride + row * LANES)
                first += weighted * load(spare, here)
                second += weighted * load(spare, here + LANES)
                third += weighted * load(spare, here + 2 * LANES)
                fourth += weighted * load(spare, here + 3 * LANES)
            store_tile(out, at + row * stride + column * LANES, LANES, (first, second, third, fourth))
    return at + features * stride
