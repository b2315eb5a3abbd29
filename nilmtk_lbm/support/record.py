"""A home's whole record as arrays, and what a part of the model says about it."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from nilmtk_lbm.support.arrays import Array, Indices, Mask

COVERAGE = 0.9  # of every range
SPAN_DAYS = 365  # homes change, so a longer record is judged in parts of about this length


@dataclass(frozen=True, eq=False)
class Record:
    """T steps of equal length over D whole local days, in order. Days may have 23 or 25 hours."""

    watts: Array  # (T,) mean power, negative for export, NaN in gaps
    period: int  # the seconds in a step
    bounds: Indices  # (D + 1,) each day's first step, then T
    dates: Indices  # (D,) local days since 1 January 1970
    hours: Array  # (T,) the local clock at the start of each step, from 0 to 24
    resolution: Indices  # (D,) the seconds between each day's readings; never under `period`

    @property
    def days(self) -> list[slice]:
        return list(map(slice, self.bounds, self.bounds[1:]))

    @property
    def hours_seen(self) -> Array:
        """Each day's hours (D,) that have a reading."""
        return self.daily_kwh(np.full(len(self.watts), 1000.0))

    def each_step(self, daily: NDArray[Any]) -> NDArray[Any]:
        """Each day's values (D, ...), repeated for its steps (T, ...)."""
        return np.repeat(daily, np.diff(self.bounds), axis=0)

    def select(self, days: Mask) -> "Record":
        """The record of these days (D,) alone."""
        steps, bounds = self.each_step(days), np.append(0, np.diff(self.bounds)[days].cumsum())
        return Record(
            self.watts[steps], self.period, bounds, self.dates[days], self.hours[steps], self.resolution[days]
        )

    def daily_kwh(self, watts: Array) -> Array:
        """Each day's energy (D, ...) in `watts` (T, ...), over the steps that have a reading."""
        seen = np.where(np.isnan(self.watts), 0, watts.T).T
        return np.add.reduceat(seen, self.bounds[:-1], axis=0) * self.period / 3.6e6


@dataclass(frozen=True, eq=False)
class Estimate:
    """What L loads used over a `Record`."""

    watts: Array  # (T, L) never NaN: in a gap, what is expected there
    low: Array  # (D, L) the range of each day's kWh, over its observed steps
    high: Array  # (D, L)
    correlation: Array  # (L,) between the errors of two days in one home


def spans_of(seen: Mask) -> list[Mask]:
    """The days (D,) in runs, each of which has about `SPAN_DAYS` of those that were `seen`."""
    count = max(round(seen.sum() / SPAN_DAYS), 1)
    number = np.maximum(seen.cumsum() - 1, 0) * count // max(seen.sum(), 1)
    return [number == span for span in range(count)]


def total_range(kwh: Array, low: Array, high: Array, correlation: Array) -> tuple[Array, Array]:
    """The range (L,) of a sum over days, from each day's kWh and range (D, L).

    On each side, with w the days' distances from `kwh` to that end and rho the correlation, the sum's
    distance is sqrt(rho (sum w)^2 + (1 - rho) sum w^2). A home's errors are alike from day to day, so a
    month is hardly surer than a week.
    """

    def distance(widths: Array) -> Array:
        widths = np.maximum(widths, 0)
        return np.sqrt(correlation * widths.sum(axis=0) ** 2 + (1 - correlation) * (widths**2).sum(axis=0))

    total = kwh.sum(axis=0)
    return np.maximum(total - distance(kwh - low), 0), total + distance(high - kwh)
