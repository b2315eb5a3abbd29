"""From users' frames to a trained model of their large loads."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nilmtk_lbm import timeline
from nilmtk_lbm.errors import DataError, suggest
from nilmtk_lbm.home import training as home_training
from nilmtk_lbm.home.model import SOLAR, HomeModel
from nilmtk_lbm.home.solar import DAWN_WATTS
from nilmtk_lbm.home.synthetic import MeteredHome
from nilmtk_lbm.model.household import Household
from nilmtk_lbm.pipeline import everyday
from nilmtk_lbm.pipeline.homes import appliances_in, columns_of, is_mains
from nilmtk_lbm.pipeline.mains import Mains
from nilmtk_lbm.support.arrays import Array
from nilmtk_lbm.support.names import Name
from nilmtk_lbm.support.progress import Progress, reporting


def fit_large_loads(
    frames: Sequence[pd.DataFrame], wanted: Sequence[Name], seed: int, progress: Progress
) -> HomeModel:
    homes = [home for frame in frames if (home := _metered_home(frame, wanted))]
    for name in wanted:
        if not any(everyday.usual_name(name) in home.loads for home in homes):
            raise DataError(
                f"No training home has readings of both 'mains' and the large load {name!r}. "
                f"{suggest(name, appliances_in(frames))}"
            )
    with reporting(progress, "Learning large loads", "steps") as tell:
        return home_training.train(homes, seed, tell=tell)


def _metered_home(frame: pd.DataFrame, wanted: Sequence[Name]) -> MeteredHome | None:
    """The home's hours, if it has mains. Net mains gets its generation back, even if that is not learned."""
    label = next(filter(is_mains, frame.columns), None)
    if label is None:
        return None
    mains = Mains.of(frame[label], Household(3600, ()))
    if not np.isfinite(mains.record.watts).any():
        return None
    stamps, labels, columns = timeline.stamps_of(frame.index), list(frame.columns), columns_of(frame)

    def hourly(column: Name) -> Array:
        solar, what = everyday.is_solar(column), f"The training column {column!r}"
        watts = timeline.watts_of(frame.iloc[:, labels.index(column)], what, net=solar)
        return np.concatenate(mains.grid.days(stamps, _generated(watts) if solar else watts))

    pairs = everyday.pair_up(wanted, columns).items()
    loads = {everyday.usual_name(name): hourly(column) for name, column in pairs}
    arrays = [watts for watts in map(hourly, filter(everyday.is_solar, columns)) if np.isfinite(watts).any()]
    consumed = mains.record.watts
    if arrays:
        generated = np.sum(arrays, axis=0)
        consumed = consumed + generated if _is_net(consumed, generated) else consumed
        loads |= {SOLAR: generated} if SOLAR in loads else {}
    return MeteredHome(
        replace(mains.record, watts=np.where(consumed >= 0, consumed, np.nan)),
        {name: watts for name, watts in loads.items() if np.isfinite(watts).any()},
    )


def _generated(watts: Array) -> Array:
    """Loggers give generation either sign. What has the other is the inverter's standby, or a glitch."""
    seen = watts[np.isfinite(watts)]
    negative = len(seen) and np.percentile(seen, [1, 99]).sum() < 0
    return np.maximum(-watts if negative else watts, 0)


def _is_net(mains: Array, generated: Array) -> bool:
    """Whether hourly mains often exports in the sun, or falls as generation rises.

    Both signs count days or hours, not watts, so a wild reading weighs no more than any other.
    """
    sunny = (generated > DAWN_WATTS) & np.isfinite(mains)
    days, exporting = (len(set(np.flatnonzero(x) // 24)) for x in (sunny, sunny & (mains < -DAWN_WATTS)))
    if exporting >= max(min(days, 3), days / 20, 1):
        return True
    # Set against the same hour a day before, clouds change the generation but not the household's habits.
    rise, change = (watts[24:] - watts[:-24] for watts in (generated, mains))
    hours = np.flatnonzero((np.abs(rise) > DAWN_WATTS) & np.isfinite(change))
    telling = hours[np.argsort(np.abs(rise[hours]))[len(hours) * 3 // 4 :]]
    votes = np.where(change[telling] / rise[telling] < -0.5, 1, -1)
    return bool(votes.sum() > 3 * np.sqrt(len(votes)))
