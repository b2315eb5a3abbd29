"""From readings at any rate, which may change, to the mean power in equal steps."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from nilmtk_lbm import limits
from nilmtk_lbm.support.arrays import Array, Indices, Mask

JITTER = 1.05  # readings this many steps apart still count as one to a step
LATE = 1.5  # a reading that is this many spacings after the last one follows a gap
NEIGHBOURS = 9  # the spacing at a reading is the median of this many, before it or after it
# A reading of a quarter of an hour or more is an interval's mean, and counts for each step that it overlaps.
INTERVAL_SECONDS = 850
COARSE_SHARE = 0.25  # a day with more than this in such intervals is as coarse as they are
FEWEST_CHANGES = 12  # in a day, to tell that a logger repeats a slower meter's readings


@dataclass(frozen=True)
class Resampler:
    """Frequent readings are averaged within each step. Any other lasts until the next one is due."""

    period: int  # the seconds in a step
    lone: float  # how long a reading lasts if it is its day's only one
    longest: float  # how long a reading may last, unless it is one of a steady series

    def __call__(self, days: Iterable[tuple[Array, Array, int, float]]) -> tuple[list[Array], Indices]:
        """For each day in turn, its steps' watts and the usual seconds between its readings.

        A day is given as its readings' seconds after midnight, their watts, its steps and its seconds.
        """
        found, resolutions = [], []
        carried = np.empty((3, 0))  # the part of yesterday's last reading that falls after midnight
        for seconds, watts, steps, length in days:
            means = _means((seconds // self.period).astype(int), watts, steps)
            starts, held = _distinct(seconds, watts)
            spans = self._spans(starts)
            coarse = (spans > JITTER * self.period) | (spans >= INTERVAL_SECONDS)
            if carried.size or coarse.any() or np.isnan(means).any():
                if carried.size and len(starts):
                    carried[1] = min(carried[1, 0], starts[0])
                intervals = np.hstack([carried, [starts, starts + spans, held]])
                overlaps = _overlap_means(intervals, np.minimum(np.arange(steps + 1) * self.period, length))
                frequent = np.bincount((starts[~coarse] // self.period).astype(int), minlength=steps) > 0
                means = np.where(frequent | np.isnan(overlaps), means, overlaps)
            found.append(means)
            resolutions.append(self._resolution(spans, _repeated_for(starts, held)))
            over = starts[-1] + spans[-1] - length if len(spans) and spans[-1] >= INTERVAL_SECONDS else 0
            carried = np.array([[0], [over], [held[-1]]]) if over > 0 else np.empty((3, 0))
        return found, np.array(resolutions, dtype=np.int64)

    def _spans(self, starts: Array) -> Array:
        """The seconds for which each reading stands."""
        if len(starts) < 2:
            return np.full(len(starts), min(self.lone, self.longest))
        apart = np.diff(starts)
        if np.ptp(apart) == 0:
            return np.full(len(starts), self._allowed(apart[0], len(apart) >= NEIGHBOURS // 2))
        spans = np.append(apart, np.inf)
        doubtful = np.flatnonzero(spans > min(self.period, INTERVAL_SECONDS))
        around = np.pad(apart, NEIGHBOURS, mode="reflect")
        before = np.minimum(doubtful, len(apart) - 1)[:, None] + 1 + np.arange(NEIGHBOURS)
        sides = around[np.array([before, before + NEIGHBOURS - 1])]
        medians = np.median(sides, axis=2, keepdims=True)
        steady = (np.abs(sides - medians) <= (JITTER - 1) * medians).mean(axis=2) > 0.5
        usual = self._allowed(medians[..., 0], steady).max(axis=0)
        spans[doubtful] = np.where(spans[doubtful] <= LATE * usual, spans[doubtful], usual)
        return spans

    def _allowed(self, spacing: Array, steady: Mask | bool) -> Array:
        intervals = steady & (spacing >= INTERVAL_SECONDS) & (spacing <= JITTER * limits.MAX_SPACING)
        return np.where(intervals, spacing, np.minimum(spacing, self.longest))

    def _resolution(self, spans: Array, repeated: float) -> int:
        """The span of the readings that cover most of the day, or of its intervals if it has many."""
        ordered = np.sort(spans)
        if (intervals := ordered[ordered >= INTERVAL_SECONDS]).sum() > COARSE_SHARE * 86400:
            ordered = intervals
        lone = min(self.lone, self.longest)
        usual = ordered[np.searchsorted(ordered.cumsum(), ordered.sum() / 2)] if len(spans) else lone
        usual = min(max(usual, repeated), max(limits.MAX_SPACING, self.period))
        return round(usual) if usual > JITTER * self.period else self.period


def _repeated_for(starts: Array, watts: Array) -> float:
    """The seconds between new values, if a logger repeats each until its meter gives the next; or else 0.

    They then come at a steady pace and are mostly unlike each other, which a fridge's cycles are not.
    """
    new = 1 + np.flatnonzero(np.diff(watts))
    if not FEWEST_CHANGES <= len(new) < 0.6 * len(watts):
        return 0
    apart = np.diff(starts[new])
    usual = float(np.median(apart))
    steady = apart.min() > 0.6 * usual and np.mean(apart < 1.4 * usual) > 0.6
    return usual if steady and len(np.unique(watts[new])) > len(new) / 4 + 2 else 0


def _means(groups: Indices, values: Array, size: int) -> Array:
    count = np.bincount(groups, minlength=size)
    return np.where(count > 0, np.bincount(groups, values, size) / np.maximum(count, 1), np.nan)


def _distinct(seconds: Array, watts: Array) -> tuple[Array, Array]:
    """One reading for each of the sorted times: the mean of any that share it."""
    new = np.diff(seconds, prepend=-np.inf) > 0
    return (seconds, watts) if new.all() else (seconds[new], _means(new.cumsum() - 1, watts, int(new.sum())))


def _overlap_means(intervals: Array, edges: Array) -> Array:
    """The mean of the intervals' watts between each two edges; NaN where they cover under half of it.

    `intervals` (3, N) holds their rising starts, their ends and their watts.
    """
    starts, ends, watts = intervals
    if not len(starts):
        return np.full(len(edges) - 1, np.nan)
    cuts = np.unique(np.concatenate([starts, ends, edges]).clip(0, edges[-1]))
    owner = np.searchsorted(starts, cuts[:-1], side="right") - 1
    inside = (owner >= 0) & (ends[owner] > cuts[:-1])
    step, widths = np.searchsorted(edges, cuts[:-1], side="right")[inside] - 1, np.diff(cuts)[inside]
    covered = np.bincount(step, widths, len(edges) - 1)
    means = np.bincount(step, widths / covered[step] * watts[owner[inside]], len(covered))
    return np.where(covered >= np.diff(edges) / 2, means, np.nan)
