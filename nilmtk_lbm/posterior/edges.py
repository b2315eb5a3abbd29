"""The jumps in a day's mains, and how likely each is if no known appliance made it.

The convex program charges the unknown load in proportion to its steps, which makes a fridge's edge almost
free to ignore. Real unknown loads are flat or jump far, so here their steps have a heavy-tailed density.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from nilmtk_lbm.constants import Constants
from nilmtk_lbm.support.arrays import Array, Mask, bridged

UNIT_SECONDS = 120  # the step that the constants are given for
NEARBY_SECONDS, FEWEST_NEARBY = 1800, 15  # the stretch, and the steps, that show how busy the home is


@dataclass(frozen=True, eq=False)
class Edges:
    jump: Array  # (T,) watts, into each step
    change: Array  # (T,) its size as it was read, before split switches were put together
    spilled: Array  # (T,) watts of a switch that fell in a step now counted as before it, or after it
    scale: Array  # (T,) of the unknown load's steps
    density: Array  # (T,) of the jump, if the unknown load made it
    known: Mask  # (T,) whether the step and the one before were both observed
    headroom: Array  # (T,) watts above the day's lowest; infinite in gaps

    @classmethod
    def of(cls, mains: Array, period: int, constants: Constants) -> "Edges":
        watts = np.zeros(len(mains)) if np.isnan(mains).all() else bridged(mains)
        sharp = sharpened(watts, constants.part_step)
        jump = np.diff(sharp, prepend=sharp[0])
        change = np.abs(np.diff(watts, prepend=watts[0]))
        nearby = _running_median(change, max(round(NEARBY_SECONDS / period), FEWEST_NEARBY))
        scale = constants.quiet_watts + constants.busy * nearby
        known = ~np.isnan(np.diff(mains, prepend=np.nan))
        headroom = np.where(np.isnan(mains), np.inf, sharp - sharp.min())
        # A shorter step holds fewer of the unknown load's jumps, but as much of the meter's noise.
        rarer = np.sqrt(min(period / UNIT_SECONDS, 1))
        density = heavy_tailed(jump, rarer * constants.quiet_watts + constants.busy * nearby)
        return cls(jump, change, watts - sharp, scale, density, known, headroom)


def gaussian(watts: Array, spread: Array) -> Array:
    """The exponential is taken in single precision, which is several times as fast."""
    return np.exp(-0.5 * np.minimum((watts / spread) ** 2, 150), dtype=np.float32) / (
        np.sqrt(2 * np.pi) * spread
    )


def heavy_tailed(watts: Array, scale: Array | float) -> Array:
    return 0.5 / scale / (1 + np.abs(watts) / scale) ** 2


def _running_median(values: Array, width: int) -> Array:
    """The ends are mirrored here, since SciPy errs or crashes where the window is wider than the values."""
    return ndimage.median_filter(np.pad(values, width, mode="symmetric"), width)[width:-width]


def sharpened(watts: Array, part_step: float) -> Array:
    """Averaging splits a switch over two steps; move the step between to the level on one side."""
    middle = watts[1:-1]
    low, high = np.minimum(watts[:-2], watts[2:]), np.maximum(watts[:-2], watts[2:])
    span = np.pad(np.where((low < middle) & (middle < high), high - low, 0), 1)
    split = (span[1:-1] >= span[:-2]) & (span[1:-1] > span[2:])
    sharp = watts.copy()
    sharp[1:-1] = np.where(split, np.where(middle - low > part_step * (high - low), high, low), middle)
    return sharp
