"""Mean watts at each step, from NILMTK's meters.

Only the raw readings of single meters are used. NILMTK's groups count a member's gap as zero and fail
at the autumn clock change, and its cached statistics do not tell one data set from another.
"""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from nilmtk_lbm import limits, timeline
from nilmtk_lbm.datasets.files import reading
from nilmtk_lbm.datasets.plugs import members
from nilmtk_lbm.errors import DataError
from nilmtk_lbm.support.arrays import Array, Indices

CHUNK_ROWS = 2**20
_TELLING_ROWS = 1000  # from which a meter's rate is judged

_METER_REMEDY = "Check that the file is still open, and that it holds this meter's readings"


def ac_type_of(meters: Iterable[Any]) -> str | None:
    """Active power if all of these meters have it; else apparent, if all have that."""
    offered = [meter.available_ac_types("power") for meter in meters]
    return next((kind for kind in timeline.AC_TYPES if all(kind in own for own in offered)), None)


def load_power(meter: Any, period: int, *, net: bool = False) -> pd.Series:
    """Mean watts at each step, named as NILMTK labels columns. A group is missing where any member is."""
    meters = members(meter)
    common = ac_type_of(meters)
    parts = [_load_meter(one, common or ac_type_of([one]), period, net) for one in meters]
    return side_by_side(parts, period).sum(axis=1, skipna=False).rename(("power", common))


def load_mains(meter: Any, period: int) -> pd.Series:
    """Watts of either sign. A coarser meter keeps its own step, so that it does not pass for a fine one."""
    step = max(period, *map(_own_step, members(meter)))
    return load_power(meter, min(step, limits.MAX_SAMPLE_PERIOD), net=True)


def _own_step(meter: Any) -> int:
    """The seconds between its first readings, but no more than its metadata says."""
    if (ac_type := ac_type_of([meter])) is None:
        return 0
    with reading(called(meter), _METER_REMEDY):
        first = next(_raw_chunks(meter, ac_type, _TELLING_ROWS), pd.Series())
        spacing = timeline.usual_spacing(timeline.stamps_of(first.index, called(meter))) or 0
        return round(min(spacing, meter.sample_period() or spacing))


def timeframe_of(meter: Any) -> Any:
    """From a single meter's first reading to its last, within the window."""
    with reading(called(meter), _METER_REMEDY):
        return meter.get_timeframe()


def called(meter: Any) -> str:
    return f"meter {meter.instance()} of building {meter.building()}"


def _load_meter(meter: Any, ac_type: str | None, period: int, net: bool) -> pd.Series:
    what = called(meter)
    if ac_type is None:
        raise DataError(f"Neither active nor apparent power is recorded by {what}. Choose another meter.")
    sums, zone = [], None
    with reading(what, _METER_REMEDY):
        declared = meter.store.load_metadata().get("timezone")
        for chunk in _raw_chunks(meter, ac_type, CHUNK_ROWS):
            zone = chunk.index.tz and (declared or chunk.index.tz)
            stamps, watts = timeline.stamps_of(chunk.index, what), timeline.watts_of(chunk, what, net=net)
            grid, seen = timeline.Grid.covering(stamps, zone, period), ~np.isnan(watts)
            steps = grid.stamps[grid.positions(stamps[seen])]
            sums.append(pd.Series(watts[seen]).groupby(steps).agg(["sum", "count"]))
    totals = pd.concat(sums).groupby(level=0).sum() if sums else pd.DataFrame()
    if totals.empty:
        return pd.Series(dtype=float, index=pd.DatetimeIndex([], tz=zone))
    stamps, means = totals.index.to_numpy(), (totals["sum"] / totals["count"]).to_numpy()
    timeline.check_rate(stamps, period, what.capitalize())
    longest = max(meter.device.get("max_sample_period") or 0, meter.sample_period() or 0)
    return _held(timeline.Grid.covering(stamps, zone, period), stamps, means, longest)


def _held(grid: timeline.Grid, stamps: Indices, watts: Array, longest: float) -> pd.Series:
    """A reading holds until the next, unless that is over `longest` seconds away: the metadata's gap."""
    steps = grid.positions(stamps)
    span = np.arange(steps[0], steps[-1] + 1)
    before = np.searchsorted(steps, span, side="right") - 1
    silence = (np.diff(steps, append=steps[-1])[before] - 1) * grid.period
    return pd.Series(
        np.where((steps[before] == span) | (silence < longest), watts[before], np.nan), grid.index[span]
    )


def _raw_chunks(meter: Any, ac_type: str, size: int) -> Iterator[pd.Series]:
    column, hdf = ("power", ac_type), getattr(meter.store, "store", None)
    if isinstance(hdf, pd.HDFStore):
        rows = _rows_within(hdf, meter.key, meter.store.window)
        starts = rows[::size]
        chunks = (hdf.select(meter.key, start=at, stop=min(at + size, rows.stop)) for at in starts)
    else:
        chunks = meter.load(columns=[column], chunksize=size)
    return (chunk[column] for chunk in chunks if len(chunk))


def _rows_within(hdf: pd.HDFStore, key: str, window: Any) -> range:
    """By bisection, since NILMTK's own query lists the number of every row: gigabytes, for UK-DALE."""
    rows = range(0 if window.empty else hdf.get_storer(key).nrows)

    def time_of(row: int) -> pd.Timestamp:
        return hdf.select(key, start=row, stop=row + 1).index[0]

    first = None if window.start is None else bisect_left(rows, window.start, key=time_of)
    last = None if window.end is None else bisect_left(rows, window.end, key=time_of)
    return rows[first:last]


def side_by_side(parts: Sequence[pd.Series], period: int) -> pd.DataFrame:
    """A column each, on every step from the first reading to the last."""
    having = {at: part for at, part in enumerate(parts) if len(part)}
    if not having:
        return pd.DataFrame(index=parts[0].index, columns=range(len(parts)), dtype=float)
    ends = np.concatenate([part.index.asi8[[0, -1]] for part in having.values()])
    grid = timeline.Grid.covering(ends, next(iter(having.values())).index.tz, period)
    steps = grid.positions(ends)
    index = grid.index[steps.min() : steps.max() + 1]
    return pd.DataFrame({at: part.reindex(index) for at, part in having.items()}).reindex(
        columns=range(len(parts))
    )
