"""What the networks are told about each step of the mains. Widths are in seconds and heights in watts.

Features stop at the day's edges. Saved networks depend on their meaning and order: a change needs a new
model format version that keeps this set for older files.
"""

import numpy as np
from scipy import ndimage

from nilmtk_lbm.support.arrays import Array, Float32, bridged

BASE_SECONDS = 120
TOP_HAT_SECONDS = (480, 1560, 6000, 14400)
LINEAR_WATTS, MOST_WATTS = 2000, 6000
KNEE_WATTS = (25, 250)


def stride_of(period: int) -> int:
    """A network reads a step every two minutes or so. Finer readings make this many interleaved series."""
    return max(BASE_SECONDS // period, 1)


def input_count(period: int) -> int:
    return encoded(features(np.zeros(1), period)).shape[-1]


def features(watts: Array, period: int) -> Float32:
    """Rises, falls, and heights above floors of several widths: (T, M), none negative. Gaps are bridged."""
    y, stride = bridged(watts), stride_of(period)
    padded = np.pad(y, stride, mode="edge")
    before, after = padded[: len(y)], padded[-len(y) :]
    columns = [y - before, before - y, after - before, before - after]
    columns += [y - _opening(y, max(round(seconds / period), 1)) for seconds in TOP_HAT_SECONDS]
    if stride > 1:  # what happens between the steps that one series holds
        change = np.abs(np.diff(y, prepend=y[0]))
        mean, roughness = ndimage.uniform_filter1d([y, change], stride | 1, mode="nearest")
        columns += [y - mean, mean - y, roughness]
    return np.maximum(np.column_stack(columns), 0).astype(np.float32)


def encoded(watts: Float32) -> Float32:
    """Each feature on several scales, so that a fridge is as plain as a kettle."""
    linear = np.minimum(watts, MOST_WATTS) / LINEAR_WATTS
    return np.concatenate([linear, *(watts / (watts + knee) for knee in KNEE_WATTS)], axis=-1)


def _opening(y: Array, width: int) -> Array:
    """The signal without its peaks of up to `width` steps: a morphological opening."""
    size = width + 1
    lowest = ndimage.minimum_filter1d(y, size, mode="nearest")
    return ndimage.maximum_filter1d(lowest, size, mode="nearest", origin=size % 2 - 1)
