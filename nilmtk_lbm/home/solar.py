"""Generation at the meter's own steps, and the signs of panels in a record of imports alone."""

import numpy as np

from nilmtk_lbm.home.hours import Hours
from nilmtk_lbm.home.melding import Melded
from nilmtk_lbm.home.model import SOLAR, HomeModel
from nilmtk_lbm.support.arrays import Array, Mask, stretches
from nilmtk_lbm.support.record import Record, total_range

DAWN_WATTS = 15.0  # less than this is not generation
_NOTHING_WATTS = 5.0
_TELLING_DAYS = 14  # in a row without export
_DAYTIME, _NIGHT = slice(9, 17), slice(0, 6)


def generation(record: Record, hours: Hours, hourly: Array) -> Array:
    """(T,) watts that follow `hourly` (D, 24) smoothly within each day, and never fall below the export.

    While the sun shines, they also leave the home consuming no less than it did in the day's dark hours.
    """
    hourly = np.where(hourly < DAWN_WATTS, 0, hourly)
    edged = np.pad(hourly, [(0, 0), (1, 1)], mode="edge")
    rise = np.clip((edged[:, 2:] - edged[:, :-2]) / 2, -2 * hourly, 2 * hourly)
    from_middle = np.minimum(record.hours % 1 + record.period / 7200, 1) - 0.5
    from_middle *= record.resolution[hours.day] < 3600
    least = np.fmin.reduce(np.where(hourly > 0, np.nan, hours.means(record.watts)), axis=1, keepdims=True)
    needed = hours.steps(np.fmin(hourly, np.fmax(least, 0))) - record.watts
    return np.fmax(hours.steps(hourly) + hours.steps(rise) * from_middle, needed).clip(0) + 0.0


def generation_range(
    record: Record, watts: Array, model: HomeModel, melded: Melded
) -> tuple[float, float] | None:
    """The 90% range of the kWh in the generated `watts` (T,), which is never under the export."""
    if SOLAR not in model.names:
        return None
    at, kwh = [model.names.index(SOLAR)], record.daily_kwh(watts)[:, None]
    low, high = total_range(kwh, melded.low[:, at], melded.high[:, at], model.correlation[at])
    return max(low.item(), -np.nansum(record.watts.clip(max=0)) * record.period / 3.6e6), high.item()


def exports_sunshine(net: Array) -> bool:
    """Whether hourly `net` (D, 24) exports on a week of days or more, and mostly in the middle of the day."""
    export = np.fmax(-net - DAWN_WATTS, 0)
    return bool(export.any(axis=1).sum() >= 7 and export[:, _DAYTIME].sum() > 0.75 * export.sum())


def dimmed_days(net: Array) -> Mask:
    """Which days of hourly `net` (D, 24) import at night, but nothing for two hours or more by day."""
    nothing = np.abs(net) < _NOTHING_WATTS
    pairs = nothing[:, _DAYTIME][:, 1:] & nothing[:, _DAYTIME][:, :-1]
    return (pairs.sum(axis=1) > 0) & (net[:, _NIGHT].min(axis=1) > 6 * _NOTHING_WATTS)


def looks_like_imports_alone(net: Array) -> bool:
    """Whether something hidden supplies the home: panels by day, or a battery from then into the night.

    Export may be missing from just a part of hourly `net` (D, 24), as before a meter was changed.
    """
    days = net[~np.isnan(net).any(axis=1)]
    parts = zip(*stretches(days.min(axis=1) >= -_NOTHING_WATTS), strict=True)
    return any(_supplied(days[a:b]) for a, b in parts if b - a >= min(_TELLING_DAYS, len(days)))


def _supplied(days: Array) -> bool:
    """An empty home, or a register that counts coarsely, reads nothing at night as often as by day."""
    nothing = days < _NOTHING_WATTS
    supplied = (nothing[:, _DAYTIME].sum(axis=1) >= 2) & (days.max(axis=1) > 100)
    by_day, by_night = nothing[:, _DAYTIME].mean(), nothing[:, _NIGHT].mean()
    return bool(supplied.sum() >= max(len(days) / 20, 2) and by_day > 1.3 * by_night + 0.02)
