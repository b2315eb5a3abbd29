"""Which way each flow of the mains runs: by its name, checked against its readings."""

from dataclasses import replace

import numpy as np

from nilmtk_lbm.meters.channel import Channel
from nilmtk_lbm.meters.flows.meaning import meaning
from nilmtk_lbm.meters.messages import Remarks, listed


def with_directions(channels: list[Channel], remarks: Remarks, *, by_user: bool) -> list[Channel]:
    """Give export the sign -1. Channels of sign 0 are not in the mains, but one may turn out to belong."""
    mains = [channel for channel in channels if channel.sign]
    drawn = [channel for channel in mains if not meaning(channel.name).is_export]
    exported = [channel for channel in mains if meaning(channel.name).is_export]
    spare = [channel for channel in channels if not channel.sign]
    if mains and not drawn:
        remarks.warn(f"{listed(_names(mains))} is named as export, but is read as what the home draws.")
    if not drawn:
        return channels
    if exported and not by_user and _needs_no_export(drawn, exported, spare):
        remarks.note(
            f"{listed(_names(drawn))} is whole without {listed(_names(exported))}, which is left out."
        )
        exported = []
    elif not exported and not any(map(_is_signed, drawn)):
        exported = _overlooked_export(drawn, spare, remarks, by_user)
    signs = dict.fromkeys(_names(drawn), 1) | dict.fromkeys(_names(exported), -1)
    return [_directed(channel, signs.get(channel.name, 0)) for channel in channels]


def _directed(channel: Channel, sign: int) -> Channel:
    written_negative = sign < 0 and not (channel.values > 0).any()
    values = -channel.values if written_negative else channel.values
    return replace(
        channel, values=values, sign=sign, may_pause=sign < 0 or bool(meaning(channel.name).tariff)
    )


def _needs_no_export(drawn: list[Channel], exported: list[Channel], spare: list[Channel]) -> bool:
    """Whether what is drawn is the net already, or is all that the home uses, whatever its panels give."""
    if any(map(_is_signed, drawn)) and not meaning(drawn[0].name).says("import"):
        return True
    has_panels = any(meaning(channel.name).is_generation for channel in spare)
    return (
        has_panels and not meaning(drawn[0].name).says("import") and _idle_at_peaks(drawn, exported[0]) < 0.1
    )


def _overlooked_export(
    drawn: list[Channel], spare: list[Channel], remarks: Remarks, by_user: bool
) -> list[Channel]:
    """Generation that is really export. Any other sign of export that is left out gets a warning."""
    names = _names(drawn)
    left_out = [c for c in spare if meaning(c.name).is_export and (_amounts(c)[1] != 0).any()]
    made = [c for c in spare if meaning(c.name).is_generation and _idle_at_peaks(drawn, c) > 0.5]
    if left_out:
        remarks.warn(
            f"Only imports are read, since {listed(_names(left_out))} is left out, so use that solar panels "
            f"cover is hidden. Give --column {' + '.join(names + _names(left_out))!r} for the net."
        )
    elif made and (by_user or (meaning(names[0]).says("import") and meaning(made[0].name).says("panels"))):
        remarks.warn(f"{listed(names)} holds only imports, so use that solar panels cover is hidden.")
    elif made:
        remarks.warn(
            f"{listed(_names(made))} is taken as export, since nothing is drawn at its peaks. If it is all "
            "that the panels make, the home's use by day is understated."
        )
        return made
    return []


def _idle_at_peaks(drawn: list[Channel], other: Channel) -> float:
    """The share of another flow's peaks at which nothing is drawn; NaN if that is not known."""
    times, amounts = _amounts(other)
    if not (amounts := np.abs(amounts)).any():
        return np.nan
    peaks = times[amounts >= np.quantile(amounts[amounts > 0], 0.75)]
    flows = [_amounts(channel) for channel in drawn]
    seen = np.isin(peaks, np.concatenate([times for times, _ in flows]))
    busy = np.isin(peaks, np.concatenate([times[amounts > 0] for times, amounts in flows]))
    return 1 - busy.sum() / seen.sum() if seen.any() else np.nan


def _amounts(channel: Channel) -> tuple[np.ndarray, np.ndarray]:
    """The times of a channel's readings, in order, and what flowed at each: for a register, its rise."""
    known = np.flatnonzero(~np.isnan(channel.values))
    known = known[np.argsort(channel.times[known], kind="stable")]
    times, values = channel.times[known], channel.values[known]
    rises = np.diff(values)
    if np.count_nonzero(rises < 0) <= np.count_nonzero(rises > 0) / 8:
        return times[:-1], rises.clip(0)
    return times, values


def _is_signed(channel: Channel) -> bool:
    return bool(np.mean(channel.values < 0) > 0.01)


def _names(channels: list[Channel]) -> list[str]:
    return [channel.name for channel in channels]
