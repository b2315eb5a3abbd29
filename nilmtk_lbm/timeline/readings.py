"""Checking users' readings, and taking their times and watts out of pandas."""

from typing import Any

import numpy as np
import pandas as pd

from nilmtk_lbm import limits
from nilmtk_lbm.errors import DataError, warn
from nilmtk_lbm.support.arrays import Array, Indices, Mask

SECOND = 10**9
AC_TYPES = ("active", "apparent")

_EARLIEST, _LATEST = np.datetime64("1700-01-01"), np.datetime64("2250-12-31")
_NEGLIGIBLE_WATTS = 1e-100  # sharing out less than this would underflow
_MOST_KILOWATTS = 15
_FAULT_CODES = (-999, -9999, -32767, -32768, -99999, -999000)  # that loggers write; the last is in kW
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
    first, last = (np.datetime64(int(end), index.unit).astype("M8[D]") for end in ends(index.asi8))
    if (last - first).astype(int) > limits.MAX_SPAN_DAYS or first < _EARLIEST or last > _LATEST:
        raise DataError(
            f"{what} runs from {first} to {last}; the limit is {limits.MAX_SPAN_DAYS} days, within "
            "the years 1700 to 2250. Drop any row with a wrong date, or pass a shorter span."
        )
    return index.as_unit("ns").asi8


def ends(stamps: Indices) -> Indices:
    return np.array([stamps.min(), stamps.max()])


def watts_of(readings: pd.Series, what: str = "mains", *, net: bool = False) -> Array:
    """The readings as floats, NaN where missing, infinite or absurd. Only `net` ones may be negative."""
    try:
        if readings.dtype.kind in "mMc":
            raise TypeError(f"they are {readings.dtype}")
        watts = readings.to_numpy(dtype=float, na_value=np.nan)
    except (TypeError, ValueError, OverflowError) as error:
        raise DataError(
            f"{what} must hold numbers, in watts ({error}). Convert it: pd.to_numeric(x, errors='coerce')."
        ) from None
    watts = np.where((watts >= -net * limits.MAX_WATTS) & (watts <= limits.MAX_WATTS), watts, np.nan)
    watts[np.abs(watts) < _NEGLIGIBLE_WATTS] = 0
    watts[_fault_codes(watts)] = np.nan
    return watts


def _fault_codes(watts: Array) -> Mask:
    """Real export passes through these values too, but is then far more often near them than on them."""
    negative = watts[watts < 0]
    written = [c for c in _FAULT_CODES if 2 * (negative == c).sum() > (np.abs(negative / c - 1) < 0.2).sum()]
    return np.isin(watts, written)


def warn_of_absurd(readings: pd.Series, what: str = "mains") -> None:
    watts = readings.to_numpy(dtype=float, na_value=np.nan)
    if len(codes := watts[_fault_codes(watts)]):
        warn(f"{what} has {len(codes):,} of the fault code {codes[0]:.0f}. They are treated as unobserved.")
    if huge := int((np.isfinite(watts) & (np.abs(watts) > limits.MAX_WATTS)).sum()):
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


def daily_spacings(stamps: Indices, midnights: Indices) -> Array:
    """The usual seconds between sorted readings, on each day that has enough of them to tell.

    If no day has, it is the one figure of them all, or nothing with fewer than two readings.
    """
    days = np.split(stamps, np.searchsorted(stamps, midnights[1:-1]))
    found = [usual_spacing(day) for day in days if len(day) >= _TELLING_READINGS]
    return np.array([spacing for spacing in (found if any(found) else [usual_spacing(stamps)]) if spacing])


def measured(stamps: Indices, watts: Array) -> Indices:
    """The times that tell a meter's rate: those with a reading, unless there are only a few."""
    present = ~np.isnan(watts)
    return stamps[present] if present.sum() >= _TELLING_READINGS else stamps


def check_rate(stamps: Indices, period: int, what: str = "mains") -> None:
    """For training: warn of readings coarser than the model's steps, and refuse far coarser ones."""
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
