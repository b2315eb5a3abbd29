"""Storage for the Cholesky factor of A D A' + softness, and the tables that say what goes where.

Let M = L L' be a step's own block once the earlier steps are eliminated, B its coupling to the next step and
E its coupling to the border. The step's *panel* is L^-1 [I | B | E].
"""

from typing import NamedTuple

import numpy as np

from nilmtk_lbm.solvers.structured.lanes import LANES, TILE
from nilmtk_lbm.solvers.structured.staging import Indices, Staged, aligned, padded
from nilmtk_lbm.support.arrays import Array


class Factor(NamedTuple):
    """The factor, and the room to compute it. A span is `2 * width + border`."""

    tiles: Array  # every step's panel, without its zero tiles, in the order that the forward sweep reads
    panel_size: int  # of one step, in `tiles`
    corner: Array  # (border, border) L' of the border, with its diagonal inverted
    halfway: Array  # (steps, width) the result of the forward sweep
    reach: Indices  # (width,) above this row, this and every later column of B is zero
    extent: Indices  # (height,) the tile that starts at this row is zero from this column of B on
    assembly: Array  # (2, height, span) [M | B | E] for even and odd steps, then (border, border)
    panels: Array  # (2, height, span) the panels of the last even and odd steps
    upper: Array  # (height, width) L' of the step in hand
    identity: Array  # (height, width)
    entries: Array  # what `covariance` gives for a block
    sources: Indices  # where each distinct entry is in `entries`: the steps', then the count weights'
    targets: Indices  # (2, entries) where it goes in `assembly`, at even and odd steps
    step_entries: int
    weights: Array  # one group's D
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
    reach = np.minimum.accumulate(reach[::-1])[::-1].copy()
    extent = padded(np.searchsorted(reach, np.arange(height) + TILE), LANES)
    panel_size = TILE * sum(
        padded(row + 1, LANES) + int(extent[row]) + border for row in range(0, height, TILE)
    )
    largest_group, most_features = (padded(int(program.groups[:, field].max()), TILE) for field in (1, 4))
    return Factor(
        tiles=aligned(program.steps * panel_size, np.empty),
        panel_size=panel_size,
        corner=aligned(border * border),
        halfway=aligned(program.steps * width),
        reach=reach,
        extent=extent,
        assembly=aligned(2 * height * span + border * border),
        panels=aligned(2 * height * span),
        upper=aligned(height * width),
        identity=np.eye(height, width).ravel(),
        entries=aligned(max(step_room, count_room)),
        sources=sources,
        targets=np.concatenate(targets),
        step_entries=len(of_steps[0]),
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
