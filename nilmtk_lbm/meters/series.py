"""Readings in time: their order, repeats, step and gaps, and their means on a regular grid."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from datetime import tzinfo

import numpy as np

from nilmtk_lbm import limits
from nilmtk_lbm.errors import DataError
from nilmtk_lbm.meters.stamps import DAY, HOUR, MINUTE, SECOND, shown
from nilmtk_lbm.meters.table import counted, quoted

_EARLIEST, _LATEST = (int(np.datetime64(year, "us").astype(np.int64)) for year in ("1969-12", "2200"))
_GRID_STEPS = np.array([1, 2, 3, 5, 6, 10, 15, 20, 30, 60]) * SECOND
_GRID_POINTS = 8_000_000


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


@dataclass(frozen=True)
class Readings:
    """What a file holds, before it becomes watts."""

    channels: list[Channel]
    zone: tzinfo
    exported: list[Channel] = field(default_factory=list)  # energy returned to the grid, if it is apart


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


def in_order(channel: Channel, notes: list[str]) -> Channel:
    """Sort by time, and leave one reading at each time."""
    times, values = channel.times, channel.values
    if (times[1:] > times[:-1]).all():
        return channel
    was_sorted = (times[1:] >= times[:-1]).all() or (times[1:] <= times[:-1]).all()
    order = np.argsort(times, kind="stable")
    times, values = times[order], values[order]
    del order
    starts = np.flatnonzero(np.concatenate([[True], times[1:] != times[:-1]]))
    if len(starts) == len(times):
        return replace(channel, times=times, values=values)
    low, high = np.fmin.reduceat(values, starts), np.fmax.reduceat(values, starts)
    clashes = np.flatnonzero(low < high)
    if len(clashes):
        first = shown(times[starts[clashes[0]]])
        what = f"{counted(len(clashes), 'time')} with different readings, from {first} UTC"
        rows_each = len(times) / len(starts)
        lost_seconds = was_sorted and 3.5 < rows_each <= 61 and not (times % MINUTE).any()
        if len(clashes) > max(len(starts) / 2, 2) and not (
            lost_seconds and usual_step(times[starts]) == MINUTE
        ):
            raise DataError(
                f"{quoted(channel.name)} has {what}. Either it holds several meters, or its times were cut "
                "short. Export one meter with full times, or name the right column with --time-column."
            )
        if lost_seconds and channel.unit and channel.unit.endswith("h") and len(clashes) > len(starts) / 2:
            raise DataError(
                f"{quoted(channel.name)} has {what}. Export it again with the seconds of each time."
            )
        notes.append(f"{quoted(channel.name)} has {what}; their means are used.")
        known = ~np.isnan(values)
        sums, counts = (
            np.add.reduceat(np.where(known, values, 0), starts),
            np.add.reduceat(known.astype(int), starts),
        )
        low[clashes] = sums[clashes] / counts[clashes]
    return replace(channel, times=times[starts], values=low)


def usual_step(times: np.ndarray) -> int:
    steps = np.diff(times)
    return int(np.median(steps[:: len(steps) // 200_000 * 2 + 1]))


def local_steps(times: np.ndarray) -> np.ndarray:
    """How long each reading lasts: until the next, unless rows are missing there. The rate may change."""
    steps, usual = np.diff(times), usual_step(times)
    steps = np.append(steps, steps[-1])
    odd = np.flatnonzero(steps > 1.5 * usual)
    for part in np.array_split(odd, len(odd) // 100_000 + 1):
        around = np.median(
            np.diff(times[np.clip(part[:, None] + np.arange(-7, 9), 0, len(times) - 1)]), axis=1
        )
        around = np.maximum(around, usual).astype(np.int64)
        steps[part] = np.where(steps[part] > 1.5 * around, around, steps[part])
    return steps


def gap_threshold(step: int) -> float:
    """Readings further apart than this have a gap between them. Fast meters often drop a few."""
    return max(1.5 * step, min(5 * step, MINUTE))


def grid_step(times: np.ndarray) -> int:
    """The step of a grid for readings that come on change. A sensor that reports slowly keeps its own."""
    usual = usual_step(times)
    if usual > MINUTE and len(times) > 5:
        polls = np.diff(times) / usual
        if (
            np.mean(np.abs(polls - 1) < 0.1) > 0.7
            or np.mean(np.abs(polls - np.maximum(polls.round(), 1)) < 0.05) > 0.9
        ):
            return round(usual / MINUTE) * MINUTE
    fine = _GRID_STEPS[max(np.searchsorted(_GRID_STEPS, 1.1 * usual) - 1, 0)]
    small = _GRID_STEPS[
        min(np.searchsorted(_GRID_STEPS, (times[-1] - times[0]) / _GRID_POINTS), len(_GRID_STEPS) - 1)
    ]
    return int(max(fine, small))


def longest_hold(times: np.ndarray) -> int:
    """How long a mains sensor that reports on change can be silent and still be believed."""
    return max(HOUR, 360 * usual_step(times))


def grid_for(first: int, end: int, step: int) -> np.ndarray:
    """The edges of steps that cover a span."""
    return np.arange(first // step * step, end + step, step)


def held_means(times: np.ndarray, lengths: np.ndarray, values: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Each step's time-weighted mean, of values that each hold for a length. NaN if under half is seen."""
    known = np.abs(values) <= limits.MAX_WATTS
    seconds, values = np.where(known, lengths / SECOND, 0), np.where(known, values, 0)
    row = np.maximum(np.searchsorted(times, edges, side="right") - 1, 0)
    into = np.clip((edges - times[row]) / SECOND, 0, seconds[row])
    seen = np.diff((np.cumsum(seconds) - seconds)[row] + into)
    energy = np.diff((np.cumsum(seconds * values) - seconds * values)[row] + into * values[row])
    enough = seen >= np.diff(edges) / SECOND / 2 - 1e-6
    return np.round(np.divide(energy, seen, out=np.full(len(seen), np.nan), where=enough), 4) + 0.0
