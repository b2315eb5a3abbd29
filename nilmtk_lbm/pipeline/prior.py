"""`PopulationPrior`: what a survey says about daily use."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import Any

import numpy as np
import pandas as pd

from nilmtk_lbm.errors import DataError, ParameterError, suggest, warn
from nilmtk_lbm.lbm.population import Population
from nilmtk_lbm.model.settings import DEFAULT_PERIOD, TrainingSettings
from nilmtk_lbm.pipeline.homes import columns_of, frames_of, to_home, to_homes
from nilmtk_lbm.storage import model_file
from nilmtk_lbm.submeters import Home, without_dead_plugs
from nilmtk_lbm.support import names
from nilmtk_lbm.support.checks import name_list
from nilmtk_lbm.support.names import Name
from nilmtk_lbm.training.fitting import population_of, summaries, usages
from nilmtk_lbm.training.survey import Summary


class PopulationPrior:
    """How often, how long and with how much energy a population's appliances run in a day.

    Build one with `from_dataset`, `from_frames` or `load`, and pass it as the `prior` parameter.
    """

    def __init__(self, populations: Mapping[Name, Population], uncounted: Sequence[Name] = ()) -> None:
        self._populations, self._uncounted = dict(populations), list(uncounted)

    @classmethod
    def from_frames(
        cls, homes: Any, *, appliances: Sequence[Name] | None = None, sample_period: int = DEFAULT_PERIOD
    ) -> "PopulationPrior":
        """Learn from one frame per home, with a column of watts per appliance. Homes count equally."""
        period = TrainingSettings(sample_period).sample_period
        wanted = None if appliances is None else name_list(appliances)
        arrays, found = to_homes(frames_of(homes), wanted, period)
        return merge_summaries([_summarised(home, period) for home in arrays], found, period)

    @classmethod
    def from_dataset(
        cls,
        dataset: Any,
        appliances: Sequence[Name],
        sample_period: int = DEFAULT_PERIOD,
        *,
        buildings: Sequence[int] | None = None,
    ) -> "PopulationPrior":
        """Learn from a `nilmtk.DataSet`, within its window, one building in memory at a time.

        A building that lacks an appliance is skipped for that appliance, with a warning.
        """
        from nilmtk_lbm.datasets import dataset_frames

        period, wanted = TrainingSettings(sample_period).sample_period, list(name_list(appliances))
        frames = dataset_frames(dataset, wanted, period, buildings=buildings, mains=False)
        return merge_summaries([summarise_home(frame, wanted, period) for frame in frames], wanted, period)

    @classmethod
    def load(cls, path: str | PathLike[str]) -> "PopulationPrior":
        """Read a prior that `save` wrote."""
        return cls(model_file.read_prior(path))

    def save(self, path: str | PathLike[str]) -> None:
        """Write the prior as one JSON file."""
        if not self._populations:
            raise ParameterError(
                "This prior is empty, since large loads have no prior on a day. Save the model instead."
            )
        model_file.write_prior(path, self._populations)

    @property
    def appliances(self) -> list[Name]:
        return list(self._populations)

    def table(self, appliance: Name) -> pd.DataFrame:
        """A row per daily cycle count: its probability, and the kWh and minutes that go with it."""
        found = names.best_match(names.checked(appliance), self._populations)
        columns = ["probability", "kwh", "kwh_sd", "minutes", "minutes_sd"]
        if appliance in self._uncounted:  # a large load, which has no cycles
            return pd.DataFrame(index=pd.Index([], int, name="cycles"), columns=columns, dtype=float)
        if found is None:
            raise ParameterError(f"The prior has no {appliance!r}. {suggest(appliance, self._populations)}")
        people = self._populations[found]
        index = pd.Index(people.cycles.astype(int), name="cycles")
        return pd.DataFrame({column: getattr(people, column) for column in columns}, index=index)

    def summary(self) -> pd.DataFrame:
        """A row per appliance: the mean and standard deviation of a day's use, and the survey's size."""
        rows = []
        for people in self._populations.values():
            mean, variance = people.marginal()
            figures = np.column_stack([mean, np.sqrt(variance)]) * [[1], [60], [1]]
            rows.append([*figures.ravel(), people.homes, people.days])
        columns = ["kwh", "kwh_sd", "minutes", "minutes_sd", "cycles", "cycles_sd", "homes", "days"]
        return pd.DataFrame(rows, pd.Index(self.appliances, name="appliance", tupleize_cols=False), columns)

    def __repr__(self) -> str:
        return f"PopulationPrior, per day:\n{self.summary().round(2).to_string()}"


def summarise_home(
    frame: pd.DataFrame, appliances: Sequence[Name] | None, period: int
) -> dict[Name, Summary]:
    """All that a prior needs of one home; small enough to gather from thousands."""
    return _summarised(to_home(frame, appliances or columns_of(frame), period), period)


def _summarised(home: Home, period: int) -> dict[Name, Summary]:
    return summaries(usages(without_dead_plugs(home), period / 3600), period / 3600)


def merge_summaries(
    homes: Sequence[Mapping[Name, Summary]], appliances: Iterable[Name], period: int
) -> PopulationPrior:
    populations, lacking = {}, []
    for name in appliances:
        if having := [home[name] for home in homes if name in home]:
            populations[name] = population_of(name, having, period / 3600)
        else:
            lacking.append(name)
    cause = f"No home has readings of {', '.join(map(repr, lacking)) or 'any appliance'} in the window given."
    if not populations:
        raise DataError(f"{cause} Check the names and the window.")
    if lacking:
        warn(f"{cause} The prior goes without.")
    return PopulationPrior(populations)
