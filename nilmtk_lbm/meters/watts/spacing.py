"""Readings in time: their order, repeats, step and gaps, and their means on a regular grid."""

from dataclasses import replace

import numpy as np

from nilmtk_lbm import limits
from nilmtk_lbm.errors import DataError
from nilmtk_lbm.meters.cells.shapes import TOLERATED_SHARE
from nilmtk_lbm.meters.channel import HOUR, MINUTE, SECOND, Channel, shown
from nilmtk_lbm.meters.messages import Remarks, counted, quoted

_GRID_STEPS = np.array([1, 2, 3, 5, 6, 10, 15, 20, 30, 60]) * SECOND
_GRID_POINTS = 8_000_000


def in_order(channel: Channel, remarks: Remarks) -> Channel:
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
                "short. Export one meter, with its times in full."
            )
        if lost_seconds and channel.unit and channel.unit.endswith("h") and len(clashes) > len(starts) / 2:
            raise DataError(
                f"{quoted(channel.name)} has {what}. Export it again with the seconds of each time."
            )
        doubtful = len(clashes) > TOLERATED_SHARE * len(starts)
        remarks.note(f"{quoted(channel.name)} has {what}; their means are used.", doubtful=doubtful)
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


def local_steps(times: np.ndarray, trusted: float = 0) -> np.ndarray:
    """How long each reading lasts: until the next, unless rows are missing there. The rate may change.

    A spacing of up to `trusted` is taken as it is.
    """
    steps, usual = np.diff(times), usual_step(times)
    least = min(
        usual, max(int(np.quantile(steps[:: len(steps) // 200_000 + 1], 0.01, method="lower")), MINUTE)
    )
    odd = np.flatnonzero((steps > max(1.5 * least, trusted)) & ~_in_runs(steps))
    for part in np.array_split(odd, len(odd) // 100_000 + 1):
        near = np.abs(part[:, None] + np.arange(-7, 8))  # reflected at both ends
        near = np.clip(np.minimum(near, 2 * (len(steps) - 1) - near), 0, None)
        around = np.maximum(np.median(times[near + 1] - times[near], axis=1), least).astype(np.int64)
        steps[part] = np.where(steps[part] > 1.5 * around, around, steps[part])
    return np.append(steps, steps[-1])


def _in_runs(steps: np.ndarray) -> np.ndarray:
    """Which steps are among four or more alike in a row: those are a rate, and not missing rows."""
    ends = np.append(np.flatnonzero(steps[1:] != steps[:-1]) + 1, len(steps))
    sizes = np.diff(ends, prepend=0)
    long = sizes >= 4
    long[[0, -1]] = sizes[[0, -1]] >= 3  # the first or last reading has no step of its own
    return np.repeat(long, sizes)


def gap_threshold(steps: np.ndarray | int) -> np.ndarray:
    """Readings further apart than this have a gap between them. Fast meters often drop a few."""
    return np.maximum(1.5 * steps, np.minimum(5 * steps, MINUTE))


def held_lengths(times: np.ndarray) -> np.ndarray:
    """How long each reading holds: until the next, or for one step before a gap."""
    steps = local_steps(times, trusted=min(5 * usual_step(times), MINUTE))
    late = np.flatnonzero((apart := np.diff(times)) > steps[:-1])
    late = late[apart[late] <= gap_threshold(steps[late])]
    steps[late] = apart[late]
    return steps


def on_shared_clock(channels: list[Channel]) -> list[Channel]:
    """Channels at every time that any of them has, if they are read at one rate; or else as they are."""
    first = channels[0].times
    if any(c.on_change for c in channels) or all(np.array_equal(c.times, first) for c in channels):
        return channels
    times = np.unique(np.concatenate([channel.times for channel in channels]))
    rates = {
        np.quantile(np.diff(t), 0.25, method="lower")
        for t in (times, *(c.times for c in channels))
        if len(t) > 24
    }
    if len(rates) > 1:
        return channels
    spread = np.full((len(channels), len(times)), np.nan)
    for values, channel in zip(spread, channels, strict=True):
        values[np.searchsorted(times, channel.times)] = channel.values
    return [replace(c, times=times, values=values) for c, values in zip(channels, spread, strict=True)]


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
