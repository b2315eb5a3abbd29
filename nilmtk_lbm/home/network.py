"""A network over the days of a record: a U-Net within each day, whose innermost layers also read the mean of
all the record's days. That is how one day's answer learns from the rest how this home heats or charges.

Saved networks depend on `stages`: a change needs a new model format version that keeps this one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from nilmtk_lbm.support.arrays import Float32, Indices

Weights = tuple[Float32, ...]  # each stage's matrix, whose last row is the bias


@dataclass(frozen=True)
class Stage:
    """Rectify the stage before, gather what it reads, multiply by the weights, and add an earlier output."""

    reads: int
    writes: int
    channels: int  # of its output; the hours halve or double to make the shapes agree
    adds: int | None = None  # the number of an earlier stage
    reach: int = 0  # it also reads this far before and after
    pools: bool = False  # it reads the record's mean at this time of day, and over the whole day


def stages(inputs: int, widths: Sequence[int], outputs: int) -> list[Stage]:
    found, skips, inner = [Stage(inputs, widths[0], widths[0])], [], widths[-1]
    for wide, narrow in pairwise(widths):
        found += [Stage(3 * wide, wide, wide, len(found) - 1, 1), Stage(2 * wide, narrow, narrow)]
        skips.append(len(found) - 2)
    for reach in (1, 2, 0, 1, 0, 3):
        found.append(Stage((3 if reach else 2) * inner, inner, inner, len(found) - 1, reach, pools=not reach))
    for narrow, wide in pairwise(widths[::-1]):
        found += [Stage(narrow, 2 * wide, wide, skips.pop()), Stage(3 * wide, wide, wide, len(found), 1)]
    return [*found, Stage(widths[0], outputs, outputs)]


def initial_weights(plan: Sequence[Stage], rng: np.random.Generator) -> Weights:
    def drawn(stage: Stage) -> Float32:
        gain = 0.1 if stage is plan[-1] else 1.4 if stage.adds is None else 0.4
        matrix = rng.normal(0, gain / np.sqrt(stage.reads), (stage.reads, stage.writes))
        return np.vstack([matrix, np.zeros(stage.writes)]).astype(np.float32)

    return tuple(map(drawn, plan))


class Pass:
    """The network applied to B days, `inputs` (B, hours, channels), of which day b is from `records[b]`."""

    def __init__(self, plan: Sequence[Stage], weights: Weights, inputs: Float32, records: Indices) -> None:
        self._plan, self._weights, self._records = plan, weights, records
        self._members = (np.arange(records.max() + 1)[:, None] == records).astype(np.float32)
        self.means = self._members / self._members.sum(axis=1, keepdims=True)  # (R, B)
        self._read: list[Float32] = []
        self._outputs: list[Float32] = []
        last = inputs
        for at, (stage, matrix) in enumerate(zip(plan, weights, strict=True)):
            self._read.append(self._gather(stage, np.maximum(last, 0) if at else last))
            last = self._read[-1] @ matrix[:-1]
            last += matrix[-1]
            if stage.pools:
                last = last.reshape(len(self.means), -1)[records]
            last = last.reshape(len(inputs), -1, stage.channels)
            if stage.adds is not None:
                last += self._outputs[stage.adds]
            self._outputs.append(last)
        self.output = last

    def gradients(self, slope: Float32) -> list[Float32]:
        """A loss's gradient in each stage's weights, from its `slope` in `output`."""
        skipped: dict[int, Float32] = {}
        found = []
        for at, stage in reversed(list(enumerate(self._plan))):
            if stage.adds is not None:
                skipped[stage.adds] = slope
            own = self._members @ slope.reshape(len(slope), -1) if stage.pools else slope
            own = own.reshape(-1, stage.writes)
            found.append(np.vstack([self._read[at].T @ own, np.ones(len(own), own.dtype) @ own]))
            if at:
                before = self._outputs[at - 1]
                slope = self._scatter(stage, own, self._weights[at][:-1], before.shape)
                slope *= before > 0
                if at - 1 in skipped:
                    slope += skipped.pop(at - 1)
        return found[::-1]

    def _gather(self, stage: Stage, values: Float32) -> Float32:
        days, hours, width = values.shape
        if stage.pools:
            mean = (self.means @ values.reshape(days, -1)).reshape(-1, hours, width)
            values = np.dstack([mean, np.broadcast_to(mean.mean(axis=1, keepdims=True), mean.shape)])
        elif reach := stage.reach:
            taps = np.empty((days, hours, 3, width), values.dtype)
            taps[:, :reach, 0] = taps[:, -reach:, 2] = 0
            taps[:, reach:, 0], taps[:, :, 1] = values[:, :-reach], values
            taps[:, :-reach, 2] = values[:, reach:]
            values = taps
        return values.reshape(-1, stage.reads)

    def _scatter(self, stage: Stage, slope: Float32, matrix: Float32, shape: tuple[int, ...]) -> Float32:
        """The slope in the values that were gathered, from that in their product with `matrix`."""
        _, hours, width = shape
        if reach := stage.reach:
            earlier, total, later = ((slope @ tap.T).reshape(shape) for tap in matrix.reshape(3, width, -1))
            total[:, :-reach] += earlier[:, reach:]
            total[:, reach:] += later[:, :-reach]
            return total
        spread = slope @ matrix.T
        if stage.pools:
            parts = spread.reshape(-1, hours, 2, width)
            mean = parts[:, :, 0] + parts[:, :, 1].mean(axis=1, keepdims=True)
            spread = self.means.T @ mean.reshape(len(mean), -1)
        return spread.reshape(shape)
