"""From a user's mains to the `Record` that inference takes."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from nilmtk_lbm import limits, timeline
from nilmtk_lbm.errors import DataError, warn
from nilmtk_lbm.model.household import Household
from nilmtk_lbm.pipeline import sizes
from nilmtk_lbm.support.arrays import Indices, stretches
from nilmtk_lbm.support.record import Record
from nilmtk_lbm.timeline.resampling import JITTER

_STEPS_OF_AN_HOUR = [seconds for seconds in range(1, 3601) if 3600 % seconds == 0]
_SPARSE_READINGS = 3  # in a row, more than an hour apart and evenly spaced, which are not just gaps


@dataclass(frozen=True, eq=False)
class Mains:
    """A record over whole days, with its times."""

    record: Record
    grid: timeline.Grid
    shown: slice  # the steps that the readings span

    @classmethod
    def of(cls, readings: Any, household: Household) -> "Mains":
        series, ac_type = timeline.power_column(readings)
        if ac_type and household.ac_type and ac_type != household.ac_type:
            warn(
                f"The model was trained on {household.ac_type} power, but this mains is {ac_type}. "
                "Expect some bias."
            )
        stamps, watts = timeline.stamps_of(series.index), timeline.watts_of(series, net=True)
        timeline.warn_of_absurd(series)
        timeline.warn_of_kilowatts(watts)
        zone = getattr(series.index, "tz", None)
        period = _step(np.sort(timeline.measured(stamps, watts)), zone, household.sample_period)
        grid = timeline.Grid.covering(stamps, zone, period)
        sizes.check_span(grid, len(household.loads))
        days, resolution = grid.resampled(stamps, watts)
        clock = grid.index.tz_localize(None).asi8 / timeline.SECOND
        dates = grid.dates.to_numpy().astype("datetime64[D]").astype(np.int64)
        steps = np.concatenate([np.empty(0), *days])
        record = Record(steps, period, grid.bounds, dates, clock % 86400 / 3600, resolution)
        if not len(stamps):
            return cls(record, grid, slice(0))
        first, last = grid.positions(np.array([stamps.min(), stamps.max()]))
        return cls(record, grid, slice(first, np.flatnonzero(~np.isnan(steps)).max(initial=last) + 1))


def _step(stamps: Indices, zone: Any, own: int) -> int:
    """The model's `own` step; or, where the readings of every day are far coarser, the finest of theirs."""
    spacings = timeline.daily_spacings(stamps, timeline.Grid.covering(stamps, zone, 86400).midnights)
    finest = spacings.min() if len(spacings) else own
    if finest > JITTER * limits.MAX_SPACING:
        raise DataError(
            f"mains has a reading every {_spoken(finest)}, and appliances cannot be told apart with fewer "
            "than one an hour. Download your meter's interval data instead: suppliers call it half-hourly, "
            "hourly or 15-minute use, a load curve, Green Button or NEM12."
        )
    _warn_of_sparse_readings(stamps)
    if finest <= limits.MAX_COARSENESS * own:
        return own
    return max(seconds for seconds in _STEPS_OF_AN_HOUR if seconds <= JITTER * finest)


def _warn_of_sparse_readings(stamps: Indices) -> None:
    """`stamps` are sorted."""
    steps = np.diff(stamps)
    apart = steps[steps > 0].astype(float) / timeline.SECOND
    sparse = (apart[1:] > JITTER * limits.MAX_SPACING) & (np.abs(np.diff(apart)) < 0.2 * apart[1:])
    for first, end in zip(*stretches(sparse), strict=True):
        sparse[first:end] = end - first >= _SPARSE_READINGS and apart[first : end + 1].sum() >= 86400
    if sparse.any():
        warn(
            "For a day or more, mains has only a reading every "
            f"{_spoken(np.median(apart[1:][sparse]))}. That time is left out of the totals, as a gap. "
            "Download interval data for it too, if there is any."
        )


def _spoken(seconds: float) -> str:
    if seconds < 23 * 3600:
        return f"{seconds / 3600:.3g} hours"
    return "day" if seconds < 36 * 3600 else f"{seconds / 86400:.0f} days"
