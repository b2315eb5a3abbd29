"""From users' frames and parameters to a trained `Household`."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from nilmtk_lbm import limits, timeline
from nilmtk_lbm.errors import ParameterError, warn
from nilmtk_lbm.home.model import ALWAYS_ON
from nilmtk_lbm.model.household import Household
from nilmtk_lbm.model.settings import Settings, TrainingSettings
from nilmtk_lbm.pipeline import everyday, selection, sizes
from nilmtk_lbm.pipeline.homes import appliances_in, is_mains, to_homes
from nilmtk_lbm.pipeline.large_loads import fit_large_loads
from nilmtk_lbm.pipeline.prior import PopulationPrior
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
    home = fit_large_loads(frames, large, training.seed, settings.progress) if large else None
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
