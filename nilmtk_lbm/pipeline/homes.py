"""From users' training frames to the arrays that training takes."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from nilmtk_lbm import limits, timeline
from nilmtk_lbm.errors import DataError, suggest, warn
from nilmtk_lbm.pipeline import sizes
from nilmtk_lbm.submeters import Home, without_dead_plugs
from nilmtk_lbm.support import names
from nilmtk_lbm.support.checks import name_list
from nilmtk_lbm.support.names import Name

MAINS = "mains"


def frames_of(homes: Any) -> list[pd.DataFrame]:
    """A list of homes; one frame alone is one home."""
    frames = [homes] if isinstance(homes, pd.DataFrame) or not hasattr(homes, "__iter__") else list(homes)
    if not frames or not all(isinstance(frame, pd.DataFrame) for frame in frames):
        raise DataError(
            "Training needs a list of DataFrames, one per home, each with a DatetimeIndex, a column of "
            "watts per appliance and, if it was measured, 'mains'."
        )
    return frames


def is_mains(label: Any) -> bool:
    return isinstance(label, str) and label.strip().casefold() == MAINS


def columns_of(frame: pd.DataFrame) -> list[Name]:
    labels = [label for label in frame.columns if not is_mains(label)]
    return list(name_list(labels)) if labels else []


def appliances_in(frames: Sequence[pd.DataFrame]) -> list[Name]:
    """Every appliance column, in order of first appearance."""
    found = list(dict.fromkeys(name for frame in frames for name in columns_of(frame)))
    if not found:
        raise DataError("The training data has no appliance. Give each a column of watts beside 'mains'.")
    return list(name_list(found))


def to_home(frame: pd.DataFrame, appliances: Sequence[Name], period: int) -> Home:
    """The home's days that have any reading, for those of `appliances` that it metered."""
    stamps = timeline.stamps_of(frame.index, "The training data")
    grid = timeline.Grid.covering(stamps, getattr(frame.index, "tz", None), period)
    labels = list(frame.columns)

    def days(label: Any) -> list[Any]:
        what = f"The training column {label!r}"
        watts = timeline.watts_of(frame.iloc[:, labels.index(label)], what)
        if np.isfinite(watts).any():
            timeline.check_rate(timeline.measured(stamps, watts), period, what)
        found, resolution = grid.resampled(stamps, watts)
        seen = np.array([np.isfinite(day).any() for day in found], dtype=bool)
        coarse = (resolution > limits.MAX_COARSENESS * period) & seen
        if coarse.any():
            warn(
                f"{what} changes only every {resolution[coarse].min():,} s or less often on {coarse.sum()} "
                f"of its days. That is too coarse for steps of {period} s, so they are left out."
            )
        return [day + np.nan if left_out else day for day, left_out in zip(found, coarse, strict=True)]

    columns = names.pair_up(appliances, columns_of(frame))
    sizes.check_span(grid, len(columns))
    metered = {name: days(column) for name, column in columns.items()}
    label = next(filter(is_mains, labels), None)
    mains = grid.days(stamps[:0], np.empty(0)) if label is None else days(label)
    kept = [d for d in range(len(mains)) if any(np.isfinite(x[d]).any() for x in (mains, *metered.values()))]
    return Home([mains[d] for d in kept], {name: [x[d] for d in kept] for name, x in metered.items()})


def to_homes(
    frames: Sequence[pd.DataFrame], wanted: Sequence[Name] | None, period: int
) -> tuple[list[Home], list[Name]]:
    """Homes and their appliances: those `wanted`, synonyms included, or else every column as it is named."""
    appliances = list(wanted or appliances_in(frames))
    homes = [to_home(frame, wanted or columns_of(frame), period) for frame in frames]
    for name in appliances:
        if not any(np.isfinite(day).any() for home in homes for day in home.appliances.get(name, [])):
            raise DataError(f"{name!r} has no readings in {_windows(frames)}. {_remedy(name, frames)}")
    # A plug that is dead in every home stays, so that its appliance is reported as never switching on.
    working = {name for home in homes for name in without_dead_plugs(home).appliances}
    return [without_dead_plugs(home, keep=set(appliances) - working) for home in homes], appliances


def _windows(frames: Sequence[pd.DataFrame]) -> str:
    spans = [f"{frame.index.min()} to {frame.index.max()}" for frame in frames if len(frame)]
    more = f" and {len(spans) - 3} more" if len(spans) > 3 else ""
    return f"the training data ({'; '.join(spans[:3]) or 'which is empty'}{more})"


def _remedy(name: Name, frames: Sequence[pd.DataFrame]) -> str:
    known = appliances_in(frames)
    return (
        "Leave it out, or choose a window in which it was metered." if name in known else suggest(name, known)
    )
