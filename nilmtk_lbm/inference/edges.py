"""What each jump in the mains says about an appliance switching.

The program charges the unknown load in proportion to its steps, which keeps it convex but makes a
fridge's edge almost free to ignore. Real unknown loads are flat or jump far, so decoding weighs edges
against a heavy-tailed density instead.
"""

from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from nilmtk_lbm.lbm.chain import Chain
from nilmtk_lbm.support.arrays import Array, Mask, bridged

QUIET_WATTS = 6.4  # the scale of the unknown load's steps when nothing is going on
BUSY = 1.5  # it grows by this much of the median step nearby
NEARBY_SECONDS = 1800
PART_STEP = 0.38  # a step that holds more than this share of a switch counts as switched
OUTLIERS = 0.15
SALIENT = 0.01  # an edge this unlikely, per watt, can belong to only one appliance
STILL_WATTS = 4.0  # the scale of a whole day's steps is this much more than their median
MOST_JITTERS = 6.0  # a step of more than this many times a state's jitter is a switch, and says nothing of it
MOST_RAGGED = 2.0  # the most that one step adds to the log odds of a ragged state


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
    def of(cls, mains: Array, period: int) -> "Edges":
        watts = bridged(mains)
        sharp = _sharpened(watts)
        jump = np.diff(sharp, prepend=sharp[0])
        width = max(round(NEARBY_SECONDS / period), 1)
        change = np.abs(np.diff(watts, prepend=watts[0]))
        scale = QUIET_WATTS + BUSY * _running_median(change, width)
        known = ~np.isnan(np.diff(mains, prepend=np.nan))
        headroom = np.where(np.isnan(mains), np.inf, sharp - sharp.min())
        return cls(jump, change, watts - sharp, scale, _heavy_tailed(jump, scale), known, headroom)

    @property
    def salient(self) -> Mask:
        return self.known & (self.density < SALIENT)

    def ratios(self, chain: Chain, temper: float) -> Array:
        """How much likelier each jump is given each change of state than given none: (T, K, K)."""
        before, after = np.nonzero(~np.eye(chain.size, dtype=bool))
        variance = _spread(chain) ** 2
        spread = np.sqrt(variance[before] + variance[after] + self.scale[:, None] ** 2)
        miss = self.jump[:, None] - (chain.watts[after] - chain.watts[before])
        density = (1 - OUTLIERS) * gaussian(miss, spread) + OUTLIERS * _heavy_tailed(miss, spread)
        ratios = np.ones((len(self.jump), chain.size, chain.size))
        ratios[:, before, after] = np.where(
            self.known[:, None], (density / self.density[:, None]) ** temper, 1
        )
        return ratios

    def raggedness(self, chain: Chain) -> Array:
        """The log of how much likelier each step is in each state, given its jitter, than in none: (T, K).

        A turning drum shakes the mains for an hour, and a pump does not. The day's own scale is the
        rival here, since the nearby one has grown with that very shaking.
        """
        still = STILL_WATTS + np.median(self.change)
        shaken, change = np.hypot(still, chain.watts_jitter), self.change[:, None]
        odds = np.log(_heavy_tailed(change, shaken) / _heavy_tailed(change, still))
        return odds.clip(-MOST_RAGGED, MOST_RAGGED) * (self.known[:, None] & (change < MOST_JITTERS * shaken))

    def shortfall(self, chain: Chain) -> Array:
        """The cost of each state at each step for drawing more than the mains has room for: (T, K)."""
        lacking = np.maximum(chain.above_standby - self.headroom[:, None], 0)
        return np.minimum((lacking / (_spread(chain) + 5)) ** 2 / 2, 6)


def _running_median(values: Array, width: int) -> Array:
    """The ends are mirrored here, since SciPy errs or crashes where the window is wider than the values."""
    return ndimage.median_filter(np.pad(values, width, mode="symmetric"), width)[width:-width]


def _spread(chain: Chain) -> Array:
    """An appliance may be another make than those in training."""
    return np.hypot(1.1 * chain.watts_sd, 0.1 * chain.above_standby)


def gaussian(watts: Array, spread: Array) -> Array:
    return np.exp(-0.5 * np.minimum((watts / spread) ** 2, 200)) / (np.sqrt(2 * np.pi) * spread)


def _heavy_tailed(watts: Array, scale: Array | float) -> Array:
    return 0.5 / scale / (1 + np.abs(watts) / scale) ** 2


def _sharpened(watts: Array) -> Array:
    """Averaging splits a switch over two steps; move the step between to the level on one side."""
    middle = watts[1:-1]
    low, high = np.minimum(watts[:-2], watts[2:]), np.maximum(watts[:-2], watts[2:])
    span = np.pad(np.where((low < middle) & (middle < high), high - low, 0), 1)
    split = (span[1:-1] >= span[:-2]) & (span[1:-1] > span[2:])
    sharp = watts.copy()
    sharp[1:-1] = np.where(split, np.where(middle - low > PART_STEP * (high - low), high, low), middle)
    return sharp
