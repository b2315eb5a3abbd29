"""Random draws that all simulated loads share."""

import numpy as np
from scipy import ndimage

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


def add_run(day: Array, run: Array, start: int) -> None:
    """Add a run to a day's load from the step `start`. What passes midnight comes round to the morning."""
    run = run[: len(day)]
    day[(start + np.arange(len(run))) % len(day)] += run


def smooth_noise(seconds: float, period: int, random: Random) -> Array:
    """A day of Gaussian noise with unit variance, which takes about `seconds` to change."""
    width = max(int(seconds / period), 1)
    return ndimage.uniform_filter1d(random.normal(size=86400 // period), width, mode="wrap") * np.sqrt(width)
