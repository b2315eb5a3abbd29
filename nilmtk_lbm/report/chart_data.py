"""The numbers that `page.js` draws. Every time is a reading of the home's clock, in seconds since 1970."""

import zlib
from base64 import b64encode
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from nilmtk_lbm.pipeline.result import Result
from nilmtk_lbm.report.amounts import Amount
from nilmtk_lbm.report.bill import Entry, Month, loads_and_rest
from nilmtk_lbm.report.overview import Overview
from nilmtk_lbm.support.arrays import Array, Indices, Mask

# Past either, the zoomable view holds means over several steps. A year of two-minute steps is well within.
MOST_VALUES = 4_000_000
MOST_PACKED_BYTES = 3_000_000

MISSING = -1
DAY = 86400
SEASONS = ("Dec–Feb", "Mar–May", "Jun–Aug", "Sep–Nov")
FEWEST_DAYS_IN_A_SEASON = 14


def chart_data(
    result: Result, home: Overview, entries: Sequence[Entry], months: Sequence[Month]
) -> dict[str, Any]:
    """Each table has a row per entry, from the bottom of the stack to its top, then one for any solar."""
    *loads, rest = entries
    stack = [*sorted(loads, key=lambda entry: not entry.is_always_on), rest]
    seen = result.mains.notna().to_numpy()
    clock = _clock(result.mains.index[seen])
    watts = loads_and_rest(result)[seen].T[[entry.column for entry in stack]]
    if home.panels:
        watts = np.vstack([watts, result.solar[seen]])
    first_day = clock.min() // DAY
    day = clock // DAY - first_day
    return {
        "entries": [{"name": entry.name, "colour": entry.colour} for entry in stack],
        "solar": home.panels,
        "days": {
            "start": int(first_day * DAY),
            "kwh": (_sums(day, watts) * result.sample_period / 3.6e6).round(3).tolist(),
            "hours": (np.bincount(day) * result.sample_period / 3600).round(2).tolist(),
            "opening": _opening_day(day, watts[: len(loads)]),
        },
        "ranges": {
            f"{month.first:%Y-%m}": [_ends(month.kwh[entry.column]) for entry in stack[:-1]]
            for month in months
        },
        "hours": _by_hour(clock, watts, result.sample_period),
        "power": _power(clock, watts, result.sample_period),
        "runs": _runs(result, home, stack, int(first_day * DAY)),
    }


def shown_runs(result: Result, home: Overview) -> pd.DataFrame:
    """The runs on days whose readings are close enough to show them."""
    dates = pd.DatetimeIndex(result.runs["start"]).tz_localize(None).normalize()
    return result.runs[dates.isin(home.sharp.index)]


def _ends(kwh: Amount) -> list[float]:
    return [round(kwh.low, 3), round(kwh.high, 3)]


def _by_hour(clock: Indices, watts: Array, period: int) -> list[dict[str, Any]]:
    """Mean watts in each hour of the clock: over all days, and by season if several have enough readings."""
    season = (clock.astype("datetime64[s]").astype("datetime64[M]").astype(np.int64) + 1) % 12 // 3
    enough = np.flatnonzero(np.bincount(season) * period >= FEWEST_DAYS_IN_A_SEASON * DAY)
    spans = {"All": season >= 0} | {SEASONS[i]: season == i for i in enough if len(enough) > 1}

    def means(steps: Mask) -> Array:
        hour = clock[steps] % DAY // 3600
        return _sums(hour, watts[:, steps], 24) / np.maximum(np.bincount(hour, minlength=24), 1)

    return [{"name": name, "watts": means(steps).round(1).tolist()} for name, steps in spans.items()]


def _clock(times: pd.DatetimeIndex) -> Indices:
    return times.tz_localize(None).as_unit("s").asi8


def _sums(bins: Indices, watts: Array, length: int = 0) -> Array:
    return np.array([np.bincount(bins, row, length) for row in watts])


def _opening_day(day: Indices, watts: Array) -> int:
    """Of the fullest days, the last on which the most loads were at work."""
    steps = np.bincount(day)
    energy = _sums(day, watts).reshape(len(watts), len(steps))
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


def _runs(result: Result, home: Overview, stack: Sequence[Entry], start: int) -> str:
    """Five rows: the entry, seconds after `start`, length in seconds, tenths of a Wh, and percent sure."""
    runs = shown_runs(result, home)
    rows = {result.power.columns[entry.column]: row for row, entry in enumerate(stack[:-1])}
    begins = _clock(pd.DatetimeIndex(runs["start"])) - start
    figures = runs[["minutes", "kwh", "probability"]].to_numpy(float) * [60, 1e4, 100]
    return _packed(np.vstack([[rows[name] for name in runs["appliance"]], begins, figures.T]).round())


def _packed(table: Array) -> str:
    """32-bit integers, deflated. All the lowest bytes come first, and so on, which packs much tighter."""
    planes = np.ascontiguousarray(table.clip(MISSING, 2**31 - 1), dtype="<i4").reshape(-1, 1).view(np.uint8).T
    return b64encode(zlib.compress(planes.tobytes(), 3)).decode()
