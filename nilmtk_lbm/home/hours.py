"""Between a record's steps and a table of its days by the 24 hours of the clock."""

import numpy as np

from nilmtk_lbm.home.inputs import QUARTERS
from nilmtk_lbm.support.arrays import Array
from nilmtk_lbm.support.record import Record

_PART_SECONDS = 300  # steps are cut into parts no longer than this, each of which goes to one quarter


class Hours:
    """The hour that a clock change skips is empty, and the one that it repeats holds both."""

    def __init__(self, record: Record) -> None:
        self._record, self._days = record, len(record.dates)
        self.day = np.repeat(np.arange(self._days), np.diff(record.bounds))  # (T,)
        self._cell = 24 * self.day + np.minimum(record.hours + 1e-9, 23).astype(np.int64)
        self.observed = self._sums(~np.isnan(record.watts)) * record.period / 3600  # (D, 24) in hours
        self.seen = self.observed.sum(axis=1) > 0  # (D,)

    def _sums(self, values: Array) -> Array:
        return np.bincount(self._cell, values, 24 * self._days).astype(float).reshape(-1, 24)

    def means(self, values: Array) -> Array:
        """(D, 24) from (T,), NaN where an hour has no value."""
        present = ~np.isnan(values)
        counts = self._sums(present)
        return self._sums(np.where(present, values, 0)) / np.where(counts > 0, counts, np.nan)

    def quarters(self, values: Array) -> Array:
        """(D, 24, QUARTERS) from (T,), NaN where a quarter has no value. A long step counts in several."""
        period, present = self._record.period, ~np.isnan(values)
        parts = -(-period // _PART_SECONDS)
        clock = self._record.hours[present, None] + (np.arange(parts) + 0.5) * (period / 3600 / parts)
        cell = 24 * QUARTERS * self.day[present, None] + (QUARTERS * clock.clip(max=23.9)).astype(np.int64)
        sums, counts = (
            np.bincount(cell.ravel(), weights, 24 * QUARTERS * self._days)
            for weights in (np.repeat(values[present], parts), None)
        )
        return (sums / np.where(counts > 0, counts, np.nan)).reshape(-1, 24, QUARTERS)

    def steps(self, table: Array) -> Array:
        """(T, ...) from (D, 24, ...): each step takes its hour's value."""
        return table.reshape(24 * self._days, *table.shape[2:])[self._cell]

    def filled(self, table: Array, independent: bool) -> Array:
        """`table` (D, 24, L), in which a day with no reading takes the mean of the four weeks around it.

        A longer gap takes the mean of the whole record, and an `independent` day takes nothing.
        """
        seen = self.seen
        if independent or seen.all() or not seen.any():
            return table
        table = table.copy()
        usual = table[seen].mean(axis=0)
        for day in np.flatnonzero(~seen):
            around = slice(max(day - 14, 0), day + 15)
            table[day] = table[around][seen[around]].mean(axis=0) if seen[around].any() else usual
        return table
