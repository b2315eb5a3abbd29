"""From a file's channels to a `Meter`, or to a frame of mains and appliances."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from datetime import tzinfo

import numpy as np
import pandas as pd

from nilmtk_lbm.errors import DataError
from nilmtk_lbm.meters.cells import units
from nilmtk_lbm.meters.channel import HOUR, Channel, Readings, index_of, shown
from nilmtk_lbm.meters.flows.meaning import meaning
from nilmtk_lbm.meters.messages import NoReadingsError, Remarks, listed, quoted
from nilmtk_lbm.meters.meter import Meter
from nilmtk_lbm.meters.watts.checks import (
    UnitError,
    check_flow,
    check_size,
    check_unit,
    looks_on_change,
    mean_size,
    note_assumptions,
    warn_of_oddities,
    without_spikes,
)
from nilmtk_lbm.meters.watts.net import coarse_tick, net_watts, on_one_index, past_resolution
from nilmtk_lbm.meters.watts.power import (
    LEAST_MEAN,
    MOST_MEAN,
    Power,
    hourly_rows,
    rises_and_falls,
    to_watts,
    with_registers_found,
)
from nilmtk_lbm.meters.watts.spacing import gap_threshold, held_lengths, in_order, on_shared_clock, usual_step


@dataclass(frozen=True)
class _Converted:
    """Channels in watts, at the same times."""

    channels: list[Channel]
    powers: list[Power]
    times: np.ndarray
    parts: list[np.ndarray]

    @classmethod
    def of(cls, channels: list[Channel], remarks: Remarks) -> "_Converted":
        channels = with_registers_found(channels)
        for channel in channels:
            check_unit(channel)
        powers = [to_watts(channel, remarks) for channel in channels]
        return cls(channels, powers, *on_one_index(powers))

    def net(self) -> np.ndarray:
        pairs = [(part, c) for part, c in zip(self.parts, self.channels, strict=True) if c.sign]
        return net_watts([part for part, _ in pairs], [channel for _, channel in pairs])

    def checked(self, net: np.ndarray, remarks: Remarks) -> np.ndarray:
        drawn = [channel for channel in self.channels if channel.sign > 0]
        name = " + ".join(channel.name for channel in drawn)
        check_flow(net, name, has_export=any(channel.sign < 0 for channel in self.channels))
        check_size(net, name, drawn[0].unit, is_mains=True)
        return without_spikes(net, name, remarks)

    def mains(self, zone: tzinfo, remarks: Remarks) -> tuple[np.ndarray, np.ndarray]:
        """The times and the net watts of the mains, averaged if its resolution needs it."""
        times, watts = self.times, self.net()
        if tick := coarse_tick(watts, self.powers):
            if self.channels[0].on_change:  # a grid as slow as its ticks would blur the hours
                times, parts = on_one_index(self.powers, by_minute=True)
                watts = replace(self, parts=parts).net()
            times, watts = past_resolution(times, watts, tick, zone, remarks)
        return times, self.checked(watts, remarks)


def build_meter(readings: Readings, source: str, remarks: Remarks) -> Meter:
    channels, zone = _prepared(readings.channels, remarks), readings.zone
    with _advising_units(channels):
        found = _Converted.of(channels, remarks)
        times, watts = found.mains(zone, remarks)
    observed = np.flatnonzero(~np.isnan(watts))
    if len(observed) < 2:
        raise DataError("It has fewer than two usable readings.")
    seen, within = times[observed], slice(observed[0], observed[-1] + 1)
    sparse = len(seen) < 0.6 * len(watts[within])  # then its empty rows are another sensor's, and no gaps
    lengths = held_lengths(seen) if sparse else held_lengths(times)[observed]
    ends, before = seen + lengths, np.flatnonzero(np.diff(seen) > gap_threshold(lengths[:-1]))
    note_assumptions(found.channels, found.powers, remarks)
    warn_of_oddities(seen, watts[observed], zone, remarks)
    if looks_on_change(channels[0], len(before)):
        remarks.warn("It has many gaps and no value repeats. If rows come only on change, add --on-change.")
    return Meter(
        watts=pd.Series(watts[within], index_of(times[within], zone), name="mains", copy=False),
        source=source,
        columns=tuple(channel.name for channel in channels),
        exported=tuple(channel.name for channel in channels if channel.sign < 0),
        unit=" and ".join(dict.fromkeys(channel.unit or "W" for channel in channels)),
        quantity=" and ".join(dict.fromkeys(power.quantity for power in found.powers)),
        timezone=str(zone),
        span=tuple(index_of(np.array([seen[0], ends[-1]]), zone)),
        step=pd.Timedelta(microseconds=usual_step(seen)),
        gaps=pd.IntervalIndex.from_arrays(
            index_of(ends[before], zone), index_of(seen[before + 1], zone), "left"
        ),
        notes=tuple(remarks.notes),
        warnings=tuple(remarks.warnings),
    )


def build_home(readings: Readings, remarks: Remarks) -> pd.DataFrame:
    channels = [_without_statistics(channel, remarks) for channel in _prepared(readings.channels, remarks)]
    _check_bare_kilowatts(channels)
    frame = {}
    with _advising_units(channels):
        found = _Converted.of(channels, remarks)
        if any(channel.sign for channel in channels):
            frame["mains"] = found.checked(found.net(), remarks)
        for channel, watts in zip(channels, found.parts, strict=True):
            if not channel.sign:
                check_size(watts, channel.name, channel.unit, is_mains=False)
                name = units.without_unit(channel.name)
                name = channel.name if name in frame or name == "mains" else name
                frame[name if name not in frame else f"{name} (submeter)"] = without_spikes(
                    watts, name, remarks
                )
    largest = max(float(np.nanmax(watts, initial=0)) for watts in frame.values())
    if largest < LEAST_MEAN and any(channel.unit is None for channel in channels):
        raise DataError(
            f"Read in watts, no reading is above {largest:g} W. Give the unit, such as --unit kW."
        )
    for channel, power in zip(channels, found.powers, strict=True):
        if channel.sign > 0 and (tick := coarse_tick(frame["mains"], [power])):
            remarks.warn(
                f"{quoted(channel.name)} counts {tick:g} Wh at a time, which looks like bursts of use."
            )
    note_assumptions(found.channels, found.powers, remarks)
    home = pd.DataFrame(frame, index_of(found.times, readings.zone))
    home.attrs.update(notes=tuple(remarks.notes), warnings=tuple(remarks.warnings))
    return home


def _prepared(channels: list[Channel], remarks: Remarks) -> list[Channel]:
    """The channels that have readings, each in order of time."""
    filled = [in_order(channel, remarks) for channel in channels if not np.isnan(channel.values).all()]
    if not filled or (all(c.sign for c in channels) and not any(c.sign > 0 for c in filled)):
        raise NoReadingsError(f"{quoted(channels[0].name)} has no readings. Export it again.")
    if all(len(channel.times) < 2 for channel in filled):
        raise DataError(f"{quoted(filled[0].name)} has readings at one time only. Export a longer span.")
    filled = [channel for channel in on_shared_clock(filled) if len(channel.times) > 1]
    names = {channel.name for channel in filled}
    if empty := [channel.name for channel in channels if channel.name not in names]:
        remarks.note(f"Left out, as empty: {listed(empty)}.")
    return filled


def _without_statistics(channel: Channel, remarks: Remarks) -> Channel:
    """Hourly means would blur the runs that training learns from."""
    if count := hourly_rows(channel):
        remarks.note(
            f"{quoted(channel.name)} has only hourly statistics before {shown(channel.times[count])} UTC; "
            f"those {count:,} rows are left out."
        )
    return replace(channel, times=channel.times[count:], values=channel.values[count:])


def _check_bare_kilowatts(channels: list[Channel]) -> None:
    """Small numbers without a unit, beside columns in kW, are in doubt."""
    stated = {channel.unit for channel in channels} - {None, "W", "VA"}
    for channel in channels:
        if stated and channel.unit is None and 0 < np.nanmax(channel.values, initial=0) < LEAST_MEAN:
            raise DataError(
                f"{quoted(channel.name)} has no unit, while other columns are in {min(map(str, stated))}. "
                "Put a unit in every column's name, or give one for all with --unit."
            )


@contextmanager
def _advising_units(channels: list[Channel]) -> Iterator[None]:
    """Complete a complaint about the unit with those that were tried and make the mains a home's."""
    try:
        yield
    except UnitError as error:
        mains = [channel for channel in channels if channel.sign] or [replace(channels[0], sign=1)]
        fitting = []
        for unit in _possible_units(mains):
            with suppress(DataError):
                mean = mean_size(_Converted.of([replace(c, unit=unit) for c in mains], Remarks()).net())
                if LEAST_MEAN <= mean <= MOST_MEAN:
                    fitting.append(f"--unit {unit} (a mean of about {mean:,.0f} W)")
        remedy = f"Give {' or '.join(fitting)}." if fitting else "Check that it is the home's electricity."
        raise DataError(f"{error} {remedy}") from None


def _possible_units(channels: list[Channel]) -> tuple[str, ...]:
    changes = np.array([rises_and_falls(channel.values) for channel in channels])
    rises, falls = changes[changes[:, 0].argmax()]
    measure = meaning(channels[0].name).measure
    daily = usual_step(channels[0].times) > 2 * HOUR
    if channels[0].cumulative or (rises and falls <= rises / 25) or measure == "energy" or daily:
        return "kWh", "Wh"
    return ("W", "kW") if measure == "power" else ("W", "kW", "Wh", "kWh")
