"""Errors of an estimate against submetered truth. docs/metrics.md gives the formulas.

Every function takes the truth, then the estimate: frames of watts with a column per appliance, or one
Series each. The truth's columns are scored, at the times where both have a value. Days are the truth's
local days.
"""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd

from nilmtk_lbm import limits, timeline
from nilmtk_lbm.errors import DataError, ParameterError, suggest, warn
from nilmtk_lbm.lbm import statistics
from nilmtk_lbm.support import names
from nilmtk_lbm.support.arrays import Array
from nilmtk_lbm.support.checks import number
from nilmtk_lbm.support.names import Name

__all__ = ["by_appliance", "cae", "dae", "nde", "paper_cae", "paper_dae", "paper_sae", "sae"]

Watts: TypeAlias = pd.DataFrame | pd.Series
OnWatts = float | Mapping[Name, float] | None

_ON_WATTS = {"kettle": 100, "microwave": 100, "toaster": 100, "fridge": 30, "washing machine": 30}
_OTHER_ON_WATTS = 20.0
_DAILY = {"sae": "energy", "dae": "duration", "cae": "cycles"}


def nde(truth: Watts, estimate: Watts) -> float:
    """Normalised disaggregation error: squared error over squared truth, pooled over appliances and time.

    All zeros scores 1. NILMTK's `nde` is the square root of this.
    """
    totals = _tally(truth, estimate).sum()
    return float(totals["squared error"] / (totals["squared truth"] or np.nan))


def sae(truth: Watts, estimate: Watts) -> float:
    """Signal aggregate error: summed error in daily energy over the appliance's own total; their mean."""
    return _mean_own_total(_tally(truth, estimate), "energy")


def dae(truth: Watts, estimate: Watts, *, on_watts: OnWatts = None) -> float:
    """Duration aggregate error: as `sae`, for the time spent above `on_watts`."""
    return _mean_own_total(_tally(truth, estimate, on_watts), "duration")


def cae(truth: Watts, estimate: Watts, *, on_watts: OnWatts = None) -> float:
    """Cycle aggregate error: as `sae`, for the number of rises through `on_watts`."""
    return _mean_own_total(_tally(truth, estimate, on_watts), "cycles")


def paper_sae(truth: Watts, estimate: Watts) -> float:
    """SAE as the paper prints it: a day's mean error over the total of all appliances; the mean of days."""
    return _as_printed(_tally(truth, estimate), "energy")


def paper_dae(truth: Watts, estimate: Watts, *, on_watts: OnWatts = None) -> float:
    """DAE as the paper prints it; see `paper_sae`."""
    return _as_printed(_tally(truth, estimate, on_watts), "duration")


def paper_cae(truth: Watts, estimate: Watts, *, on_watts: OnWatts = None) -> float:
    """CAE as the paper prints it; see `paper_sae`."""
    return _as_printed(_tally(truth, estimate, on_watts), "cycles")


def by_appliance(truth: Watts, estimate: Watts, *, on_watts: OnWatts = None) -> pd.DataFrame:
    """A row per appliance: `nde`, `mae` (watts), `f1`, `sae`, `dae` and `cae`.

    Parameters
    ----------
    truth, estimate : DataFrame
        Watts, with a DatetimeIndex and a column per appliance.
    on_watts : float or dict, optional
        The power above which an appliance is on. By default 100 W for kettles, microwaves and toasters,
        30 W for fridges and washing machines, and 20 W for the rest.

    Returns
    -------
    DataFrame
        A ratio is NaN where the truth has nothing to divide by.
    """
    tally = _tally(truth, estimate, on_watts)
    totals = tally.groupby("appliance").sum()
    table = {
        "nde": _ratio(totals["squared error"], totals["squared truth"]),
        "mae": totals["absolute error"] / totals["rows"],
        "f1": _ratio(2 * totals["both on"], totals["true duration"] + totals["estimated duration"]),
        **{key: _own_total(tally, statistic) for key, statistic in _DAILY.items()},
    }
    labels = pd.Index(_labels(truth), name="appliance", tupleize_cols=False)
    return pd.DataFrame(table).reindex(range(len(labels))).set_axis(labels)


def _ratio(top: pd.Series, bottom: pd.Series) -> pd.Series:
    return top / bottom.where(bottom > 0)


def _misses(tally: pd.DataFrame, statistic: str) -> pd.Series:
    return (tally[f"estimated {statistic}"] - tally[f"true {statistic}"]).abs()


def _own_total(tally: pd.DataFrame, statistic: str) -> pd.Series:
    misses, totals = _misses(tally, statistic), tally[f"true {statistic}"]
    return _ratio(misses.groupby("appliance").sum(), totals.groupby("appliance").sum())


def _mean_own_total(tally: pd.DataFrame, statistic: str) -> float:
    errors = _own_total(tally, statistic).reindex(range(len(tally.attrs["labels"])))
    if unused := [repr(tally.attrs["labels"][i]) for i in errors.index[errors.isna()]]:
        warn(f"The truth has no {statistic} to divide by for {', '.join(unused)}, so that goes unscored.")
    return float(errors.mean())


def _as_printed(tally: pd.DataFrame, statistic: str) -> float:
    misses, totals = _misses(tally, statistic), tally[f"true {statistic}"]
    return float(_ratio(misses.groupby("day").mean(), totals.groupby("day").sum()).mean())


def _labels(watts: Watts) -> list[Name]:
    if not isinstance(watts, pd.Series | pd.DataFrame):
        raise DataError(f"Metrics take pandas frames or Series of watts, not {type(watts).__name__}.")
    labels = [watts.name] if isinstance(watts, pd.Series) else list(watts.columns)
    return [_label(label) for label in labels]


def _label(label: object) -> Name:
    try:
        return names.checked(label)
    except ParameterError:
        return str(label)


def _thresholds(labels: list[Name], on_watts: OnWatts) -> list[float]:
    if not isinstance(on_watts, Mapping | None):
        return [number("on_watts", on_watts, 0, limits.MAX_WATTS)] * len(labels)
    chosen = {}
    pairs = names.pair_up(map(names.checked, on_watts or {}), labels)
    for name, watts in (on_watts or {}).items():
        if name not in pairs:
            raise ParameterError(f"on_watts names {name!r}, which the truth lacks. {suggest(name, labels)}")
        chosen[pairs[name]] = number("on_watts", watts, 0, limits.MAX_WATTS)

    def usual(name: Name) -> float:
        return next((watts for kind, watts in _ON_WATTS.items() if names.is_a(name, kind)), _OTHER_ON_WATTS)

    return [chosen.get(name, usual(name)) for name in labels]


def _columns(truth: Watts, estimate: Watts) -> list[int]:
    """Where the estimate holds each of the truth's appliances."""
    wanted, offered = _labels(truth), _labels(estimate)
    if len(wanted) == len(offered) == 1 and pd.Series in (type(truth), type(estimate)):
        return [0]
    pairs = names.pair_up(wanted, offered)
    for name in wanted:
        if name not in pairs:
            raise DataError(
                f"The estimate has no column for {name!r}; it has {offered}. Pass only the appliances "
                "to score: truth[estimate.columns]."
            )
    return [offered.index(pairs[name]) for name in wanted]


def _aligned(truth: Watts, estimate: Watts) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Both as frames with the same columns and rows, in order of time."""
    columns = _columns(truth, estimate)
    true, estimated = pd.DataFrame(truth), pd.DataFrame(estimate).iloc[:, columns]
    stamps = timeline.stamps_of(true.index, "The truth")
    others = timeline.stamps_of(estimated.index, "The estimate")
    if len(stamps) and len(others) and (true.index.tz is None) != (estimated.index.tz is None):
        raise DataError("Only one of truth and estimate has a time zone. Give the other one: tz_localize.")
    if np.array_equal(stamps, others):
        order = np.argsort(stamps, kind="stable")
        return true.iloc[order], estimated.iloc[order]
    spacing, other = timeline.usual_spacing(stamps), timeline.usual_spacing(others)
    if spacing and other and not np.isclose(spacing, other, rtol=0.05):
        raise DataError(
            f"The truth has a row every {spacing:g} s and the estimate every {other:g} s. Average the finer "
            f"first: .resample('{max(spacing, other):g}s').mean()."
        )
    _, mine, theirs = np.intersect1d(stamps, others, return_indices=True)
    return true.iloc[mine], estimated.iloc[theirs]


def _tally(truth: Watts, estimate: Watts, on_watts: OnWatts = None) -> pd.DataFrame:
    """A row per appliance (by position) and day, with every sum that a metric needs."""
    true, estimated = _aligned(truth, estimate)
    labels, tables = _labels(truth), {}
    days = true.index.tz_localize(None).normalize().asi8 if len(true) else np.empty(0)
    for i, threshold in enumerate(_thresholds(labels, on_watts)):
        y, x = _floats(true.iloc[:, i], "The truth"), _floats(estimated.iloc[:, i], "The estimate")
        if (seen := np.isfinite(x) & np.isfinite(y)).any():
            tables[i] = _daily_sums(y[seen], x[seen], days[seen], threshold)
    if not tables:
        raise DataError("Truth and estimate have no readings at the same times. Check their windows.")
    tally = pd.concat(tables, names=["appliance", "day"])
    tally.attrs["labels"] = labels
    return tally


def _floats(watts: pd.Series, what: str) -> Array:
    """Negative values stay, since an estimate that has them must pay for them."""
    timeline.watts_of(watts, what)
    return watts.to_numpy(dtype=float, na_value=np.nan)


def _daily_sums(y: Array, x: Array, days: Array, threshold: float) -> pd.DataFrame:
    sums = {
        "rows": np.ones(len(y)),
        "squared error": (x - y) ** 2,
        "squared truth": y**2,
        "absolute error": np.abs(x - y),
        "both on": (x > threshold) & (y > threshold),
    }
    by_day = pd.DataFrame(sums, dtype=float).groupby(days)
    table = by_day.sum()
    rows = [by_day.indices[day] for day in table.index]
    for side, watts in (("true", y), ("estimated", x)):
        # With steps of one hour, a duration is a count of rows. Every metric is a ratio, so units cancel.
        taus = [statistics.of_readings(watts[day], watts[day] > threshold, 1.0) for day in rows]
        table[[f"{side} {name}" for name in _DAILY.values()]] = taus
    return table
