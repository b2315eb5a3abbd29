"""From users' frames and parameters to a trained `Household`."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from nilmtk_lbm import timeline
from nilmtk_lbm.errors import DataError, ParameterError, suggest, warn
from nilmtk_lbm.home import training as home_training
from nilmtk_lbm.home.model import ALWAYS_ON, SOLAR, HomeModel
from nilmtk_lbm.home.survey import SURVEY
from nilmtk_lbm.home.synthetic import MeteredHome
from nilmtk_lbm.model.household import Household
from nilmtk_lbm.model.settings import Settings, TrainingSettings
from nilmtk_lbm.pipeline import sizes
from nilmtk_lbm.pipeline.homes import appliances_in, columns_of, is_mains, to_homes
from nilmtk_lbm.pipeline.mains import Mains
from nilmtk_lbm.pipeline.prior import PopulationPrior
from nilmtk_lbm.support import names
from nilmtk_lbm.support.names import Name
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
        columns = wanted or appliances_in(frames)
        taken = names.pair_up(large, columns).values()
        wanted = tuple(name for name in columns if name not in taken)
        if ALWAYS_ON in [*wanted, *large]:
            raise ParameterError(
                f"{ALWAYS_ON!r} is worked out from the mains. Leave that column out, or rename it."
            )
    household = Household(training.sample_period, ())
    if wanted or not large:
        states = training.states(list(wanted or appliances_in(frames)))
        sizes.check_day(list(states.values()), training.sample_period)
        homes, appliances = to_homes(frames, wanted, training.sample_period)
        mapper = Mapper(settings.n_jobs or -1, settings.progress, "Learning evidence", "round")
        learning = mapper if settings.method == "guided" else None
        household = fit_household(homes, appliances, training, prior._populations if prior else {}, learning)
    home = _large_loads(frames, large, training.seed) if large else None
    return replace(household, ac_type=_ac_type(frames), home=home)


def _ac_type(frames: Sequence[pd.DataFrame]) -> str | None:
    kinds = [kind for frame in frames if (kind := frame.attrs.get("ac_type")) in timeline.AC_TYPES]
    if len(set(kinds)) > 1:
        warn("Some training homes measure active power and some apparent; the two differ for motors.")
    return max(timeline.AC_TYPES, key=kinds.count) if kinds else None


def _large_loads(frames: Sequence[pd.DataFrame], wanted: Sequence[Name], seed: int) -> HomeModel:
    homes = [home for frame in frames if (home := _metered_home(frame, wanted))]
    for name in wanted:
        if not any(_spelt(name) in home.loads for home in homes):
            raise DataError(
                f"No training home has readings of both 'mains' and the large load {name!r}. "
                f"{suggest(name, appliances_in(frames))}"
            )
    return home_training.train(homes, seed)


def _spelt(name: Name) -> str:
    """A load that surveys know gets the name that they know it by, so "Solar" is still generation."""
    same = (known for known in SURVEY if names.type_and_instance(known) == names.type_and_instance(name))
    return next(same, names.label(name))


def _metered_home(frame: pd.DataFrame, wanted: Sequence[Name]) -> MeteredHome | None:
    """The home's hours, if it has mains. Mains that is ever negative is net of its "solar" column."""
    label = next(filter(is_mains, frame.columns), None)
    if label is None:
        return None
    mains = Mains.of(frame[label], Household(3600, ()))
    if not np.isfinite(mains.record.watts).any():
        return None
    stamps, labels, loads = timeline.stamps_of(frame.index), list(frame.columns), {}
    for name, column in names.pair_up(wanted, columns_of(frame)).items():
        watts = timeline.watts_of(frame.iloc[:, labels.index(column)], f"The training column {column!r}")
        if np.isfinite(watts).any():
            loads[_spelt(name)] = np.concatenate(mains.grid.days(stamps, watts))
    consumed = mains.record.watts
    if SOLAR in loads and (consumed < 0).any():
        consumed = consumed + loads[SOLAR]
    return MeteredHome(replace(mains.record, watts=np.where(consumed >= 0, consumed, np.nan)), loads)
