"""From one channel's power, energy per interval or cumulative register to watts."""

from dataclasses import dataclass, replace

import numpy as np

from nilmtk_lbm.errors import DataError
from nilmtk_lbm.meters.cells.units import UNITS, is_energy
from nilmtk_lbm.meters.channel import HOUR, MINUTE, MISSING, SECOND, Channel, shown
from nilmtk_lbm.meters.messages import Remarks, counted, quoted
from nilmtk_lbm.meters.watts.spacing import gap_threshold, grid_step, local_steps, longest_hold, usual_step

LEAST_MEAN, MOST_MEAN = 20.0, 30_000.0  # watts, of a whole home
SPIKE = 60_000.0  # watts; more than a home's supply carries
POWER, AMOUNTS, REGISTER = "power", "energy per interval", "cumulative register"


@dataclass(frozen=True, kw_only=True)
class Power:
    """A channel in watts. With `lengths`, each value holds that long and the rows are not a steady sample."""

    times: np.ndarray
    watts: np.ndarray
    quantity: str
    lengths: np.ndarray | None = None
    watt_hours: np.ndarray | None = None  # in each interval, where the file holds energy
    hourly_until: int = MISSING  # before this time there are only hourly statistics


def to_watts(channel: Channel, remarks: Remarks) -> Power:
    """Convert a channel whose times are in order, and whose `cumulative` is settled."""
    unit, times = channel.unit or "W", channel.times
    values = channel.values if UNITS[unit] == 1 else channel.values * UNITS[unit]
    if channel.cumulative:
        if not is_energy(unit):
            raise DataError(
                "A cumulative register holds energy. Give --unit kWh or --unit Wh with --cumulative."
            )
        return _from_register(replace(channel, values=values), remarks)
    power = Power(times=times, watts=values, quantity=POWER)
    if is_energy(unit) or channel.stamped_at_end:
        lengths = local_steps(-times[::-1])[::-1] if channel.stamped_at_end else local_steps(times)
        if is_energy(unit):
            power = Power(times=times, watts=values * (HOUR / lengths), quantity=AMOUNTS, watt_hours=values)
        if channel.stamped_at_end:
            return replace(power, times=_past_last_moment(times) - lengths)
    if not channel.on_change:
        return power
    step = grid_step(times[hourly_rows(channel) :])
    lengths = np.append(np.diff(times), step - times[-1] % step)
    lengths[_is_silent(channel, lengths, power.watts)] = step
    return replace(power, lengths=lengths, hourly_until=_hourly_until(channel))


def _past_last_moment(ends: np.ndarray) -> np.ndarray:
    """Ends such as 00:29 and 00:29:59 name an interval's last minute or second."""
    short = -ends % (5 * MINUTE)
    return ends + short if (short == short[0]).all() and short[0] in (SECOND, MINUTE) else ends


def _is_silent(channel: Channel, lengths: np.ndarray, watts: np.ndarray) -> np.ndarray:
    """Where a mains sensor that reports on change is quiet too long. One with nothing to report may be."""
    return (lengths > longest_hold(channel.times)) & (np.abs(watts) >= LEAST_MEAN) & bool(channel.sign)


def hourly_rows(channel: Channel) -> int:
    """How many first rows are the hourly statistics that stand for Home Assistant's older history."""
    count = int(np.argmin(channel.times % HOUR == 0)) if channel.on_change else 0
    return count if 6 <= count <= len(channel.times) - 2 else 0


def _hourly_until(channel: Channel) -> int:
    count = hourly_rows(channel)
    return int(channel.times[count - 1]) + HOUR if count else MISSING


def rises_and_falls(values: np.ndarray) -> tuple[int, int]:
    changes = np.diff(values[~np.isnan(values)])
    return int((changes > 0).sum()), int((changes < 0).sum())


def with_registers_found(channels: list[Channel]) -> list[Channel]:
    """Settle which channels are registers. Beside one, so is any that hardly ever falls."""
    undecided = [c for c in channels if c.cumulative is None and c.unit and is_energy(c.unit)]
    evident = {channel.name for channel in undecided if _is_register(channel)}
    for channel in undecided:
        rises, falls = rises_and_falls(channel.values)
        if (evident and falls <= rises / 3) or (channel.sign == 0 and rises > 1 and falls == 0):
            evident.add(channel.name)
    return [replace(c, cumulative=True) if c.name in evident else c for c in channels]


def _is_register(channel: Channel) -> bool:
    rises, falls = rises_and_falls(channel.values)
    counts = channel.values[~np.isnan(channel.values)][:1_000_000]
    if not rises:
        return False
    step = usual_step(channel.times)
    watts = np.median(counts) * UNITS[channel.unit or "Wh"] * HOUR / step
    creeps = rises > 2 and not falls and step > 2 * HOUR and np.diff(counts).max() < counts[0] / 2
    return (rises >= 8 and falls <= rises / 8) or (watts > MOST_MEAN and rises > 2 * falls) or bool(creeps)


def _from_register(channel: Channel, remarks: Remarks) -> Power:
    rows = _counting_rows(channel.values)
    times, counts = channel.times[rows], channel.values[rows]
    if hourly := hourly_rows(channel):  # each of those is the count at the end of its hour
        times = np.where(rows < hourly, times + HOUR, times)
        kept = (rows >= hourly) | (times < channel.times[hourly])
        rows, times, counts = rows[kept], times[kept], counts[kept]
    if len(times) < 3:
        if channel.may_pause:
            return Power(times=channel.times, watts=np.full(len(channel.times), np.nan), quantity=REGISTER)
        raise DataError(f"{quoted(channel.name)} has too few readings of its register to give power.")
    rises, lengths = np.round(np.diff(counts), 7), np.diff(times)
    watts = rises * (HOUR / lengths)
    jumps = (watts > SPIKE) & (np.median(watts) <= MOST_MEAN) & (rises > 1000)
    if (broken := _in_dips(times, counts) | jumps).any():
        remarks.note(
            f"The register {quoted(channel.name)} resets or jumps, first at "
            f"{shown(times[np.argmax(broken)])} UTC, which leaves "
            f"{counted(int(broken.sum()), 'interval')} unobserved.",
            doubtful=broken.mean() > 0.05,
        )
    watts[broken] = np.nan
    power = Power(
        times=times[:-1], watts=watts, quantity=REGISTER, watt_hours=np.where(broken, np.nan, rises)
    )
    if channel.on_change:
        watts[(np.diff(rows) > 1) | _is_silent(channel, lengths, watts)] = np.nan
        return replace(power, lengths=lengths, hourly_until=_hourly_until(channel))
    watts[lengths > gap_threshold(local_steps(times)[:-1])] = np.nan
    return power


def _in_dips(times: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """The intervals in which a register falls, and any up to its recovery, as when a sum loses a phase."""
    dipped = np.diff(counts) < 0
    for fall in np.flatnonzero(dipped)[:100_000]:
        soon = max(np.searchsorted(times, times[fall] + HOUR), fall + 3)
        dipped[fall : fall + 1 + np.argmax(counts[fall + 1 : soon] >= counts[fall])] = True
    return dipped


def _counting_rows(values: np.ndarray) -> np.ndarray:
    """A register's rows, less the zeros that a logger writes while it has lost its meter."""
    known = np.flatnonzero(~np.isnan(values))
    counts = values[known]
    nonzero = np.flatnonzero(counts != 0)
    dropout = np.zeros(len(counts) + 1, np.int8)
    resumed = np.flatnonzero((np.diff(nonzero) > 1) & (np.diff(counts[nonzero]) >= 0))
    dropout[nonzero[resumed] + 1], dropout[nonzero[resumed + 1]] = 1, -1
    return known[np.cumsum(dropout[:-1]) == 0]
