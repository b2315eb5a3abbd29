"""Between timestamps and arrays: checking readings, and cutting them into local days of equal steps."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from nilmtk_lbm import limits
from nilmtk_lbm.errors import DataError, warn
from nilmtk_lbm.support.arrays import Array, Indices

SECOND = 10**9
AC_TYPES = ("active", "apparent")

_EARLIEST, _LATEST = np.datetime64("1700-01-01"), np.datetime64("2250-12-31")
_NEGLIGIBLE_WATTS = 1e-100  # sharing out less than this would underflow
_MOST_KILOWATTS = 15
_TELLING_READINGS = 12  # fewer than this say nothing about a meter's rate


def power_column(readings: Any, what: str = "mains") -> tuple[pd.Series, str | None]:
    """The power in a Series or a frame, and its AC type where the label gives one."""
    if isinstance(readings, pd.DataFrame):
        if readings.shape[1] == 0 and not len(readings):
            return pd.Series(dtype=float, index=readings.index), None
        readings = readings.iloc[:, _power_position(list(readings.columns), what)]
    if not isinstance(readings, pd.Series):
        raise DataError(
            f"{what} must be a pandas Series of watts with a DatetimeIndex, not {type(readings).__name__}."
        )
    label = readings.name if isinstance(readings.name, tuple) else (readings.name,)
    return readings, next((kind for kind in AC_TYPES if kind in label), None)


def _power_position(labels: list[Any], what: str) -> int:
    if len(labels) == 1:
        return 0
    for wanted in (*(("power", kind) for kind in AC_TYPES), "mains", *AC_TYPES, "power"):
        if wanted in labels:
            return labels.index(wanted)
    raise DataError(
        f"{what} has the columns {labels}, and none is ('power', 'active'), ('power', 'apparent') or "
        "'mains'. Pass the one column that holds watts."
    )


def stamps_of(index: pd.Index, what: str = "mains") -> Indices:
    """Nanoseconds since 1970 UTC; a naive index is taken as it stands."""
    if not len(index):
        return np.empty(0, dtype=np.int64)
    if not isinstance(index, pd.DatetimeIndex):
        raise DataError(
            f"{what} needs a DatetimeIndex, not {type(index).__name__}. Set one with "
            "readings.set_index(pd.to_datetime(...)), or read the file with nilmtk_lbm.read_meter."
        )
    if index.hasnans:
        raise DataError(f"{what} has rows with no time (NaT). Drop them: readings[readings.index.notna()].")
    # As NumPy's dates, which hold years that Python's cannot.
    first, last = (np.datetime64(int(end), index.unit).astype("M8[D]") for end in _ends(index.asi8))
    if (last - first).astype(int) > limits.MAX_SPAN_DAYS or first < _EARLIEST or last > _LATEST:
        raise DataError(
            f"{what} runs from {first} to {last}; the limit is {limits.MAX_SPAN_DAYS} days, within "
            "the years 1700 to 2250. Drop any row with a wrong date, or pass a shorter span."
        )
    return index.as_unit("ns").asi8


def _ends(stamps: Indices) -> Indices:
    return np.array([stamps.min(), stamps.max()])


def watts_of(readings: pd.Series, what: str = "mains") -> Array:
    """The readings as floats, NaN wherever they are missing, infinite, negative or absurd."""
    try:
        if readings.dtype.kind in "mMc":
            raise TypeError(f"they are {readings.dtype}")
        watts = readings.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(
            f"{what} must hold numbers, in watts ({error}). Convert it: pd.to_numeric(x, errors='coerce')."
        ) from None
    watts = np.where((watts >= 0) & (watts <= limits.MAX_WATTS), watts, np.nan)
    watts[watts < _NEGLIGIBLE_WATTS] = 0
    return watts


def warn_of_dropped(readings: pd.Series, what: str = "mains") -> None:
    watts = readings.to_numpy(dtype=float, na_value=np.nan)
    watts = watts[np.isfinite(watts)]
    if negative := int((watts < 0).sum()):
        warn(f"{what} has {negative:,} negative readings (solar export?). They are treated as unobserved.")
    if huge := int((watts > limits.MAX_WATTS).sum()):
        warn(f"{what} has {huge:,} readings over {limits.MAX_WATTS:,.0f} W. They are treated as unobserved.")


def warn_of_kilowatts(watts: Array, what: str = "mains") -> None:
    """No home stays under a few watts all the time; a meter that never moves is another fault."""
    drawn = watts[watts > 0]
    if len(drawn) >= _TELLING_READINGS and 2 * drawn.min() < drawn.max() < _MOST_KILOWATTS:
        warn(f"{what} never passes {drawn.max():.3g}. It must be in watts: multiply kilowatts by 1,000.")


def usual_spacing(stamps: Indices) -> float | None:
    """The median seconds between distinct readings, or None with fewer than two."""
    steps = np.diff(np.sort(stamps, kind="stable"))
    steps = steps[steps > 0]
    return float(np.sort(steps)[(len(steps) - 1) // 2]) / SECOND if len(steps) else None


def measured(stamps: Indices, watts: Array) -> Indices:
    """The times that tell a meter's rate: those with a reading, unless there are only a few."""
    present = ~np.isnan(watts)
    return stamps[present] if present.sum() >= _TELLING_READINGS else stamps


def check_rate(stamps: Indices, period: int, what: str = "mains") -> None:
    """Warn of readings coarser than the model's steps; refuse those that are far coarser."""
    spacing = usual_spacing(stamps)
    if spacing is None or spacing <= 1.05 * period:
        return
    cause = f"{what} has a reading every {spacing:,.0f} s, but the model works in steps of {period} s."
    if spacing > limits.MAX_COARSENESS * period:
        raise DataError(
            f"{cause} It needs one at least every {limits.MAX_COARSENESS * period:,} s, and best every "
            f"{period} s or faster. Export finer readings, or train a model with a longer sample_period."
        )
    warn(f"{cause} Short runs will be missed; finer readings or a longer sample_period would suit better.")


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
        first, last = _localised(_ends(stamps), zone).tz_localize(None).normalize()
        margin = pd.Timedelta(days=1)
        dates = pd.date_range(first - margin, last + 2 * margin).as_unit("ns")
        if len(dates) * 86400 / period > limits.MAX_STEPS:
            raise DataError(
                f"{first:%Y-%m-%d} to {last:%Y-%m-%d} in steps of {period} s is more than the limit of "
                f"{limits.MAX_STEPS:,} steps. Pass a shorter span, or use a longer sample_period."
            )
        dates, midnights = _beginnings(dates, zone)
        low, high = np.searchsorted(midnights, _ends(stamps), side="right")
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
        """Each day's mean power per step, NaN in gaps. A day depends on its own readings alone."""
        if (np.diff(stamps) < 0).any():
            order = np.argsort(stamps, kind="stable")
            stamps, watts = stamps[order], watts[order]
        cuts, lengths = np.searchsorted(stamps, self.midnights), np.diff(self.bounds)
        return [
            _steps((stamps[low:high] - midnight) / SECOND, watts[low:high], self.period, length)
            for low, high, midnight, length in zip(cuts, cuts[1:], self.midnights, lengths, strict=False)
        ]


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


def _steps(seconds: Array, watts: Array, period: int, length: int) -> Array:
    seen = ~np.isnan(watts)
    seconds, watts = seconds[seen], watts[seen]
    step = (seconds // period).astype(int)
    count = np.bincount(step, minlength=length)
    means = np.where(count > 0, np.bincount(step, watts, length) / np.maximum(count, 1), np.nan)
    apart = np.diff(seconds)
    if count.all() or not (apart > 0).any():
        return means
    # A reading stands for the time until the next one is due, so that coarse or jittery readings leave
    # no holes. Where the next is late by half as much again, the rest is a gap.
    usual = min(np.median(apart[apart > 0]), limits.MAX_COARSENESS * period)
    apart = np.append(apart, np.inf)
    until = seconds + np.where(apart <= 1.5 * usual, apart, usual - period / 2)
    empty = np.flatnonzero(count == 0)
    before = np.searchsorted(seconds, empty * period) - 1
    held = (before >= 0) & (until[before] > empty * period)
    means[empty[held]] = watts[before[held]]
    return means
