"""`Model`: train on submeters, then explain any home's mains."""

import hashlib
import json
from dataclasses import asdict, fields, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nilmtk_lbm import timeline
from nilmtk_lbm.errors import ParameterError, suggest, warn
from nilmtk_lbm.inference.adaptation import adapted
from nilmtk_lbm.inference.day import DayExplainer
from nilmtk_lbm.model.household import Accuracy, Household
from nilmtk_lbm.model.settings import Settings, TrainingSettings
from nilmtk_lbm.pipeline import sizes
from nilmtk_lbm.pipeline.homes import appliances_in, frames_of, to_homes
from nilmtk_lbm.pipeline.prior import PopulationPrior
from nilmtk_lbm.pipeline.result import Result
from nilmtk_lbm.solvers import get_backend
from nilmtk_lbm.storage import model_file
from nilmtk_lbm.support import names
from nilmtk_lbm.support.arrays import Array
from nilmtk_lbm.support.checks import reject_unknown
from nilmtk_lbm.support.names import Name
from nilmtk_lbm.support.threads import Mapper
from nilmtk_lbm.training.fitting import fit_household

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PRETRAINED = Path(__file__).parents[1] / "pretrained"


def split_parameters(given: dict[str, Any]) -> tuple[Settings, TrainingSettings, PopulationPrior | None]:
    """Check the parameters of `Model.fit`, and sort them by what they concern."""
    reject_unknown(given, [*Settings.parameter_names(), *TrainingSettings.parameter_names(), "prior"])
    settings = Settings().updated({key: given[key] for key in Settings.parameter_names() if key in given})
    training = TrainingSettings(
        **{key: given[key] for key in TrainingSettings.parameter_names() if key in given}
    )
    get_backend(settings.solver)
    prior = given.get("prior")
    if not isinstance(prior, PopulationPrior | None):
        raise ParameterError(
            f"prior must be a PopulationPrior, not {type(prior).__name__}. Build one with "
            "PopulationPrior.from_dataset, from_frames or load."
        )
    return settings, training, prior


class Model:
    """Appliances' chains and population priors, with the settings for solving. It never changes.

    Make one with `fit`, `load` or `pretrained`. docs/parameters.md describes every parameter.

    By default a model goes beyond the paper: it weights the population more, holds the variances near their
    trained values, and answers with a sum over paths, not the relaxed mode. `preset="paper"` undoes that.
    """

    def __init__(self, household: Household, settings: Settings) -> None:
        self._household, self._settings = household, settings
        self._reported = _reported(household, settings)

    @classmethod
    def fit(cls, homes: Any, method: str = "lbm", **parameters: Any) -> "Model":
        """Learn from submetered homes.

        Parameters
        ----------
        homes : list of DataFrame
            One per home, in watts, with a DatetimeIndex: a column per appliance and, if it was measured,
            "mains". NaN means not measured. `frame.attrs["ac_type"]` may say "active" or "apparent".
        method : {"lbm", "guided", "bm", "pr", "afhmm"}
        **parameters
            `sample_period`, `num_of_states`, `prior`, `seed`, `appliances` (the columns to learn), and
            defaults for any parameter of `explain`.
        """
        settings, training, prior = split_parameters({"method": method, **parameters})
        frames = frames_of(homes)
        states = training.states(list(settings.appliances or appliances_in(frames)))
        sizes.check_day(list(states.values()), training.sample_period)
        arrays, appliances = to_homes(frames, settings.appliances, training.sample_period)
        learning = Mapper(settings.n_jobs or -1, settings.progress, "Learning evidence", "round")
        populations = prior._populations if prior else {}
        household = fit_household(
            arrays, appliances, training, populations, learning if method == "guided" else None
        )
        kinds = [kind for frame in frames if (kind := frame.attrs.get("ac_type")) in timeline.AC_TYPES]
        if len(set(kinds)) > 1:
            warn("Some training homes measure active power and some apparent; the two differ for motors.")
        ac_type = max(timeline.AC_TYPES, key=kinds.count) if kinds else None
        return cls(replace(household, ac_type=ac_type), replace(settings, appliances=None))

    @classmethod
    def load(cls, folder: str | PathLike[str], **parameters: Any) -> "Model":
        """Read a saved model, or a JSON file in the format of the paper's authors."""
        return cls(*model_file.read_model(folder)).replace(**parameters)

    @classmethod
    def pretrained(cls, **parameters: Any) -> "Model":
        """The shipped model of five appliances in UK homes; see docs/model-card.md."""
        return cls.load(PRETRAINED, **parameters)

    def save(self, folder: str | PathLike[str]) -> None:
        """Write the model into a folder. If that fails, a model already there stays whole."""
        model_file.write_model(folder, self._household, self._settings)

    def replace(self, **parameters: Any) -> "Model":
        """The same model with other defaults for the parameters of `explain`."""
        for key in (*TrainingSettings.parameter_names(), "prior"):
            if key in parameters:
                raise ParameterError(f"{key} is fixed when a model is trained. Pass it to Model.fit.")
        settings = self._settings.updated(parameters)
        if settings.method == "guided" != self.method and not self._household.has_evidence:
            raise ParameterError("This model has no learned evidence. Train one with method='guided'.")
        household = self._household
        if any(
            getattr(settings, key) != getattr(self._settings, key) for key in ("method", "decode", "preset")
        ):
            # The errors were measured with the old ones, and would flatter a weaker method.
            unmeasured = tuple(replace(a, accuracy=None) for a in household.appliances)
            household = replace(household, appliances=unmeasured)
        return Model(household, settings)

    def explain(self, mains: pd.Series | pd.DataFrame, **parameters: Any) -> Result:
        """Work out what each appliance used.

        Parameters
        ----------
        mains : Series
            Watts, on any DatetimeIndex, whose time zone sets the days. Infinite and negative readings
            count as missing.
        **parameters
            For this call: `solver`, `max_rounds`, `alpha`, `population_weight`, `population`, `decode`,
            `method`, `preset`, `adapt`, `appliances`, `n_jobs`, `progress`.
        """
        model = self.replace(**parameters)
        settings, household = model._settings, model._solved_for()
        grid, shown, days = model._days(mains)
        backend = get_backend(settings.solver)
        if settings.adapt:
            household = adapted(household, settings, backend, days, quiet=True)
        explainer = DayExplainer(household, settings, backend)
        answers = Mapper(settings.n_jobs, settings.progress, "Disaggregating", "day")(explainer, days)
        reported = {name: household.names.index(own) for name, own in model._reported.items()}
        return Result(grid, shown, days, answers, explainer, reported)

    def adapt(self, mains: pd.Series | pd.DataFrame, **parameters: Any) -> "Model":
        """A new model whose states' powers lean towards this home's, learned from its mains alone.

        A week or more of readings suits it. `parameters` are those of `explain`, for this call.
        """
        model = self.replace(**parameters)
        backend = get_backend(model._settings.solver)
        household = adapted(model._solved_for(), model._settings, backend, model._days(mains)[2])
        changed = dict(zip(household.names, household.appliances, strict=True))
        appliances = tuple(changed.get(a.name, a) for a in self._household.appliances)
        return Model(replace(household, appliances=appliances), replace(self._settings, adapt=False))

    @property
    def appliances(self) -> list[Name]:
        """The appliances that `explain` reports."""
        return list(self._reported)

    @property
    def method(self) -> str:
        return self._settings.method

    @property
    def sample_period(self) -> int:
        """The length of a step, in seconds."""
        return self._household.sample_period

    @property
    def prior(self) -> PopulationPrior:
        """The population prior of the reported appliances."""
        return PopulationPrior({a.name: a.population for a in self._shown().appliances})

    @property
    def accuracy(self) -> pd.DataFrame:
        """Each appliance's errors in homes left out of training; NaN where they were not measured."""
        rows = [asdict(a.accuracy) if a.accuracy else {} for a in self._shown().appliances]
        index = pd.Index(self.appliances, name="appliance", tupleize_cols=False)
        return pd.DataFrame(rows, index, [field.name for field in fields(Accuracy)], dtype=float)

    @property
    def credit(self) -> str:
        """Whose data the model was trained on, if its file says."""
        return self._household.credit

    def summary(self) -> pd.DataFrame:
        """A row per appliance: its states' watts, and the population's mean day."""
        table = self.prior.summary()[["kwh", "minutes", "cycles", "homes", "days"]]
        watts = [", ".join(f"{level:.0f}" for level in a.chain.watts) for a in self._shown().appliances]
        table = table.rename(columns={key: f"{key} a day" for key in ("kwh", "minutes", "cycles")})
        table.insert(0, "state watts", watts)
        return table

    def plot_priors(self) -> "Figure":
        """Each appliance's population, induced and melded densities of a day's energy, time and cycles."""
        from nilmtk_lbm.display.plots import plot_priors

        return plot_priors(self._shown())

    def _title(self) -> str:
        return f"Model: method {self.method!r}, in steps of {self.sample_period} s"

    def __repr__(self) -> str:
        return f"{self._title()}\n{self.summary().round(2).to_string()}"

    def _repr_html_(self) -> str:
        from nilmtk_lbm.display.notebook import titled_table

        return titled_table(self._title(), self.summary())

    def _shown(self) -> Household:
        """The reported appliances, under the names that they are reported by."""
        by_name = dict(zip(self._household.names, self._household.appliances, strict=True))
        shown = tuple(replace(by_name[own], name=name) for name, own in self._reported.items())
        return replace(self._household, appliances=shown)

    def _solved_for(self) -> Household:
        """Unreported appliances still explain their part. A fixed order makes the user's irrelevant."""
        household = self._household
        kept = [
            a for a in household.appliances if not household.catalogue or a.name in self._reported.values()
        ]
        return replace(household, appliances=tuple(sorted(kept, key=lambda a: repr(a.name))))

    def _days(self, mains: Any) -> tuple[timeline.Grid, slice, list[Array]]:
        """The grid, the steps of it that the readings span, and each day's watts."""
        series, ac_type = timeline.power_column(mains)
        trained = self._household.ac_type
        if ac_type and trained and ac_type != trained:
            warn(f"The model was trained on {trained} power, but this mains is {ac_type}. Expect some bias.")
        stamps, watts = timeline.stamps_of(series.index), timeline.watts_of(series)
        timeline.warn_of_dropped(series)
        timeline.warn_of_kilowatts(watts)
        timeline.check_rate(timeline.measured(stamps, watts), self.sample_period)
        grid = timeline.Grid.covering(stamps, getattr(series.index, "tz", None), self.sample_period)
        states = [appliance.chain.size for appliance in self._solved_for().appliances]
        sizes.check_day(states, self.sample_period)
        sizes.check_span(grid, len(states))
        days = grid.days(stamps, watts)
        if not len(stamps):
            return grid, slice(0), days
        first, last = grid.positions(np.array([stamps.min(), stamps.max()]))
        held = grid.bounds[-2] + np.flatnonzero(~np.isnan(days[-1])).max(initial=0)
        return grid, slice(first, max(last, held) + 1), days


def model_files(model: Model) -> dict[str, str]:
    """The text of each file that `Model.save` writes, by name."""
    return model_file.model_files(model._household, model._settings)


def model_fingerprint(model: Model) -> str:
    """A hash of all that the model has learned, whatever its settings."""
    files = model_file.model_files(model._household, Settings())
    return hashlib.sha256(json.dumps([files], sort_keys=True).encode()).hexdigest()[:32]


def saved_settings(model: Model) -> dict[str, Any]:
    """The model's parameters that can change a result."""
    return {key: getattr(model._settings, key) for key in Settings.saved_names()}


def _reported(household: Household, settings: Settings) -> dict[Name, Name]:
    """The model's own name for each appliance to report."""
    wanted = settings.appliances or household.names
    pairs = names.pair_up(wanted, household.names)
    for name in wanted:
        if name not in pairs:
            raise ParameterError(f"The model has no {name!r} to report. {suggest(name, household.names)}")
    return pairs
