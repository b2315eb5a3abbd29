"""From power, energy per interval or a cumulative register to watts, with a check of the size."""

from dataclasses import dataclass, replace

import numpy as np

from nilmtk_lbm import limits
from nilmtk_lbm.errors import DataError
from nilmtk_lbm.meters.cells.units import UNITS, is_energy, speaks_of_energy, speaks_of_use
from nilmtk_lbm.meters.channel import HOUR, MINUTE, Channel, shown
from nilmtk_lbm.meters.messages import counted, quoted
from nilmtk_lbm.meters.watts.spacing import (
    gap_threshold,
    grid_for,
    grid_step,
    held_means,
    local_steps,
    longest_hold,
    usual_step,
)

_LEAST_MEAN, _MOST_MEAN = 20.0, 30_000.0  # watts, of a whole home
_SPIKE = 60_000.0  # watts; more than a home's supply carries


@dataclass(frozen=True, kw_only=True)
class Power:
    """A channel in watts. With `lengths`, each value holds that long and the rows are not a steady sample."""

    times: np.ndarray
    watts: np.ndarray
    lengths: np.ndarray | None = None
    unit: str
    quantity: str


def to_watts(channel: Channel, notes: list[str], *, is_mains: bool) -> Power:
    """Convert a channel whose times are in order."""
    if channel.unit is None:
        _check_watts_can_be_assumed(channel)
    if channel.on_change:
        channel = _without_hourly_statistics(channel, notes)
    unit, times = channel.unit or "W", channel.times
    values = channel.values if UNITS[unit] == 1 else channel.values * UNITS[unit]
    if not is_energy(unit):
        if channel.cumulative:
            raise DataError(
                "A cumulative register holds energy. Give --unit kWh or --unit Wh with --cumulative."
            )
        power = Power(times=times, watts=values, unit=unit, quantity="power")
    elif _is_register(times, values) if channel.cumulative is None else channel.cumulative:
        return _from_register(replace(channel, values=values, unit=unit), notes, is_mains)
    else:
        lengths = _interval_lengths(channel)
        power = Power(times=times, watts=values * (HOUR / lengths), unit=unit, quantity="energy per interval")
    if channel.stamped_at_end:
        return replace(power, times=times - _interval_lengths(channel))
    if channel.on_change:
        step = grid_step(times)
        lengths = np.append(np.diff(times), step - times[-1] % step)
        if is_mains:
            lengths[lengths > longest_hold(times)] = step
        return replace(power, lengths=lengths)
    return power


def _interval_lengths(channel: Channel) -> np.ndarray:
    if channel.stamped_at_end:
        return local_steps(-channel.times[::-1])[::-1]
    return local_steps(channel.times)


def _rises_and_falls(values: np.ndarray) -> tuple[int, int]:
    changes = np.diff(values[~np.isnan(values)])
    return int((changes > 0).sum()), int((changes < 0).sum())


def _is_register(times: np.ndarray, watt_hours: np.ndarray) -> bool:
    rises, falls = _rises_and_falls(watt_hours)
    too_large = np.nanmedian(watt_hours[:1_000_000]) * HOUR / usual_step(times) > _MOST_MEAN
    return (rises >= 8 and falls <= rises / 8) or (bool(too_large) and rises > 2 * falls)


def _check_watts_can_be_assumed(channel: Channel) -> None:
    rises, falls = _rises_and_falls(channel.values)
    if channel.cumulative or (rises >= 20 and falls <= rises / 25):
        raise DataError(
            f"{quoted(channel.name)} keeps rising, like a meter's register, and has no unit. "
            f"{_fitting_units(channel)} If it is power after all, give --unit W."
        )
    slow = usual_step(channel.times) >= 5 * MINUTE  # then watt-hours are of a size with watts
    if speaks_of_energy(channel.name) or (slow and speaks_of_use(channel.name)):
        raise DataError(f"{quoted(channel.name)} may be energy, but has no unit. {_fitting_units(channel)}")


def _fitting_units(channel: Channel) -> str:
    """A sentence that names the units in which a channel would be a home's."""
    rises, falls = _rises_and_falls(channel.values)
    fitting = []
    for unit in ("kWh", "Wh") if channel.cumulative or falls <= rises / 25 else ("W", "kW", "Wh", "kWh"):
        try:
            mean = _mean_size(to_watts(replace(channel, unit=unit), [], is_mains=True).watts)
        except DataError:
            continue
        if _LEAST_MEAN <= mean <= _MOST_MEAN:
            fitting.append(f"--unit {unit} (a mean of about {mean:,.0f} W)")
    return (
        f"Give {' or '.join(fitting)}." if fitting else "Check the column (--column) and its unit (--unit)."
    )


def _from_register(channel: Channel, notes: list[str], is_mains: bool) -> Power:
    known = ~np.isnan(channel.values)
    counts = channel.values[known]
    # A logger that loses its meter for a while writes zeros, and then the old count again.
    nonzero = np.flatnonzero(counts != 0)
    dropout = np.zeros(len(counts) + 1, np.int8)
    resumed = np.flatnonzero((np.diff(nonzero) > 1) & (np.diff(counts[nonzero]) >= 0))
    dropout[nonzero[resumed] + 1], dropout[nonzero[resumed + 1]] = 1, -1
    rows = np.flatnonzero(known)[np.cumsum(dropout[:-1]) == 0]
    times, counts = channel.times[rows], channel.values[rows]
    if len(times) < 3:
        raise DataError(f"{quoted(channel.name)} has too few readings of its register to give power.")
    rises, lengths = np.round(np.diff(counts), 7), np.diff(times)
    watts = rises * (HOUR / lengths)
    falls = rises < 0
    recovers = np.concatenate([[False], falls[:-1] & (counts[2:] >= counts[:-2])])
    jumps = (watts > _SPIKE) & (np.median(watts) <= _MOST_MEAN)
    if (broken := falls | recovers | jumps).any():
        notes.append(
            f"The register {quoted(channel.name)} resets or jumps, first at "
            f"{shown(times[np.argmax(broken)])} UTC, which leaves "
            f"{counted(int(broken.sum()), 'interval')} unobserved."
        )
    watts[broken] = np.nan
    _note_resolution(rises[~broken], lengths[~broken], channel, notes)
    power = Power(times=times[:-1], watts=watts, unit=channel.unit or "Wh", quantity="cumulative register")
    if channel.on_change:
        watts[(np.diff(rows) > 1) | (is_mains & (lengths > longest_hold(times)))] = np.nan
        return replace(power, lengths=lengths)
    watts[lengths > np.maximum(local_steps(times)[:-1], gap_threshold(usual_step(times)))] = np.nan
    return power


def _note_resolution(rises: np.ndarray, lengths: np.ndarray, channel: Channel, notes: list[str]) -> None:
    if not (rises > 0).any() or not (channel.on_change or (rises == 0).mean() > 0.2):
        return
    tick = rises[rises > 0].min()
    if (watts := tick * HOUR / max(np.median(lengths), 2 * MINUTE)) >= 100:
        notes.append(
            f"The register {quoted(channel.name)} moves by {tick:g} Wh or more at a time, which hides "
            f"changes under about {watts:,.0f} W. A power reading would serve better."
        )


def _without_hourly_statistics(channel: Channel, notes: list[str]) -> Channel:
    """Home Assistant puts hourly means before the days for which it still has every reading."""
    on_the_hour = channel.times % HOUR == 0
    count = int(np.argmin(on_the_hour))
    if count < 6 or len(on_the_hour) - count < 2:
        return channel
    notes.append(
        f"{quoted(channel.name)} has only hourly statistics before {shown(channel.times[count])} UTC; "
        f"those {count:,} rows are left out."
    )
    return replace(channel, times=channel.times[count:], values=channel.values[count:])


def _mean_size(watts: np.ndarray) -> float:
    sizes = np.abs(watts[:: len(watts) // 200_000 * 2 + 1])
    sizes = sizes[~np.isnan(sizes)]
    if len(sizes) == 0:
        return 0.0
    return float(np.minimum(sizes, max(np.quantile(sizes, 0.9, method="lower"), _MOST_MEAN)).mean())


def check_size(watts: np.ndarray, channel: Channel, *, is_mains: bool) -> None:
    """Refuse readings that no home would give in the unit that they were read in."""
    mean = _mean_size(watts)
    if is_mains and not (watts > 0).any():
        cause = "negative; is the clamp on backwards?" if (watts < 0).any() else "zero or missing."
        raise DataError(f"Every reading of {quoted(channel.name)} is {cause} --column picks another column.")
    small = is_mains and mean < _LEAST_MEAN and (channel.unit is None or np.nanmax(watts) < 2 * _LEAST_MEAN)
    if small or mean > _MOST_MEAN:
        raise DataError(
            f"Read in {channel.unit or 'watts'}, {quoted(channel.name)} has a mean of "
            f"{mean:,.{2 if mean < 100 else 0}f} W, too {'little' if small else 'much'} for a home. "
            f"{_fitting_units(channel)}"
        )


def without_spikes(watts: np.ndarray, name: str, notes: list[str]) -> np.ndarray:
    """Loggers write 65535, 99999 and the like when they fail. A home that often draws as much is believed."""
    spikes, bound = np.abs(watts) > _SPIKE, _SPIKE
    if spikes.sum() > max(2, len(watts) / 100):
        spikes, bound = np.abs(watts) > limits.MAX_WATTS, limits.MAX_WATTS
    if not spikes.any():
        return watts
    count = counted(int(spikes.sum()), "reading")
    notes.append(f"{quoted(name)} has {count} over {bound:,.0f} W, taken as unobserved.")
    return np.where(spikes, np.nan, watts)


def on_one_index(powers: list[Power]) -> tuple[np.ndarray, list[np.ndarray]]:
    """Several channels at the same times: their own if they share them, or else on a grid."""
    first = powers[0].times
    if all(power.lengths is None and np.array_equal(power.times, first) for power in powers):
        return first, [power.watts for power in powers]
    lengths = [_held_lengths(power) for power in powers]
    start = min(int(power.times[0]) for power in powers)
    end = max(int(power.times[-1] + held[-1]) for power, held in zip(powers, lengths, strict=True))
    steps = [grid_step(power.times) for power in powers]
    step = max(steps) if max(steps) <= MINUTE or min(steps) > MINUTE else MINUTE
    if (end - start) / step > 10_000_000:
        step = MINUTE
    edges = grid_for(start, end, step)
    pairs = zip(powers, lengths, strict=True)
    return edges[:-1], [held_means(power.times, held, power.watts, edges) for power, held in pairs]


def _held_lengths(power: Power) -> np.ndarray:
    if power.lengths is not None:
        return power.lengths
    step = usual_step(power.times)
    lengths = np.append(np.diff(power.times), step)
    return np.where(lengths > gap_threshold(step), step, lengths)


def as_submeter(channel: Channel) -> Channel:
    """An appliance's register may rise only a few times, but it never falls as energy per interval does."""
    if channel.cumulative is None and channel.unit and is_energy(channel.unit):
        rises, falls = _rises_and_falls(channel.values)
        if rises > 1 and falls == 0:
            return replace(channel, cumulative=True)
    return channel
