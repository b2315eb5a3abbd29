"""Loads written as phases of steady power, and what a meter reads of them."""

import numpy as np
from numpy.typing import ArrayLike

from nilmtk_lbm.support.arrays import Array

Phases = list[tuple[float, float]]  # minutes, and watts


def step_means(lengths: ArrayLike, watts: ArrayLike, edges: Array) -> Array:
    """The exact mean power between each two `edges`: (len(edges) - 1,).

    The load draws each of `watts` in turn for the matching one of `lengths`, from time 0, and nothing
    before or after. Lengths and edges share one unit of time.
    """
    ends, energy = np.cumsum(lengths), np.cumsum(np.multiply(lengths, watts))
    used = np.interp(edges, np.concatenate([[0], ends]), np.concatenate([[0], energy]))
    return np.maximum((used[1:] - used[:-1]) / (edges[1:] - edges[:-1]), 0)
