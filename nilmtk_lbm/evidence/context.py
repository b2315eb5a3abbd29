"""A second look: features made from what a first set of trees thinks of every appliance nearby.

They let an appliance's trees see a whole run at once, and whether another appliance explains it better.
"""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage
from scipy.special import expit

from nilmtk_lbm.evidence.features import BASE_SECONDS
from nilmtk_lbm.evidence.forest import Features, Forest

MEAN_SECONDS = (840, 3720)
SIDE_SECONDS = (1080, 3720)
PER_FOREST = 3 + len(MEAN_SECONDS) + 2 * len(SIDE_SECONDS)


def stride_of(period: int) -> int:
    """Context is read every two minutes or so, however fine the steps."""
    return max(BASE_SECONDS // period, 1)


def context(forests: Sequence[Forest], table: Features, period: int, stride: int) -> Features:
    """Features (PER_FOREST * forests, T) from the table's steps, `period` apart, taking every `stride`th."""
    steps = table.shape[1]
    rows = -(-steps // stride)
    found = np.empty((len(forests), PER_FOREST, rows, stride), dtype=np.float32)

    def width(seconds: int) -> int:
        return max(round(seconds / period / stride), 1) | 1

    def shifted(values: Features, by: int) -> Features:
        return values[np.clip(np.arange(rows) + by, 0, rows - 1)]

    for out, forest in zip(found, forests, strict=True):
        chance = np.pad(expit(forest(table)), (0, rows * stride - steps), mode="edge").reshape(rows, stride)
        columns = [chance, shifted(chance, 1), shifted(chance, -1)]
        columns += [ndimage.uniform_filter1d(chance, width(s), axis=0, mode="nearest") for s in MEAN_SECONDS]
        for size in map(width, SIDE_SECONDS):
            peak = ndimage.maximum_filter1d(chance, size, axis=0, mode="nearest")
            columns += [shifted(peak, size // 2 + 1), shifted(peak, -(size // 2 + 1))]
        out[:] = columns
    return found.reshape(len(forests) * PER_FOREST, rows * stride)[:, :steps]
