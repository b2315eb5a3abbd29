"""What is always on: the power that a home draws in its quietest hours, apart from its named loads."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from nilmtk_lbm.home.inputs import FLOOR_SHARE, sunless
from nilmtk_lbm.support.arrays import Array, Mask
from nilmtk_lbm.support.record import SPAN_DAYS

QUIET_HOURS = 3
WEEK = 7
QUIET_DAYS = 0.1  # the share of a year that is its quietest weeks
DRIFT_WATTS = 100.0  # by which what is always on may rise above theirs
SHUT_HOURS = 21  # longer than any night
CORRELATION = 0.8  # assumed: no submeter can measure this load


def quietest_hours(watts: Array, hidden: Mask) -> Mask:
    """Each day's (D, 24). Hours in which panels have `hidden` the load count only if the day has no other."""
    usable = ~np.isnan(watts)
    usable &= ~hidden | ~(usable & ~hidden).any(axis=1, keepdims=True)
    order = np.argsort(np.where(usable, watts.round(3), np.inf), axis=1, kind="stable")
    return usable & (order.argsort(axis=1) < QUIET_HOURS)


def always_on(rest: Array, large: Array, hidden: Mask, independent: bool) -> tuple[Array, Array, Array]:
    """Each day's level in watts (D,), and the least and the most that it could be.

    `rest` (D, 24) is what was consumed less the small appliances, with NaN in gaps, and `large` is the large
    loads. The level is the mean of `rest - large` in the day's quietest hours, or the median of that over the
    week around, but no more than `rest` in those hours.

    At most, the large loads draw nothing in those hours. At least, they draw twice their estimate.
    """
    counted = quietest_hours(rest, hidden)
    seen = counted.any(axis=1)
    found = np.zeros((3, len(rest)))
    if seen.any():
        most = np.mean(rest[seen], axis=1, where=counted[seen])
        own = np.maximum(most - np.mean(large[seen], axis=1, where=counted[seen]), 0)
        level = own if independent else np.minimum(_weekly_median(own), most)
        lowest = np.min(rest[seen], axis=1, where=counted[seen], initial=np.inf)
        least = np.minimum(lowest, 2 * np.minimum(own, level) - most)
        found[:, seen] = level, np.clip(least, 0, level), most
    return found[0], found[1], found[2]


def in_every_season(level: Array, least: Array, days: Mask) -> tuple[Array, Array]:
    """The daily `level` (D,), at most a little over that of the quietest of these `days`; and its `least`.

    What a home goes without for weeks is not always on, however steady it is, as with a heat pump in winter.
    A day takes the highest such level of any year that holds it, so that a lasting change counts.
    """
    if not days.any():
        return level, least
    length = min(days.sum(), SPAN_DAYS)
    of_years = np.quantile(sliding_window_view(level[days], length), QUIET_DAYS, axis=1)
    highest = sliding_window_view(np.pad(of_years, length - 1), length).max(axis=1)
    quiet = highest[np.maximum(days.cumsum() - 1, 0)]
    return np.minimum(level, quiet + DRIFT_WATTS), np.minimum(least, quiet)


def shut_down(net: Array) -> tuple[Mask, float]:
    """The hours of `net` (D, 24) in which the home was switched off, and the floor of the others.

    In a power cut or on a holiday, it stays flat and far under a usual day's least for about a day or more.
    Were such days taken for the home's floor, all that is usually on would look like heating.
    """
    lows = np.fmin.reduce(sunless(net), axis=1)
    usual = float(np.median(lows[~np.isnan(lows)])) if np.isfinite(lows).any() else 0.0
    drawn = np.where(net < min(usual / 2, usual - DRIFT_WATTS), np.maximum(net, 0), np.inf).ravel()
    flat = maximum_filter1d(drawn, SHUT_HOURS) < minimum_filter1d(drawn, SHUT_HOURS) + DRIFT_WATTS
    shut = maximum_filter1d(flat, SHUT_HOURS).reshape(net.shape)
    others = sunless(np.where(shut, np.nan, net))
    floor = float(np.nanquantile(others, FLOOR_SHARE)) if np.isfinite(others).any() else 0.0
    return shut & (net < floor), floor


def _weekly_median(values: Array) -> Array:
    medians = np.median(sliding_window_view(values, min(WEEK, len(values))), axis=1)
    return medians[np.clip(np.arange(len(values)) - WEEK // 2, 0, len(medians) - 1)]
