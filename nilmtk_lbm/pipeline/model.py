"""`Model`: train on submeters, then explain any home's mains."""

import hashlib
import json
from dataclasses import asdict, fields, replace
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from nilmtk_lbm.errors import ParameterError
from nilmtk_lbm.home.model import SOLAR
from nilmtk_lbm.inference.record import adapted_to_record, explain_record
from nilmtk_lbm.model.household import Accuracy, Household
from nilmtk_lbm.model.settings import Settings, TrainingSettings
from nilmtk_lbm.pipeline import selection, sizes
from nilmtk_lbm.pipeline.fitting import trained
from nilmtk_lbm.pipeline.homes import frames_of
from nilmtk_lbm.pipeline.mains import Mains
from nilmtk_lbm.pipeline.prior import PopulationPrior
from nilmtk_lbm.pipeline.result import Result
from nilmtk_lbm.solvers import get_backend
from nilmtk_lbm.storage import model_file
from nilmtk_lbm.support.checks import reject_unknown
from nilmtk_lbm.support.names import Name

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
        self._reported = selection.reported(household, settings)
        selection.in_own_names(household, settings)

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
            `sample_period`, `num_of_states`, `prior`, `seed`, `appliances` (the columns to learn),
            `large_loads` (those to learn hour by hour), and defaults for any parameter of `explain`.
        """
        settings, training, prior = split_parameters({"method": method, **parameters})
        household = trained(frames_of(homes), settings, training, prior)
        # Large loads are told apart by the weeks around a day, so a model of them reads whole records.
        adapt = parameters.get("adapt", household.home is not None and settings.preset != "paper")
        return cls(household, replace(settings, appliances=None, adapt=adapt))

    @classmethod
    def load(cls, folder: str | PathLike[str], **parameters: Any) -> "Model":
        """Read a saved model, or a JSON file in the format of the paper's authors."""
        return cls(*model_file.read_model(folder)).replace(**parameters)

    @classmethod
    def pretrained(cls, **parameters: Any) -> "Model":
        """The shipped model of five appliances, the large loads and solar; see docs/model-card.md."""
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
            Net watts, from seconds to an hour apart, on a DatetimeIndex whose time zone sets the days.
            A negative reading is export. NaN and infinite ones are missing.
        **parameters
            For this call: `solver`, `max_rounds`, `alpha`, `population_weight`, `population`, `decode`,
            `method`, `preset`, `adapt`, `appliances`, `has`, `lacks`, `n_jobs`, `progress`.
        """
        model = self.replace(**parameters)
        household, settings, readings = model._prepared(mains)
        found = explain_record(readings.record, household, settings, get_backend(settings.solver))
        return Result(readings, found, model._reported)

    def adapt(self, mains: pd.Series | pd.DataFrame, **parameters: Any) -> "Model":
        """A new model whose states' powers lean towards this home's, learned from its mains alone.

        A week or more of fine readings suits it. `parameters` are those of `explain`, for this call.
        """
        household, settings, readings = self.replace(**parameters)._prepared(mains)
        household = adapted_to_record(readings.record, household, settings, get_backend(settings.solver))
        changed = dict(zip(household.names, household.appliances, strict=True))
        appliances = tuple(changed.get(a.name, a) for a in self._household.appliances)
        # The large loads still need each record as a whole.
        settings = replace(self._settings, adapt=self._settings.adapt and self._household.home is not None)
        return Model(replace(self._household, appliances=appliances, networks=household.networks), settings)

    @property
    def appliances(self) -> list[Name]:
        """The loads that `explain` reports."""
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
        """The population prior of the reported appliances. A large load's table is empty."""
        populations = {a.name: a.population for a in self._shown().appliances}
        return PopulationPrior(populations, [name for name in self.appliances if name not in populations])

    @property
    def accuracy(self) -> pd.DataFrame:
        """Each appliance's errors in homes left out of training; NaN where they were not measured."""
        measured = {a.name: asdict(a.accuracy) for a in self._shown().appliances if a.accuracy}
        rows = [measured.get(name, {}) for name in self.appliances]
        return pd.DataFrame(rows, self._index, [field.name for field in fields(Accuracy)], dtype=float)

    @property
    def credit(self) -> str:
        """Whose data the model was trained on, if its file says."""
        return self._household.credit

    def summary(self) -> pd.DataFrame:
        """A row per appliance: its states' watts, and the population's mean day. A large load's is empty."""
        table = self.prior.summary()[["kwh", "minutes", "cycles", "homes", "days"]]
        watts = [", ".join(f"{level:.0f}" for level in a.chain.watts) for a in self._shown().appliances]
        table = table.rename(columns={key: f"{key} a day" for key in ("kwh", "minutes", "cycles")})
        table.insert(0, "state watts", watts)
        return table.reindex(self._index).fillna({"state watts": ""})

    def plot_priors(self) -> "Figure":
        """Each appliance's population, induced and melded densities of a day's energy, time and cycles."""
        from nilmtk_lbm.display.plots import plot_priors

        return plot_priors(self._shown())

    @property
    def _index(self) -> pd.Index:
        return pd.Index(self.appliances, name="appliance", tupleize_cols=False)

    def _title(self) -> str:
        solar = "; it also estimates solar" if knows_solar(self) else ""
        return f"Model: method {self.method!r}, in steps of {self.sample_period} s{solar}"

    def __repr__(self) -> str:
        return f"{self._title()}\n{self.summary().round(2).to_string(na_rep='')}"

    def _repr_html_(self) -> str:
        from nilmtk_lbm.display.notebook import titled_table

        return titled_table(self._title(), self.summary())

    def _shown(self) -> Household:
        """The reported appliances that have chains, under the names that they are reported by."""
        by_name = dict(zip(self._household.names, self._household.appliances, strict=True))
        shown = tuple(
            replace(by_name[own], name=name) for name, own in self._reported.items() if own in by_name
        )
        return replace(self._household, appliances=shown)

    def _prepared(self, mains: Any) -> tuple[Household, Settings, Mains]:
        """The parts of the model that are at work, its settings in their names, and the readings."""
        household = selection.at_work(self._household, self._settings)
        readings = Mains.of(mains, household)
        if readings.record.period == self.sample_period:
            sizes.check_day([appliance.chain.size for appliance in household.appliances], self.sample_period)
        return household, selection.in_own_names(self._household, self._settings), readings


def model_files(model: Model) -> dict[str, str]:
    """The text of each file that `Model.save` writes, by name."""
    return model_file.model_files(model._household, model._settings)


def model_fingerprint(model: Model) -> str:
    """A hash of all that the model has learned, whatever its settings."""
    files = model_file.model_files(model._household, Settings())
    return hashlib.sha256(json.dumps([files], sort_keys=True).encode()).hexdigest()[:32]


def has_large_loads(model: Model) -> bool:
    return model._household.home is not None


def knows_solar(model: Model) -> bool:
    home = selection.at_work(model._household, model._settings).home
    return home is not None and SOLAR in home.names


def stated_load(model: Model, name: Name) -> Name | None:
    return selection.stated_load(model._household, name)


def saved_settings(model: Model) -> dict[str, Any]:
    """The model's parameters that can change a result."""
    return {key: getattr(model._settings, key) for key in Settings.saved_names()}
