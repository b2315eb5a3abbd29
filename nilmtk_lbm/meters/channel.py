"""What passes between the stages: readings at times, each time a count of microseconds since 1970."""

from collections.abc import Callable
from dataclasses import dataclass
from datetime import UTC, tzinfo

import numpy as np
import pandas as pd

from nilmtk_lbm import limits
from nilmtk_lbm.errors import DataError

SECOND = 1_000_000
MINUTE, HOUR, DAY = 60 * SECOND, 3600 * SECOND, 86_400 * SECOND
MISSING = np.iinfo(np.int64).min
_EARLIEST, _LATEST = (int(np.datetime64(year, "us").astype(np.int64)) for year in ("1969-12", "2200"))


@dataclass(frozen=True, kw_only=True)
class Channel:
    """One column's or one sensor's readings, at UTC microseconds."""

    name: str
    times: np.ndarray
    values: np.ndarray
    unit: str | None = None
    unit_from: str = ""
    on_change: bool = False
    stamped_at_end: bool = False
    cumulative: bool | None = None
    sign: int = 1  # -1 for export, which is taken from the mains; 0 for a submeter, which is no part of it
    may_pause: bool = False  # as a tariff or an export does: while it has no reading, nothing may be flowing


@dataclass(frozen=True)
class Readings:
    """What a file holds, before it becomes watts."""

    channels: list[Channel]
    zone: tzinfo


def check_span(times: np.ndarray, cite: Callable[[int], str]) -> None:
    """Refuse a stray time before anything is built on the span."""
    if len(times) == 0:
        return
    first, last = int(times.min()), int(times.max())
    if last - first > limits.MAX_SPAN_DAYS * DAY:
        middle = int(np.median(times[:: len(times) // 10_000 + 1]))
        stray = int(times.argmin() if middle - first > last - middle else times.argmax())
        raise DataError(
            f"{cite(stray)}: it has readings on both {shown(first)[:-9]} and {shown(last)[:-9]}, and the "
            f"limit is {limits.MAX_SPAN_DAYS // 366} years. Correct or remove stray rows, or split the file."
        )
    if first < _EARLIEST or last > _LATEST:
        raise DataError(f"{cite(0)}, but times must lie between 1970 and 2200. Correct the dates.")


def shown(time: int | np.integer) -> str:
    """A time for a message."""
    return str(np.datetime64(int(time), "us").astype("datetime64[s]")).replace("T", " ")


def index_of(utc: np.ndarray, zone: tzinfo) -> pd.DatetimeIndex:
    return pd.DatetimeIndex((utc * 1000).view("datetime64[ns]"), tz=UTC, name="timestamp").tz_convert(zone)
