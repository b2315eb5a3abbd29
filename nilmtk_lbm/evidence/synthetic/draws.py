"""Random draws that all simulated loads share."""

import numpy as np

from nilmtk_lbm.support.arrays import Array
from nilmtk_lbm.support.phases import Phases, step_means

Random = np.random.Generator


def log_uniform(low: float, high: float, random: Random) -> float:
    return float(low * (high / low) ** random.random())


def readings(phases: Phases, period: int, random: Random) -> Array:
    """Each step's mean watts, for a load that starts at a random moment of the first step."""
    minutes, watts = np.array(phases).T
    steps = minutes * 60 / period
    return step_means(steps, watts, np.arange(steps.sum() + 2) - random.random())
