"""The `Disaggregator` classes: thin wrappers of `Model`."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import pandas as pd
from nilmtk import ElecMeter, MeterGroup
from nilmtk.disaggregate import Disaggregator

from nilmtk_lbm import datasets, timeline
from nilmtk_lbm.errors import DataError, LBMError, ParameterError, warn
from nilmtk_lbm.model.settings import TrainingSettings
from nilmtk_lbm.pipeline.everyday import is_solar
from nilmtk_lbm.pipeline.model import Model
from nilmtk_lbm.pipeline.result import Result, on_own_index
from nilmtk_lbm.plugin.chunks import TrainingSet, chunk_of, chunks_in, names_in
from nilmtk_lbm.plugin.options import check_loading, read_options
from nilmtk_lbm.plugin.store import site_meters, writer
from nilmtk_lbm.support import names
from nilmtk_lbm.support.checks import name_list
from nilmtk_lbm.support.names import Name

_PRETRAINED_BY_DEFAULT = ("kettle", "fridge", "washing machine", "microwave", "dish washer")


class NotTrainedError(LBMError, RuntimeError):
    """A disaggregator was used before it had a model."""


class _Melder(Disaggregator):
    MODEL_NAME: str
    _METHODS: ClassVar[tuple[str, ...]]

    def __init__(self, params: Mapping[str, Any] | None = None, **keywords: Any) -> None:
        """Take the parameters of docs/nilmtk.md, as NILMTK's dict or as keywords."""
        options = self._options = read_options(params, keywords, self._METHODS)
        self._data = TrainingSet()
        self._model: Model | None = None
        self._choices: list[tuple[int, dict[Name, str]]] = []
        self._sample_period: int | None = options.training.get("sample_period")
        # NILMTK's API reads these.
        self.chunk_wise_training = options.chunk_wise
        self.load_model_path: str | None = None
        self.save_model_path = options.save_path
        self.models: dict[Name, Any] = {}  # NILMbench counts the weights of the PyTorch networks in this
        if options.solving["method"] == "bm":
            self.MODEL_NAME = "AFHMM_BM"
        if options.pretrained:
            self._adopt(options.applied_to(Model.pretrained(appliances=_PRETRAINED_BY_DEFAULT)))
        elif options.load_path:
            self.load_model(options.load_path)
        if self._model is not None:
            self._warn_of_idle_parameters(self._model)

    @property
    def model(self) -> Model:
        """The `Model` behind this disaggregator."""
        if self._model is None:
            self._adopt(self._fitted(self._data, self._sample_period), save=True)
        assert self._model is not None
        return self._model

    @property
    def meters(self) -> pd.DataFrame:
        """Which meter `train` took for each appliance: a row per building."""
        buildings = pd.Index([building for building, _ in self._choices], name="building")
        return pd.DataFrame([used for _, used in self._choices], buildings)

    def train(
        self,
        metergroup: Any,
        appliances: Sequence[Name] | None = None,
        sample_period: int | None = None,
        **load_kwargs: Any,
    ) -> None:
        """Train afresh on a `MeterGroup`, or a list of them, within their data sets' windows.

        Parameters
        ----------
        metergroup : MeterGroup or list of MeterGroup
            A home may lack mains, or some of the appliances.
        appliances : list, optional
            By default the `appliances` parameter; or else kettle, fridge, washing machine, dish washer and
            microwave, where present. The `large_loads` parameter adds to them.
        sample_period : int, optional
            Seconds; by default the `sample_period` parameter, or else 120.
        **load_kwargs
            NILMTK's `resample`, `chunksize` and `verbose`, which change nothing.
        """
        check_loading(load_kwargs)
        wanted = self._options.appliances if appliances is None else name_list(appliances)
        if self._keeps_its_model(wanted):
            return
        given = self._options.training.get("sample_period") if sample_period is None else sample_period
        period = TrainingSettings(given).sample_period  # type: ignore[arg-type]
        large = self._options.large_loads
        frames = list(datasets.group_frames(metergroup, wanted, period, mains=True, large=large))
        present = [name for name in datasets.USUAL_APPLIANCES if any(name in frame for frame in frames)]
        chunks = [chunk_of(dict(frame.items())) for frame in frames]
        taken = names.pair_up(large, wanted or present).values()
        small = [name for name in wanted or present if name not in taken]
        data = TrainingSet().extended([*small, *large], chunks)
        model = self._fitted(data, period)
        self._data, self._sample_period, self.load_model_path = data, period, None
        self._choices = [(frame.attrs["building"], frame.attrs["meters"]) for frame in frames]
        self._adopt(model, save=True)

    def partial_fit(
        self, train_mains: Any, train_appliances: Any, current_epoch: int | None = None, **load_kwargs: Any
    ) -> None:
        """Train on these readings and on all that earlier calls gave.

        Parameters
        ----------
        train_mains : list of DataFrame
            One per home, in watts; None where mains was not measured.
        train_appliances : list of (name, list of DataFrame)
            Each appliance's frames, in the same order. NaN means not measured.
        current_epoch : int, optional
            The API gives this when it trains in chunks. Fitting then waits until the model is first used.
        """
        asked = names_in(train_appliances)
        if self._keeps_its_model(asked):
            return
        chunks = chunks_in(train_mains, train_appliances)
        if not any(chunk.meters for chunk in chunks) and self._model is not None:
            return
        self._learn(self._data.extended(asked, chunks), self._sample_period, wait=current_epoch is not None)

    def disaggregate_chunk(self, test_mains: Any) -> Any:
        """Each appliance's watts at every row of each frame. A lone frame gives a lone frame.

        There is no NaN: at a missing reading the answer is the model's estimate through the gap. At every
        other row the estimates sum to at most what the home consumed, which is mains plus any solar.
        """
        if isinstance(test_mains, pd.DataFrame | pd.Series):
            return on_own_index(self.explain(test_mains), timeline.power_column(test_mains)[0])
        frames = list(test_mains) if hasattr(test_mains, "__iter__") else [test_mains]
        if not all(isinstance(frame, pd.DataFrame | pd.Series) for frame in frames):
            raise DataError("disaggregate_chunk takes a frame of mains, or a list of them, in watts.")
        return [self.disaggregate_chunk(frame) for frame in frames]

    def disaggregate(
        self, mains: Any, output_datastore: Any, sample_period: int | None = None, **load_kwargs: Any
    ) -> Result:
        """Disaggregate a mains meter into a data set that `nilmtk.DataSet` opens.

        Parameters
        ----------
        mains : ElecMeter or MeterGroup
            As `elec.mains()` gives it.
        output_datastore : DataStore or path
            Open for writing. It may already hold other buildings. Each estimate gets the number of this
            building's own meter for the appliance, so that `nilmtk.metrics` can pair them.
        sample_period : int, optional
            If given, it must be the model's.
        **load_kwargs
            NILMTK's `resample`, `chunksize` and `verbose`, which change nothing.
        """
        check_loading(load_kwargs)
        if sample_period not in (None, period := self.model.sample_period):
            raise ParameterError(
                f"The model works in steps of {period} s, not {sample_period!r}. Leave sample_period out, "
                "or train with it."
            )
        site = site_meters(mains)
        with writer(output_datastore, site, self.MODEL_NAME) as write:
            readings = datasets.load_mains(site, period)
            if not readings.notna().any():
                window = site.meters[0].store.window
                raise DataError(
                    f"The mains of building {site.building()} has no readings from "
                    f"{window.start or 'the start'} to {window.end or 'the end'}. Check the window."
                )
            result = self.explain(readings)
            write(result, readings.name[1])
        return result

    def explain(self, mains: Any, **parameters: Any) -> Result:
        """As `Model.explain`: power, the unknown load and the daily table. `mains` may also be a meter."""
        if isinstance(mains, ElecMeter | MeterGroup):
            mains = datasets.load_mains(site_meters(mains), self.model.sample_period)
        return self.model.explain(mains, **parameters)

    def save_model(self, folder_name: str | os.PathLike[str]) -> None:
        """Write the model into a folder, as JSON."""
        self.model.save(folder_name)

    def load_model(self, folder_name: str | os.PathLike[str]) -> None:
        """Replace the model by a saved one. It runs with this class's method and parameters."""
        self._adopt(self._options.applied_to(Model.load(folder_name)))
        self._data, self._choices, self.load_model_path = TrainingSet(), [], os.fspath(folder_name)

    def __repr__(self) -> str:
        state = "not trained" if self._model is None else ", ".join(map(names.label, self._model.appliances))
        return f"<{self.MODEL_NAME}: {state}>"

    def _adopt(self, model: Model, *, save: bool = False) -> None:
        wanted = self._options.appliances
        self._model = model.replace(appliances=wanted) if wanted else model
        if save:
            self._save_if_asked()

    def _save_if_asked(self) -> None:
        if self.save_model_path:
            self.save_model(self.save_model_path)

    def _keeps_its_model(self, asked: Sequence[Name] | None) -> bool:
        """A model that the parameters name is not trained; it only learns which names are wanted back."""
        if not (self._options.pretrained or self._options.load_path):
            return False
        if not self._options.pretrained:
            warn(f"The model from {self.load_model_path} stays as it is. To train, leave its path out.")
        self._adopt(self.model.replace(appliances=asked) if asked else self.model, save=True)
        return True

    def _learn(self, data: TrainingSet, period: int | None, *, wait: bool) -> None:
        lacking = self._lacking(data)
        if lacking and data.homes and not wait:
            warn(f"{lacking} Training waits for readings of it.")
        model = None if wait or lacking else self._fitted(data, period)
        if self.load_model_path:
            warn("A saved model does not hold its readings, so training starts afresh.")
        self._data, self._model, self._sample_period, self.load_model_path = data, model, period, None
        if model is not None:
            self._save_if_asked()

    def _lacking(self, data: TrainingSet) -> str:
        """A sentence on the appliances to report that have no readings yet, if there are any."""
        wanted, measured = self._options.appliances, data.measured()
        needed = names.pair_up(wanted, data.names).values() if wanted and measured else data.names
        lacking = ", ".join(repr(name) for name in needed if name not in measured)
        return lacking and f"There are no readings of {lacking} in the training data ({data.window()})."

    def _fitted(self, data: TrainingSet, period: int | None) -> Model:
        if not data.names:
            raise NotTrainedError(
                f"{self.MODEL_NAME} has no model yet. Call train, partial_fit or load_model first, or "
                "pass pretrained=True."
            )
        if lacking := self._lacking(data):
            raise DataError(f"{lacking} Leave it out, or choose a window in which it was metered.")
        training: dict[str, Any] = self._options.training | {"sample_period": period or data.sample_period()}
        if isinstance(states := training.get("num_of_states"), Mapping):
            unmeasured = set(data.names) - set(data.measured())
            training["num_of_states"] = {name: n for name, n in states.items() if name not in unmeasured}
        model = Model.fit(data.frames(), **training, **self._options.solving)
        asked = self._options.appliances
        if not asked and self._options.large_loads:
            # The API fails on a column that it did not ask for, such as "always on".
            asked = tuple(name for name in data.names if not is_solar(name)) or None
        return self._options.applied_to(model).replace(appliances=asked)

    def _warn_of_idle_parameters(self, model: Model) -> None:
        idle: list[str] = [key for key in ("prior", "num_of_states") if key in self._options.training]
        if self._sample_period not in (None, model.sample_period):
            idle.append(f"sample_period (it works in steps of {model.sample_period} s)")
        if idle:
            warn(f"The model is already trained, so this has no effect: {', '.join(idle)}.")


class AFHMM(_Melder):
    """The additive factorial HMM with an unknown load, and no population prior."""

    MODEL_NAME = "AFHMM"
    _METHODS = ("afhmm",)


class AFHMM_PR(_Melder):
    """AFHMM with posterior regularisation: each day's use is pulled towards the population's mean."""

    MODEL_NAME = "AFHMM_PR"
    _METHODS = ("pr",)


class AFHMM_LBM(_Melder):
    """AFHMM with latent Bayesian melding. `{"method": "bm"}` gives plain Bayesian melding instead.

    `{"preset": "paper"}` is the method as published. The default adds to it: it weights the population more,
    holds the variances near their trained values, and answers with a sum over paths, not the relaxed mode.
    """

    MODEL_NAME = "AFHMM_LBM"
    _METHODS = ("lbm", "bm")


class GuidedLBM(_Melder):
    """Latent Bayesian melding, guided at each step by small neural networks that read the mains around it."""

    MODEL_NAME = "GuidedLBM"
    _METHODS = ("guided",)
