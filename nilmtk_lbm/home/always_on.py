"""What is always on: the power that a home draws in its quietest hours, apart from its named loads."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from nilmtk_lbm.support.arrays import Array, Mask

QUIET_HOURS = 3
WEEK = 7
QUIET_DAYS = 0.1  # the share of a record that is its quietest weeks
DRIFT_WATTS = 100.0  # by which what is always on may rise above theirs
CORRELATION = 0.8  # assumed: no submeter can measure this load


def always_on(rest: Array, large: Array, hidden: Mask, independent: bool) -> tuple[Array, Array, Array]:
    """Each day's level in watts (D,), and the least and the most that it could be.

    `rest` (D, 24) is what was consumed less the small appliances, with NaN in gaps, and `large` is the large
    loads. The level is the mean of `rest - large` in the day's quietest hours, or the median of that over the
    week around, but no more than `rest` in those hours. Hours in which panels have `hidden` what was consumed
    count only when the day has no other.

    At most, the large loads draw nothing in those hours. At least, they draw twice their estimate, or what
    the record's quietest weeks go without.
    """
    usable = ~np.isnan(rest)
    usable &= ~hidden | ~(usable & ~hidden).any(axis=1, keepdims=True)
    quietest = np.argsort(np.where(usable, rest.round(3), np.inf), axis=1, kind="stable")[:, :QUIET_HOURS]
    counted = np.take_along_axis(usable, quietest, axis=1)
    rest, large = (np.take_along_axis(table, quietest, axis=1) for table in (rest, large))
    seen = counted[:, 0]
    found = np.zeros((3, len(seen)))
    if seen.any():
        most = np.mean(rest[seen], axis=1, where=counted[seen])
        own = np.maximum(most - np.mean(large[seen], axis=1, where=counted[seen]), 0)
        level = own if independent else np.minimum(_weekly_median(own), most)
        least = np.minimum(rest[seen, 0], 2 * np.minimum(own, level) - most)
        least = np.clip(least, 0, level if independent else np.minimum(level, np.quantile(level, QUIET_DAYS)))
        found[:, seen] = level, least, most
    return found[0], found[1], found[2]


def in_every_season(level: Array, seen: Mask) -> Array:
    """The daily `level` (D,), but no more than a little over that of the record's quietest weeks.

    What a home goes without for weeks is not always on, however steady it is, as with a heat pump in winter.
    """
    return np.minimum(level, np.quantile(level[seen], QUIET_DAYS) + DRIFT_WATTS) if seen.any() else level


def _weekly_median(values: Array) -> Array:
    medians = np.median(sliding_window_view(values, min(WEEK, len(values))), axis=1)
    return medians[np.clip(np.arange(len(values)) - WEEK // 2, 0, len(medians) - 1)]
