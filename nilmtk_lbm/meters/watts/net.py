"""Several channels at the same times, and the net power of those that make up the mains."""

from datetime import tzinfo

import numpy as np

from nilmtk_lbm.meters.channel import HOUR, MINUTE, Channel, index_of
from nilmtk_lbm.meters.messages import Remarks
from nilmtk_lbm.meters.watts.power import REGISTER, Power
from nilmtk_lbm.meters.watts.spacing import grid_step, held_lengths, held_means, usual_step
from nilmtk_lbm.support.arrays import stretches

_FINEST = 100  # watts: a resolution that hides no appliance
_AVERAGES = np.array([15, 30, 60]) * MINUTE


def on_one_index(powers: list[Power], *, by_minute: bool = False) -> tuple[np.ndarray, list[np.ndarray]]:
    """Several channels at the same times: their own if they share them, or else on a grid."""
    first = powers[0].times
    if all(power.lengths is None and np.array_equal(power.times, first) for power in powers):
        return first, [power.watts for power in powers]
    lengths = [held_lengths(power.times) if power.lengths is None else power.lengths for power in powers]
    start = min(int(power.times[0]) for power in powers)
    end = max(int(power.times[-1] + held[-1]) for power, held in zip(powers, lengths, strict=True))
    recent = max(start, *(power.hourly_until for power in powers))
    steps = [grid_step(times) for power in powers if len(times := power.times[power.times >= recent]) > 1]
    step = max(steps, default=HOUR)
    if by_minute or (steps and min(steps) <= MINUTE < step) or (end - recent) / step > 10_000_000:
        step = MINUTE
    hourly = np.arange(start // HOUR * HOUR, recent // step * step, HOUR) if recent > start else first[:0]
    edges = np.concatenate([hourly, np.arange(recent // step * step, max(end, recent + 1) + step, step)])
    pairs = zip(powers, lengths, strict=True)
    return edges[:-1], [held_means(power.times, held, power.watts, edges) for power, held in pairs]


def net_watts(parts: list[np.ndarray], channels: list[Channel]) -> np.ndarray:
    """Imports less exports. It is unobserved wherever a phase is; a tariff or an export may pause."""
    if len(parts) == 1:
        return parts[0]
    watts, signs = np.array(parts), np.array([channel.sign for channel in channels])
    absent, drawn = np.isnan(watts), signs > 0
    needed = drawn & [not channel.may_pause for channel in channels]
    needed &= (~absent[drawn]).sum(
        axis=0
    ).max() > 1  # none is if they never overlap, as when a meter is replaced
    exporting = (watts[~drawn] > 0).any(axis=0)
    usually_there = absent.mean(axis=1) < 0.2
    unseen = absent[needed].any(axis=0) | (absent[drawn].all(axis=0) & ~exporting)
    unseen |= absent[usually_there].any(axis=0) & ~(np.abs(watts) > 0).any(axis=0)
    return np.where(unseen, np.nan, np.nansum(watts * signs[:, None], axis=0))


def past_resolution(
    times: np.ndarray, watts: np.ndarray, tick: float, zone: tzinfo, remarks: Remarks
) -> tuple[np.ndarray, np.ndarray]:
    """Average energy that is counted in ticks too large for its rate, and would show as false bursts."""
    step = int(next((step for step in _AVERAGES if tick * HOUR / step <= _FINEST), HOUR))
    averaged = step > usual_step(times) and times[-1] - times[0] > 2 * step
    done = f"so it is averaged over {step // MINUTE} minutes"
    if tick > _FINEST:
        done = "so each count is spread over the time since the one before. That overstates what is always on"
    if averaged or tick > _FINEST:
        remarks.warn(
            f"The meter counts {tick:g} Wh at a time, {done}, and short uses such as a kettle's cannot be "
            "seen. Readings of power would show more."
        )
    lengths = held_lengths(times)
    if tick > _FINEST:
        watts = _spread(watts, lengths, tick)
    if not averaged:
        return times, watts
    into_step = index_of(times[:1], zone).tz_localize(None).as_unit("us").asi8[0] % step
    edges = np.arange(times[0] - into_step, times[-1] + lengths[-1] + step, step)
    edges[0] = times[0]
    return edges[:-1], held_means(times, lengths, watts, edges)


def _spread(watts: np.ndarray, lengths: np.ndarray, tick: float) -> np.ndarray:
    """The same energy, drawn steadily from each tick to the next. An interval's ticks fall evenly within it.

    Nothing is spread across a gap or an export.
    """
    spread = watts.copy()
    for first, end in zip(*stretches(watts >= 0), strict=True):
        hours = lengths[first:end] / HOUR
        edges, ticks = np.append(0, hours.cumsum()), watts[first:end] * hours / tick
        counts, at = np.append(0, ticks.cumsum()), np.flatnonzero(ticks)
        half = np.minimum(ticks[at], 1) / 2  # the true count is half a tick ahead of the meter's, on average
        margin = hours[at] * half / ticks[at]
        when = np.column_stack([edges[at] + margin, edges[at + 1] - margin]).ravel()
        then = np.column_stack([counts[at] + half, counts[at + 1] - half]).ravel()
        steady = np.interp(edges, [0, *when, edges[-1]], [0, *then, counts[-1]])
        spread[first:end] = np.maximum(np.diff(steady), 0) * tick / hours
    return spread


def coarse_tick(watts: np.ndarray, powers: list[Power]) -> float:
    """The watt-hours by which a meter counts, if one tick more or less looks like an appliance; or else 0."""
    amounts = np.abs(np.concatenate([[], *(p.watt_hours for p in powers if p.watt_hours is not None)]))
    if len(amounts := amounts[amounts > 0]) < 3:
        return 0.0
    tick = float(f"{np.quantile(amounts, 0.02, method='lower'):.3g}")
    ticks = amounts / tick
    apart = min(usual_step(power.times) for power in powers if len(power.times) > 1)
    if tick * HOUR / max(apart, 2 * MINUTE) < _FINEST or np.median(ticks) > 3:
        return 0.0
    if np.mean(np.abs(ticks - ticks.round()) < 0.02) < 0.95:
        return 0.0
    seen = watts[~np.isnan(watts)]
    flickers = np.mean(np.abs(np.diff(seen)) > _FINEST / 2) > 0.2 if len(seen) > 1 else False
    is_slow = apart >= _AVERAGES[0] and all(power.quantity != REGISTER for power in powers)
    on_change = any(power.lengths is not None for power in powers)
    return tick if on_change or np.mean(seen == 0) > 0.2 or (flickers and not is_slow) else 0.0
