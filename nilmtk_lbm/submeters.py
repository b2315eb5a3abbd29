"""From one home's submeter to what the appliance did: standby taken off, dead stretches left out."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from nilmtk_lbm.support import names
from nilmtk_lbm.support.arrays import Array, stretches
from nilmtk_lbm.support.names import Name

ON_WATTS = 20.0
# These draw kilowatts for minutes; a few tens of watts is a lamp, or the tail of an averaged step.
BRIEF_AND_HEAVY = ("kettle", "microwave", "toaster")
BRIEF_AND_HEAVY_ON_WATTS = 100.0
# If the plug of one of these only ever shows a few watts, that is its display, and it was not used.
NEVER_FAINT = (*BRIEF_AND_HEAVY, "washing machine", "dish washer", "tumble dryer")
DEAD_FRIDGE_HOURS = 8


@dataclass(frozen=True, eq=False)
class Home:
    """A home's readings in watts, an array per local day, NaN where not measured. All share their days."""

    mains: Sequence[Array]
    appliances: Mapping[Name, Sequence[Array]]


@dataclass(frozen=True, eq=False)
class Usage:
    """One appliance in one home."""

    days: list[Array]  # watts above that day's standby; 0 where off, NaN where not measured
    standby: float
    on_watts: float

    @property
    def steps(self) -> int:
        return sum(int(np.isfinite(day).sum()) for day in self.days)


def without_dead_plugs(home: Home, keep: Collection[Name] = ()) -> Home:
    """The home without any fridge whose plug never reads as much as a running one draws."""
    working = {
        name: days
        for name, days in home.appliances.items()
        if name in keep or not names.is_a(name, "fridge") or any((day > ON_WATTS).any() for day in days)
    }
    return Home(home.mains, working)


def usage_of(name: Name, days: Sequence[Array], step_hours: float) -> Usage | None:
    """None if nothing was measured."""
    measured = [day[np.isfinite(day)] for day in days]
    if not any(len(day) for day in measured):
        return None
    peak = max(day.max() for day in measured if len(day))
    levels = _standby_levels(measured, peak)
    usual = BRIEF_AND_HEAVY_ON_WATTS if names.is_a(name, *BRIEF_AND_HEAVY) else ON_WATTS
    swing = peak - np.nanmin(levels)
    faint = swing <= 2 * ON_WATTS and not names.is_a(name, *NEVER_FAINT)  # a lamp or a radio
    on_watts = max(swing / 2, 3.0) if faint else usual
    above = [
        np.where(day - level <= on_watts, 0, day - level) for day, level in zip(days, levels, strict=True)
    ]
    if names.is_a(name, "fridge") and any((day > 0).any() for day in above):
        above = [_without_dead_stretches(day, step_hours) for day in above]
    idle = np.concatenate([day[used == 0] for day, used in zip(days, above, strict=True)])
    return Usage(above, float(np.median(idle)) if len(idle) else 0.0, float(on_watts))


def _standby_levels(days: list[Array], peak: float) -> Array:
    """Each day's floor, since plugs drift; but a floor near the running power means a day spent on."""
    floors = np.array([np.quantile(day, 0.05) if len(day) else np.nan for day in days])
    lowest = np.nanquantile(floors, 0.1)
    running = np.quantile(np.concatenate(days), 0.9)
    drifting = floors - lowest <= max(min(0.05 * peak, 60), min(0.25 * running, ON_WATTS))
    return np.where(drifting, floors, lowest)


def _without_dead_stretches(day: Array, step_hours: float) -> Array:
    """A fridge that rests for many hours has a dead plug."""
    day = day.copy()
    for start, end in zip(*stretches(~(day > 0)), strict=True):
        if (end - start) * step_hours >= DEAD_FRIDGE_HOURS:
            day[start:end] = np.nan
    return day
