"""Sharing each step's watts between the large loads, which are known by the hour, and what is always on."""

from dataclasses import replace

import numpy as np

from nilmtk_lbm.home import always_on as floor
from nilmtk_lbm.home.hours import Hours
from nilmtk_lbm.home.melding import Melded
from nilmtk_lbm.home.model import HomeModel
from nilmtk_lbm.support.arrays import Array, Mask
from nilmtk_lbm.support.record import Estimate, Record


def beside_floor(
    hours: Hours, rest: Array, hourly: Array, hidden: Mask, independent: bool
) -> tuple[Array, tuple[Array, Array, Array]]:
    """Spread `hourly` (D, 24, L) over the steps (T, L), in proportion to what `rest` holds above the floor.

    Where the loads exceed that, all give way alike. The floor's daily levels come back too.
    """
    total = hourly.sum(axis=-1)
    levels = floor.always_on(hours.means(rest), total, hidden, independent)
    room = np.maximum(rest - levels[0][hours.day], 0)
    portion = hourly / np.fmax(np.fmax(hours.means(room), total), 1e-9)[..., None]
    return hours.steps(portion) * np.nan_to_num(room)[:, None], levels


def large_estimate(
    model: HomeModel,
    record: Record,
    hours: Hours,
    melded: Melded,
    loads: Mask,
    rest: Array,
    hidden: Mask,
    seasons: Mask | None,
) -> Estimate:
    """The large `loads`, and last what is always on, within the `rest` (T,) of what was consumed.

    `seasons` (D,) are the days that show what is on all year; None if days are independent.
    """
    rest, hourly, independent = np.maximum(rest, 0), melded.watts[..., loads], seasons is None
    watts, (level, least, most) = beside_floor(hours, rest, hourly, hidden, independent)
    # The seasonal part is left unknown: given to heating, it made that worse in homes left out.
    if seasons is not None:
        level, least = floor.in_every_season(level, least, seasons)
    watts = np.column_stack([watts, np.fmin(level[hours.day], rest)])
    if (gaps := np.isnan(rest)).any():
        usual = hours.filled(np.dstack([hourly, np.tile(level[:, None], 24)]), independent)
        watts[gaps] = hours.steps(usual)[gaps]
    kwh, hours_seen = record.daily_kwh(watts), hours.observed.sum(axis=1)
    low = np.column_stack([melded.low[:, loads], least * hours_seen / 1000])
    high = np.column_stack([melded.high[:, loads], most * hours_seen / 1000])
    high = np.maximum(np.minimum(high, record.daily_kwh(rest)[:, None]), kwh)
    return Estimate(watts, np.minimum(low, kwh), high, np.append(model.correlation[loads], floor.CORRELATION))


def with_doubt_of(small: Estimate, large: Estimate, record: Record, hours: Hours, quietest: Mask) -> Estimate:
    """What is always on gains what a fridge loses, so its range widens by theirs, as far as they run then."""
    kwh, counted = record.daily_kwh(small.watts), hours.steps(quietest.astype(float))[:, None]
    scale = hours.observed.sum(axis=1) / np.maximum((hours.observed * quietest).sum(axis=1), 1e-9)
    if_steady = record.daily_kwh(small.watts * counted) * scale[:, None]
    steadiness = np.minimum(if_steady / np.maximum(kwh, 1e-9), 1)
    more, less = (np.linalg.norm(steadiness * (end - kwh), axis=1) for end in (small.low, small.high))
    level, low, high = record.daily_kwh(large.watts[:, -1]), large.low.copy(), large.high.copy()
    low[:, -1] = np.maximum(level - np.hypot(level - low[:, -1], less), 0)
    high[:, -1] = level + np.hypot(high[:, -1] - level, more)
    return replace(large, low=low, high=high)
