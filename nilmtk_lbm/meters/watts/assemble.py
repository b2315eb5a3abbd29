"""From a file's channels to a `Meter`, or to a frame of mains and appliances."""

from dataclasses import replace

import numpy as np
import pandas as pd

from nilmtk_lbm.errors import DataError
from nilmtk_lbm.meters.cells import units
from nilmtk_lbm.meters.channel import MINUTE, Channel, Readings, index_of
from nilmtk_lbm.meters.flows.names import find_names, named_mains
from nilmtk_lbm.meters.messages import counted, listed, quoted
from nilmtk_lbm.meters.meter import Meter
from nilmtk_lbm.meters.options import ReadOptions
from nilmtk_lbm.meters.watts import power
from nilmtk_lbm.meters.watts.spacing import gap_threshold, in_order, usual_step


def build_meter(readings: Readings, source: str, notes: list[str]) -> Meter:
    channels = [_ordered(channel, notes) for channel in readings.channels]
    powers = [power.to_watts(channel, notes, is_mains=True) for channel in channels]
    times, parts = power.on_one_index(powers)
    watts = _mains(parts, channels, notes)
    if readings.exported and any((channel.values > 0).any() for channel in readings.exported):
        returned = [power.to_watts(in_order(c, []), [], is_mains=True).watts for c in readings.exported]
        if all(len(part) == len(watts) for part in returned):
            watts = np.where((watts == 0) & (sum(returned) > 0), -sum(returned), watts)
    observed = np.flatnonzero(~np.isnan(watts))
    if len(observed) < 2:
        raise DataError("It has fewer than two usable readings.")
    times, watts = times[observed[0] : observed[-1] + 1], watts[observed[0] : observed[-1] + 1]
    seen = times if len(observed) == len(times) else times[~np.isnan(watts)]
    step = usual_step(seen)
    before = np.flatnonzero(np.diff(seen) > gap_threshold(step))
    zone = readings.zone
    _note_assumptions(channels, powers, notes)
    _note_oddities(watts, len(before), notes)
    return Meter(
        watts=pd.Series(watts, index_of(times, zone), name="mains", copy=False),
        source=source,
        columns=tuple(channel.name for channel in channels),
        unit=" and ".join(dict.fromkeys(part.unit for part in powers)),
        quantity=" and ".join(dict.fromkeys(part.quantity for part in powers)),
        timezone=str(zone),
        span=tuple(index_of(np.array([times[0], times[-1] + step]), zone)),
        step=pd.Timedelta(microseconds=step),
        gaps=pd.IntervalIndex.from_arrays(
            index_of(seen[before] + step, zone), index_of(seen[before + 1], zone), closed="left"
        ),
        notes=tuple(dict.fromkeys(notes)),
    )


def build_home(readings: Readings, options: ReadOptions, notes: list[str]) -> pd.DataFrame:
    names = [channel.name for channel in readings.channels]
    mains = find_names(options.column, names) or named_mains(names)
    empty = [channel.name for channel in readings.channels if np.count_nonzero(~np.isnan(channel.values)) < 2]
    if empty and len(empty) < len(names):
        notes.append(f"Left out, as empty: {listed(empty)}.")
        readings = replace(readings, channels=[c for c in readings.channels if c.name not in empty])
    channels = _sharing_units([_ordered(channel, notes) for channel in readings.channels], mains)
    powers = [power.to_watts(channel, notes, is_mains=channel.name in mains) for channel in channels]
    times, parts = power.on_one_index(powers)
    frame = {}
    if phases := [index for index, channel in enumerate(channels) if channel.name in mains]:
        frame["mains"] = _mains([parts[i] for i in phases], [channels[i] for i in phases], notes)
    for channel, watts in zip(channels, parts, strict=True):
        if channel.name not in mains:
            power.check_size(watts, channel, is_mains=False)
            name = units.without_unit(channel.name)
            name = channel.name if name in frame or name == "mains" else name
            frame[name if name not in frame else f"{name} (submeter)"] = power.without_spikes(
                watts, name, notes
            )
    largest = max(float(np.nanmax(watts, initial=0)) for watts in frame.values())
    if largest < 20 and any(channel.unit is None for channel in channels):
        raise DataError(
            f"Read in watts, no reading is above {largest:g} W. Give the unit, such as --unit kW."
        )
    _note_assumptions(channels, powers, notes)
    home = pd.DataFrame(frame, index_of(times, readings.zone))
    home.attrs["notes"] = tuple(dict.fromkeys(notes))
    return home


def _ordered(channel: Channel, notes: list[str]) -> Channel:
    if np.isnan(channel.values).all():
        raise DataError(f"{quoted(channel.name)} has no readings. Choose another column with --column.")
    channel = in_order(channel, notes)
    if len(channel.times) < 2:
        raise DataError(
            f"{quoted(channel.name)} has readings at one time only. Check its times (--time-column)."
        )
    return channel


def _sharing_units(channels: list[Channel], mains: list[str]) -> list[Channel]:
    """Small numbers without a unit, beside columns in kW, are in doubt."""
    stated = {channel.unit for channel in channels} - {None, "W", "VA"}
    for channel in channels:
        if stated and channel.unit is None and 0 < np.nanmax(channel.values) < 20:
            raise DataError(
                f"{quoted(channel.name)} has no unit, while other columns are in {min(map(str, stated))}. "
                "Put a unit in every column's name, or give one for all with --unit."
            )
    return [channel if channel.name in mains else power.as_submeter(channel) for channel in channels]


def _mains(parts: list[np.ndarray], channels: list[Channel], notes: list[str]) -> np.ndarray:
    """The sum of the phases, which is unobserved wherever one of them is."""
    total = sum(parts[1:], parts[0])
    name = " + ".join(channel.name for channel in channels)
    power.check_size(total, replace(channels[0], name=name), is_mains=True)
    return power.without_spikes(total, name, notes)


def _note_assumptions(channels: list[Channel], powers: list[power.Power], notes: list[str]) -> None:
    if any(channel.unit is None for channel in channels):
        notes.append("The file gives no unit, so watts are assumed; --unit gives another.")
    for channel, part in zip(channels, powers, strict=True):
        if channel.unit_from == "title":
            notes.append(f"The unit, {channel.unit}, is taken from the title lines; --unit gives another.")
        if channel.unit in ("VA", "kVA") and channel.unit_from != "data set":
            notes.append("Apparent power is taken as watts.")
        if part.lengths is not None:
            notes.append(
                "Rows come only on change, so each holds until the next and is weighted by its time."
            )
            if (apart := usual_step(part.times) / MINUTE) > 5 and channel is channels[0]:
                notes.append(
                    f"Rows are usually {apart:,.0f} minutes apart, which would hide any shorter use."
                )
        elif channel.stamped_at_end and part.quantity != "cumulative register":
            notes.append("Each time is taken as the end of its interval; --stamps start changes that.")
        elif part.quantity == "energy per interval":
            notes.append("Each time is taken as the start of its interval; --stamps end changes that.")


def _note_oddities(watts: np.ndarray, gaps: int, notes: list[str]) -> None:
    if negative := int((watts < 0).sum()):
        notes.append(
            f"Negative power (solar export?) in {counted(negative, 'reading')} counts as unobserved."
        )
    if (
        gaps > max(10, len(watts) / 20)
        and not np.isnan(watts).any()
        and np.mean(watts[1:] == watts[:-1]) < 0.002
    ):
        notes.append("It has many gaps and no value repeats. If rows come only on change, add --on-change.")
