"""Local days, cut into equal steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nilmtk_lbm import limits
from nilmtk_lbm.errors import DataError
from nilmtk_lbm.support.arrays import Array, Indices
from nilmtk_lbm.timeline.readings import SECOND, daily_spacings, ends, measured
from nilmtk_lbm.timeline.resampling import INTERVAL_SECONDS, Resampler


@dataclass(frozen=True, eq=False)
class Grid:
    """Steps of equal length, counted from each local midnight, over whole days."""

    dates: pd.DatetimeIndex  # naive local dates
    midnights: Indices  # nanoseconds; one more than there are days
    period: int
    zone: Any

    @classmethod
    def covering(cls, stamps: Indices, zone: Any, period: int) -> "Grid":
        if not len(stamps):
            return cls(pd.DatetimeIndex([]), np.zeros(1, dtype=np.int64), period, zone)
        first, last = _localised(ends(stamps), zone).tz_localize(None).normalize()
        margin = pd.Timedelta(days=1)
        dates = pd.date_range(first - margin, last + 2 * margin).as_unit("ns")
        if len(dates) * 86400 / period > limits.MAX_STEPS:
            raise DataError(
                f"{first:%Y-%m-%d} to {last:%Y-%m-%d} in steps of {period} s is more than the limit of "
                f"{limits.MAX_STEPS:,} steps. Pass a shorter span, or use a longer sample_period."
            )
        dates, midnights = _beginnings(dates, zone)
        low, high = np.searchsorted(midnights, ends(stamps), side="right")
        return cls(dates[low - 1 : high], midnights[low - 1 : high + 1], period, zone)

    @property
    def bounds(self) -> Indices:
        """The first step of each day, then the number of steps."""
        return np.append(0, np.cumsum(-(-np.diff(self.midnights) // (self.period * SECOND))))

    @property
    def stamps(self) -> Indices:
        bounds, step = self.bounds, self.period * SECOND
        return (
            np.repeat(self.midnights[:-1] - bounds[:-1] * step, np.diff(bounds))
            + np.arange(bounds[-1]) * step
        )

    @property
    def index(self) -> pd.DatetimeIndex:
        return _localised(self.stamps, self.zone)

    def positions(self, stamps: Indices) -> Indices:
        """The step that each instant falls in."""
        day = np.searchsorted(self.midnights, stamps, side="right") - 1
        return self.bounds[day] + (stamps - self.midnights[day]) // (self.period * SECOND)

    def days(self, stamps: Indices, watts: Array) -> list[Array]:
        """Each day's mean power per step, NaN in gaps."""
        return self.resampled(stamps, watts)[0]

    def resampled(self, stamps: Indices, watts: Array) -> tuple[list[Array], Indices]:
        """Each day's mean power per step, and the seconds between that day's readings (a step at the least).

        A day depends on its own readings alone, but for a coarse one that reaches past midnight.
        """
        if (np.diff(stamps) < 0).any():
            order = np.argsort(stamps, kind="stable")
            stamps, watts = stamps[order], watts[order]
        spacings = daily_spacings(measured(stamps, watts), self.midnights)
        lone = spacings.min() if len(spacings) and spacings.min() >= INTERVAL_SECONDS else self.period
        longest = max(limits.MAX_COARSENESS * self.period, spacings.max(initial=0))
        resampler = Resampler(self.period, lone, min(longest, max(limits.MAX_SPACING, self.period)))
        seen = ~np.isnan(watts)
        stamps, watts = stamps[seen], watts[seen]
        cuts, lengths = np.searchsorted(stamps, self.midnights), np.diff(self.bounds)
        days = (
            ((stamps[low:high] - midnight) / SECOND, watts[low:high], length, (end - midnight) / SECOND)
            for low, high, midnight, end, length in zip(
                cuts, cuts[1:], self.midnights, self.midnights[1:], lengths, strict=False
            )
        )
        return resampler(days)


def _beginnings(dates: pd.DatetimeIndex, zone: Any) -> tuple[pd.DatetimeIndex, Indices]:
    """The dates that the zone has, and the first instant of each, even where clocks change at midnight."""
    local = dates.tz_localize(zone, ambiguous=np.ones(len(dates), dtype=bool), nonexistent="NaT")
    midnights, jumped = local.asi8.copy(), 1 + np.flatnonzero(local[1:].isna())
    midnights[jumped] = midnights[jumped - 1] + 86400 * SECOND
    lasts = np.append(midnights[1:] > midnights[:-1], True)
    return dates[lasts], midnights[lasts]


def _localised(stamps: Indices, zone: Any) -> pd.DatetimeIndex:
    index = pd.DatetimeIndex(stamps.astype("datetime64[ns]"))
    return index if zone is None else index.tz_localize("UTC").tz_convert(zone)
