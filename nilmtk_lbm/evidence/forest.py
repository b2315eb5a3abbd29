"""LightGBM's text models, evaluated a node at a time across all of a day's steps.

Each step keeps a bit for every leaf of a tree. A node whose test fails clears the leaves on its left,
and the lowest bit that survives is the leaf reached (Lucchese et al., QuickScorer, SIGIR 2015). The
comparisons vectorise, which makes this many times faster than walking the trees step by step.
"""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np
from numba.cpython.unsafe import numbers
from numpy.typing import NDArray

from nilmtk_lbm.errors import ModelFileError
from nilmtk_lbm.limits import MAX_APPLIANCES
from nilmtk_lbm.model.arrays import Array, Indices
from nilmtk_lbm.model.jit import kernel

MOST_LEAVES = 32
_BLOCK = 1024
_lowest_bit: Any = numbers.trailing_zeros

Features = NDArray[np.float32]  # (features, steps)


@dataclass(frozen=True, eq=False)
class Forest:
    width: int  # how many features it reads
    first_node: Indices  # (trees + 1,)
    feature: Indices
    threshold: NDArray[np.float32]
    survivors: NDArray[np.uint32]  # the leaves still possible if a node's feature is over its threshold
    leaves: Array  # (trees, MOST_LEAVES), left to right

    def __call__(self, features: Features) -> Array:
        """The raw score at each step."""
        if len(features) != self.width:
            raise ModelFileError(
                f"The trees read {self.width} features, not {len(features)}. Train the model again."
            )
        return _score(features, self.first_node, self.feature, self.threshold, self.survivors, self.leaves)


@lru_cache(maxsize=3 * MAX_APPLIANCES)
def parse(text: str) -> Forest:
    """Read a single-output LightGBM model with numerical splits."""
    try:
        header, *trees = (_fields(part) for part in text.partition("end of trees")[0].split("\nTree="))
        width = int(header["max_feature_idx"]) + 1
        feature, threshold, survivors, leaves = zip(*map(_tree, trees), strict=True)
        features, exact = np.concatenate(feature), np.concatenate(threshold)
        if ((features < 0) | (features >= width)).any() or not np.isfinite(leaves).all():
            raise ValueError("a number is out of range")
    except (KeyError, ValueError, IndexError, OverflowError, RecursionError) as error:
        raise ModelFileError(f"The trees cannot be read ({error!r:.80}). Train the model again.") from None
    rounded = exact.clip(-1e38, 1e38).astype(np.float32)
    rounded = np.where(rounded > exact, np.nextafter(rounded, np.float32(-np.inf)), rounded)
    first_node = np.cumsum([0, *map(len, feature)])
    return Forest(width, first_node, features, rounded, np.concatenate(survivors), np.array(leaves))


def width_of(text: str) -> int | None:
    """How many features a model's header says that it reads; much quicker than parsing its trees."""
    found = re.search(r"^max_feature_idx=([0-9]{1,9})$", text, re.MULTILINE)
    return int(found[1]) + 1 if found else None


def _fields(text: str) -> dict[str, str]:
    return {key: value for key, _, value in (line.partition("=") for line in text.splitlines())}


def _tree(fields: dict[str, str]) -> tuple[Indices, Array, NDArray[np.uint32], Array]:
    feature, left, right = (
        [int(x) for x in fields[key].split()] for key in ("split_feature", "left_child", "right_child")
    )
    threshold, values = ([float(x) for x in fields[key].split()] for key in ("threshold", "leaf_value"))
    if not len(feature) == len(threshold) == len(values) - 1 < MOST_LEAVES:
        raise ValueError(f"a tree is uneven, or has over {MOST_LEAVES} leaves")
    survivors, leaves = [0] * len(feature), np.zeros(MOST_LEAVES)

    def visit(node: int, position: int) -> int:
        """Number the leaves under a node from `position`; give the next free number."""
        if node < 0:
            leaves[position] = values[~node]
            return position + 1
        middle = visit(left[node], position)
        survivors[node] = 2**MOST_LEAVES - 1 - (2**middle - 2**position)
        return visit(right[node], middle)

    if visit(0 if feature else -1, 0) != len(values) or 0 in survivors:
        raise ValueError("a tree is not connected")
    return (
        np.array(feature, dtype=np.int64),
        np.array(threshold),
        np.array(survivors, dtype=np.uint32),
        leaves,
    )


@kernel
def _score(
    features: Features,
    first_node: Indices,
    feature: Indices,
    threshold: NDArray[np.float32],
    survivors: NDArray[np.uint32],
    leaves: Array,
) -> Array:
    total = np.zeros(features.shape[1])
    alive = np.empty(_BLOCK, np.uint32)
    everything = np.uint32(0xFFFFFFFF)
    for begin in range(0, len(total), _BLOCK):
        scores = total[begin : begin + _BLOCK]
        for tree in range(len(leaves)):
            for t in range(len(scores)):
                alive[t] = everything
            for node in range(first_node[tree], first_node[tree + 1]):
                column, limit, kept = features[feature[node]][begin:], threshold[node], survivors[node]
                for t in range(len(scores)):
                    alive[t] &= kept if column[t] > limit else everything
            for t in range(len(scores)):
                scores[t] += leaves[tree, _lowest_bit(alive[t])]
    return total
