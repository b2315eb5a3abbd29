"""Array types, and small helpers on arrays that several layers share."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Float32 = NDArray[np.float32]
Mask = NDArray[np.bool_]
Indices = NDArray[np.int64]

SMALLEST_PROBABILITY = 1e-7


def freeze(record: Any, *fields: str) -> None:
    """Replace these fields of a frozen dataclass by read-only float copies."""
    for field in fields:
        array = np.array(getattr(record, field), dtype=float, order="C")
        array.flags.writeable = False
        object.__setattr__(record, field, array)


def normalised(weights: Array) -> Array:
    """Probabilities along the last axis, none of them zero. Ones that are so already stay bit for bit."""
    total = weights.sum(axis=-1, keepdims=True)
    if weights.min() >= SMALLEST_PROBABILITY / 2 and np.abs(total - 1).max() < 1e-12:
        return weights
    floored = np.maximum(weights / np.where(total > 0, total, 1), SMALLEST_PROBABILITY)
    return floored / floored.sum(axis=-1, keepdims=True)


def stretches(on: Mask) -> tuple[Indices, Indices]:
    """Where each stretch of True begins, and the index after it ends."""
    padded = np.zeros(len(on) + 2, dtype=bool)
    padded[1:-1] = on
    edges = np.flatnonzero(padded[1:] != padded[:-1])
    return edges[::2], edges[1::2]


def bridged(values: Array) -> Array:
    """The values with each gap filled by a straight line; at least one must be present."""
    present = ~np.isnan(values)
    if present.all():
        return values
    return np.interp(np.arange(len(values)), np.flatnonzero(present), values[present])


def within(estimate: Array, mains: Array) -> Array:
    """Estimates (T, I) scaled down wherever they sum to more than mains, and left as they are in its gaps."""
    total = np.sort(estimate, axis=1).sum(axis=1)  # so that the order of the columns changes no digit
    # A hair under, so that the sum stays within mains in any order of adding.
    room = mains * (1 - 1e-12)
    over = total > room
    return estimate * np.where(over, room / np.where(over, total, 1), 1)[:, None]
