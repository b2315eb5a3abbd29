"""The numbers that `page.js` draws. Every time is a reading of the home's clock, in seconds since 1970."""

import zlib
from base64 import b64encode
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from nilmtk_lbm.pipeline.result import Result
from nilmtk_lbm.report.figures import Entry, run_owners
from nilmtk_lbm.support.arrays import Array, Indices

# Past either, the zoomable view holds means over several steps. A year of two-minute steps is well within.
MOST_VALUES = 4_000_000
MOST_PACKED_BYTES = 3_000_000

MISSING = -1
DAY = 86400


def chart_data(result: Result, entries: Sequence[Entry]) -> dict[str, Any]:
    """Each table has a row per entry: the appliances, then the rest."""
    seen = result.mains.notna().to_numpy()
    clock = _clock(result.mains.index[seen])
    watts = np.column_stack([result.power, result.unknown])[seen].T
    first_day = clock.min() // DAY
    day, hour = clock // DAY - first_day, clock % DAY // 3600
    return {
        "entries": [{"name": entry.name, "colour": entry.colour} for entry in entries],
        "days": {
            "start": int(first_day * DAY),
            "kwh": (_sums(day, watts) * result.sample_period / 3.6e6).round(3).tolist(),
            "hours": (np.bincount(day) * result.sample_period / 3600).round(2).tolist(),
            "opening": _opening_day(day, watts),
        },
        "hours": (_sums(hour, watts, 24) / np.maximum(np.bincount(hour, minlength=24), 1)).round(1).tolist(),
        "power": _power(clock, watts, result.sample_period),
        "runs": _runs(result, int(first_day * DAY)),
    }


def _clock(times: pd.DatetimeIndex) -> Indices:
    return times.tz_localize(None).as_unit("s").asi8


def _sums(bins: Indices, watts: Array, length: int = 0) -> Array:
    return np.array([np.bincount(bins, row, length) for row in watts])


def _opening_day(day: Indices, watts: Array) -> int:
    """Of the fullest days, the last on which the most appliances were at work."""
    steps = np.bincount(day)
    energy = _sums(day, watts[:-1])
    working = (energy > 0.5 * energy.mean(axis=1, keepdims=True)).sum(axis=0)
    return int(np.lexsort((working, steps >= 0.9 * steps.max()))[-1])


def _power(clock: Indices, watts: Array, period: int) -> dict[str, Any]:
    """Whole watts at equal steps of the clock, so an hour that the clock repeats holds the mean of both."""
    start, span = clock.min(), np.ptp(clock) + period
    step = period * int(np.ceil(span / period * len(watts) / MOST_VALUES))
    while True:
        bins = (clock - start) // step
        count = np.bincount(bins)
        # Rounding the running total keeps the stack's top at the mains.
        tops = (_sums(bins, watts) / np.maximum(count, 1)).cumsum(axis=0).round()
        packed = _packed(np.where(count > 0, np.diff(tops, axis=0, prepend=0), MISSING))
        if len(packed) <= MOST_PACKED_BYTES:
            return {"start": int(start), "step": step, "watts": packed}
        step *= 2


def _runs(result: Result, start: int) -> str:
    """Four rows: each run's entry, start (seconds after the first midnight), seconds, and tenths of a Wh."""
    runs = result.runs
    begins = _clock(pd.DatetimeIndex(runs["start"])) - start
    return _packed(np.array([run_owners(result), begins, runs["minutes"] * 60, runs["kwh"] * 1e4]).round())


def _packed(table: Array) -> str:
    """32-bit integers, deflated. All the lowest bytes come first, and so on, which packs much tighter."""
    planes = np.ascontiguousarray(table.clip(MISSING, 2**31 - 1), dtype="<i4").reshape(-1, 1).view(np.uint8).T
    return b64encode(zlib.compress(planes.tobytes())).decode()
