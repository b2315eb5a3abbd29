"""Taking a metered home apart: each appliance's runs, and the load that no submeter explains."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nilmtk_lbm.lbm.chain import CYCLING_SHARE
from nilmtk_lbm.submeters import Home, Usage
from nilmtk_lbm.support.arrays import Array, bridged, stretches
from nilmtk_lbm.support.names import Name

PAUSE_SECONDS = 600  # a shorter pause does not end a run


@dataclass(frozen=True, eq=False)
class LabelledDay:
    """A day of mains, and each appliance's watts above standby; NaN or absent where that is not known."""

    mains: Array
    truth: dict[Name, Array]

    @property
    def metered(self) -> list[Name]:
        """The appliances that are known for nearly all of the day."""
        return [name for name, load in self.truth.items() if np.isfinite(load).mean() > 0.9]


@dataclass(frozen=True, eq=False)
class Recording:
    """What one real machine drew, in watts above standby."""

    pieces: list[Array]  # runs, or whole days for an appliance that cycles
    rate: float  # runs a day; 0 if the pieces are days
    full_watts: float  # of its heater or compressor
    gain: float  # how much the mains rises for each watt on the submeter

    @property
    def sustained(self) -> bool:
        """Whether some run fills a step. If none does, `full_watts` is too low."""
        return max(map(len, self.pieces)) > 2

    @property
    def cycles(self) -> bool:
        return not self.rate


def recording_of(usage: Usage, period: int, gain: float = 1.0) -> Recording | None:
    """None if the machine never ran."""
    on = sum(int((day > 0).sum()) for day in usage.days)
    if not on:
        return None
    if on > CYCLING_SHARE * usage.steps:
        days = [day[np.isfinite(day)] for day in usage.days]
        longest, readings = max(map(len, days)), np.concatenate(days)
        watts = float(np.median(readings[readings > 0]))
        return Recording([day for day in days if len(day) > longest / 2], 0, watts, gain)
    runs = [day[a:b] for day in map(np.nan_to_num, usage.days) for a, b in run_bounds(day, period)]
    watts = float(np.quantile([run.max() for run in runs], 0.9))
    return Recording(runs, len(runs) * (86400 // period) / usage.steps, watts, gain)


def run_bounds(watts: Array, period: int) -> list[tuple[int, int]]:
    """Where each run begins, and the step after it ends. A run may hold short pauses."""
    start, end = stretches(watts > 0)
    if not len(start):
        return []
    apart = (start[1:] - end[:-1]) * period > PAUSE_SECONDS
    return list(zip(start[np.append(True, apart)], end[np.append(apart, True)], strict=True))


def real_days(home: Home, usage: Mapping[Name, Usage]) -> list[LabelledDay]:
    """The home's days as they were, where it has mains for a good part of them."""
    days = []
    for d, mains in enumerate(home.mains):
        present = np.flatnonzero(np.isfinite(mains))
        if len(present) > len(mains) / 4:
            span = slice(present[0], present[-1] + 1)
            days.append(LabelledDay(mains[span], {name: own.days[d][span] for name, own in usage.items()}))
    return days


def meter_gain(mains: Sequence[Array], appliance: Sequence[Array]) -> float:
    """The median ratio of the mains' change to the submeter's, over the submeter's large changes.

    Meters disagree, above all where the mains measures apparent power.
    """
    whole, own = (series[3:] - series[:-3] for series in (np.concatenate(mains), np.concatenate(appliance)))
    changed = np.isfinite(whole + own) & (own != 0)
    if changed.sum() < 16:
        return 1.0
    whole, own = whole[changed], own[changed]
    large = np.abs(own) > 0.5 * np.quantile(np.abs(own), 0.9)
    return float(np.clip(np.median(whole[large] / own[large]), 0.5, 1.6))


def unexplained_load(day: LabelledDay, gains: Mapping[Name, float]) -> Array:
    """Mains without the appliances. Taking a big one out leaves its outline, which is bridged over."""
    removed = sum((gains[n] * np.nan_to_num(load) for n, load in day.truth.items()), np.zeros(len(day.mains)))
    rest = bridged(day.mains - removed)
    disturbed = (removed > 500) | (np.abs(np.diff(removed, prepend=removed[0])) > 200)
    if not disturbed.all():
        smooth = bridged(np.where(disturbed, np.nan, rest))
        rest = np.where(rest - smooth < 0.3 * removed + 100, smooth, rest)
    return np.maximum(rest, 0)
