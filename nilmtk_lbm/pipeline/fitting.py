"""From users' frames and parameters to a trained `Household`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nilmtk_lbm import limits, timeline
from nilmtk_lbm.errors import DataError, ParameterError, suggest, warn
from nilmtk_lbm.home import training as home_training
from nilmtk_lbm.home.model import ALWAYS_ON, SOLAR, HomeModel
from nilmtk_lbm.home.solar import DAWN_WATTS
from nilmtk_lbm.home.synthetic import MeteredHome
from nilmtk_lbm.model.household import Household
from nilmtk_lbm.model.settings import Settings, TrainingSettings
from nilmtk_lbm.pipeline import everyday, selection, sizes
from nilmtk_lbm.pipeline.homes import appliances_in, columns_of, is_mains, to_homes
from nilmtk_lbm.pipeline.mains import Mains
from nilmtk_lbm.pipeline.prior import PopulationPrior
from nilmtk_lbm.support.arrays import Array
from nilmtk_lbm.support.names import Name
from nilmtk_lbm.support.progress import Progress, reporting
from nilmtk_lbm.support.threads import Mapper
from nilmtk_lbm.training.fitting import fit_household


def trained(
    frames: Sequence[pd.DataFrame],
    settings: Settings,
    training: TrainingSettings,
    prior: PopulationPrior | None,
) -> Household:
    """Chains for the appliances, and a model of any columns that are named as large loads."""
    large, wanted = training.large_loads or (), settings.appliances
    if large:
        _check_large(large)
        wanted = _chained(wanted or appliances_in(frames), large)
        if settings.preset == "paper" and not wanted:
            raise ParameterError(selection.NO_PAPER)
        if ALWAYS_ON in [*wanted, *large]:
            raise ParameterError(
                f"{ALWAYS_ON!r} is worked out from the mains. Leave that column out, or rename it."
            )
    household = Household(training.sample_period, ())
    if wanted or not large:
        states = training.states(list(wanted or appliances_in(frames)))
        sizes.check_day(list(states.values()), training.sample_period)
        fine = [_without_coarse_mains(frame, training.sample_period) for frame in frames] if large else frames
        homes, appliances = to_homes(fine, wanted, training.sample_period)
        mapper = Mapper(settings.n_jobs or -1, settings.progress, "Learning evidence", "round")
        learning = mapper if settings.method == "guided" else None
        household = fit_household(homes, appliances, training, prior._populations if prior else {}, learning)
    home = _large_loads(frames, large, training.seed, settings.progress) if large else None
    return replace(household, ac_type=_ac_type(frames), home=home)


def _without_coarse_mains(frame: pd.DataFrame, period: int) -> pd.DataFrame:
    """Hourly mains suits the large loads, and the chains can do without any."""
    label = next(filter(is_mains, frame.columns), None)
    if label is None:
        return frame
    stamps, watts = timeline.stamps_of(frame.index), timeline.watts_of(frame[label], net=True)
    spacing = timeline.usual_spacing(timeline.measured(stamps, watts)) or 0
    return frame.drop(columns=label) if spacing > limits.MAX_COARSENESS * period else frame


def _ac_type(frames: Sequence[pd.DataFrame]) -> str | None:
    kinds = [kind for frame in frames if (kind := frame.attrs.get("ac_type")) in timeline.AC_TYPES]
    if len(set(kinds)) > 1:
        warn("Some training homes measure active power and some apparent; the two differ for motors.")
    return max(timeline.AC_TYPES, key=kinds.count) if kinds else None


def _large_loads(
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


def _check_large(large: Sequence[Name]) -> None:
    first: dict[str, Name] = {}
    for name in large:
        if (other := first.setdefault(usual := everyday.usual_name(name), name)) != name:
            raise ParameterError(
                f"large_loads names {other!r} and {name!r}, which both mean {usual!r}. Add their columns "
                "into one."
            )


def _chained(columns: Sequence[Name], large: Sequence[Name]) -> tuple[Name, ...]:
    """The columns that are neither large loads nor generation."""
    taken = everyday.pair_up(large, columns).values()
    return tuple(name for name in columns if name not in taken and not everyday.is_solar(name))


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
