"""Which way each flow of the mains runs: by its name, checked against its readings."""

from dataclasses import replace

import numpy as np

from nilmtk_lbm.meters.channel import Channel
from nilmtk_lbm.meters.flows.meaning import meaning
from nilmtk_lbm.meters.messages import Remarks, listed, quoted


def with_directions(channels: list[Channel], remarks: Remarks, *, by_user: bool) -> list[Channel]:
    """The channels of the mains, export with the sign -1. One that comes with 0 may turn out to belong."""
    mains = [channel for channel in channels if channel.sign]
    exported = [channel for channel in mains if channel.sign < 0 or meaning(channel.name).is_export]
    drawn = [channel for channel in mains if channel.name not in _names(exported)]
    spare = [channel for channel in channels if not channel.sign]
    if mains and not drawn:
        remarks.warn(f"{listed(_names(mains))} is named as export, but is read as what the home draws.")
    if not drawn:
        return mains
    if exported and not by_user and _needs_no_export(drawn, exported, spare):
        remarks.note(
            f"{listed(_names(drawn))} is whole without {listed(_names(exported))}, which is left out."
        )
        exported = []
    elif not exported and not any(map(_is_signed, drawn)):
        _warn_of_export_left_out(drawn, spare, remarks)
        exported = _export_by_another_name(drawn, spare, remarks, by_user)
    if not by_user:
        drawn += _tariffs_by_another_name(drawn, spare, remarks)
    return [_directed(channel, 1) for channel in drawn] + [_directed(channel, -1) for channel in exported]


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


def _warn_of_export_left_out(drawn: list[Channel], spare: list[Channel], remarks: Remarks) -> None:
    if left_out := [c.name for c in spare if meaning(c.name).is_export and _amounts(c)[1].any()]:
        remarks.warn(
            f"Only imports are read, since {listed(left_out)} is left out, so use that solar panels cover "
            f"is hidden. Give --column {' + '.join(_names(drawn) + left_out)!r} for the net."
        )


def _export_by_another_name(
    drawn: list[Channel], spare: list[Channel], remarks: Remarks, by_user: bool
) -> list[Channel]:
    """Flows that peak while nothing is drawn. But "solar" beside "import" is the panels' whole yield."""
    unnamed = [c for c in spare if not meaning(c.name).says("export", "import", "use", "tariff")]
    if not any(_idle_at_peaks(drawn, channel) > 0.5 for channel in unnamed):
        return []
    if by_user or (meaning(drawn[0].name).says("import") and meaning(unnamed[0].name).says("panels")):
        remarks.warn(f"{listed(_names(drawn))} holds only imports, so use that solar panels cover is hidden.")
        return []
    remarks.warn(
        f"{listed(_names(unnamed))} is taken as export, since nothing is drawn at its peaks. If it is "
        "anything else, the home's use at those times is understated."
    )
    return unnamed


def _tariffs_by_another_name(drawn: list[Channel], spare: list[Channel], remarks: Remarks) -> list[Channel]:
    """Imports that take turns with those that were chosen. A flow of unknown name that does is doubted."""
    alike = [c for c in spare if meaning(c.name).says("import", "use", "tariff")]
    alike = [c for c in alike if _idle_at_peaks(drawn, c) > 0.9 and _idle_at_peaks([c], drawn[0]) > 0.9]
    if not spare:
        return []
    covered = np.concatenate([_amounts(channel)[0] for channel in drawn + alike])
    for channel in spare:
        times = _amounts(channel)[0]
        if (
            not channel.on_change
            and not meaning(channel.name).kinds
            and np.isin(times, covered).sum() < len(times) / 10
        ):
            remarks.warn(f"{quoted(channel.name)} has readings where the mains has none, and is left out.")
    if alike:
        remarks.note(f"{listed(_names(alike))} takes turns with the mains, so it is added as a tariff.")
    return alike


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
