"""Loads written as phases of steady power, and their readings."""

import numpy as np

from nilmtk_lbm.support.arrays import Array

Phases = list[tuple[float, float]]  # minutes, and watts
Random = np.random.Generator


def between(low: float, high: float, random: Random) -> float:
    """A draw that is uniform in its logarithm."""
    return float(low * (high / low) ** random.random())


def rendered(phases: Phases, period: int, random: Random) -> Array:
    """Each step's mean watts, for a load that starts at any moment of the first."""
    minutes, watts = np.array([(0, 0), *phases]).T
    ends = np.cumsum(minutes) * 60 / period
    steps = np.arange(ends[-1] + 2) - random.random()
    energy = np.interp(steps, ends, np.cumsum(minutes * watts))
    return (energy[1:] - energy[:-1]) * 60 / period
