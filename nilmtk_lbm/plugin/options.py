"""The plugin classes' parameters: those of `Model`, and NILMTK's own."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from nilmtk_lbm.errors import ParameterError
from nilmtk_lbm.model.settings import Settings, TrainingSettings
from nilmtk_lbm.pipeline.model import Model, has_large_loads, saved_settings, split_parameters
from nilmtk_lbm.support.checks import flag, reject_unknown
from nilmtk_lbm.support.names import Name

LOAD_PATH, SAVE_PATH = "pretrained-model-path", "save-model-path"
_OWN = ("pretrained", LOAD_PATH, SAVE_PATH, "chunk_wise_training")
# NILMbench passes these to every model. They concern PyTorch networks, and change nothing here.
_IGNORED = ("mains_mean", "mains_std", "device", "sequence_length", "n_epochs", "batch_size", "learning_rate")
# NILMTK's older classes pass these on to a meter's `load`. Readings are always streamed and resampled here.
_IGNORED_IN_LOADING = ("resample", "chunksize", "verbose")
# A keyword cannot have hyphens.
_SPELLINGS = {key.replace("-", "_"): key for key in (LOAD_PATH, SAVE_PATH)}


@dataclass(frozen=True)
class Options:
    """Only what the user set, so that a loaded model keeps its other settings."""

    solving: dict[str, Any]
    training: dict[str, Any]
    appliances: tuple[Name, ...] | None
    large_loads: tuple[Name, ...]
    pretrained: bool
    load_path: str | None
    save_path: str | None
    chunk_wise: bool

    def applied_to(self, model: Model) -> Model:
        """NILMTK scores single steps, and may cut a record anywhere. So by default an estimate is runs, not
        their mean, and each day stands alone, even where a model of the whole bill reads records whole.
        """
        model = model.replace(**self.solving)
        defaults: dict[str, Any] = {"adapt": False} if has_large_loads(model) else {}
        if saved_settings(model)["decode"] == "mean":
            defaults["decode"] = "runs"
        return model.replace(**{key: value for key, value in defaults.items() if key not in self.solving})


def read_options(params: Any, keywords: Mapping[str, Any], methods: tuple[str, ...]) -> Options:
    """Check every parameter. `methods` are those that the class can run, its usual one first."""
    if not isinstance(params, Mapping | None):
        raise ParameterError(f"Give parameters as a dict or as keywords, not as {type(params).__name__}.")
    given = {_SPELLINGS.get(key, key): value for key, value in {**(params or {}), **keywords}.items()}
    given = {key: value for key, value in given.items() if key not in _IGNORED}
    solving, training = Settings.parameter_names(), [*TrainingSettings.parameter_names(), "prior"]
    reject_unknown(given, [*solving, *training, *_OWN])
    if given.setdefault("method", methods[0]) not in methods:
        raise ParameterError(
            f"This class runs method {' or '.join(map(repr, methods))}, not {given['method']!r}. The classes "
            "are AFHMM, AFHMM_PR, AFHMM_LBM and GuidedLBM."
        )
    settings, checked, _ = split_parameters({key: value for key, value in given.items() if key not in _OWN})
    options = Options(
        solving={key: given[key] for key in solving if key in given and key != "appliances"},
        training={key: given[key] for key in training if given.get(key) is not None},
        appliances=settings.appliances,
        large_loads=checked.large_loads or (),
        pretrained=flag("pretrained", given.get("pretrained", False)),
        load_path=_folder(LOAD_PATH, given.get(LOAD_PATH)),
        save_path=_folder(SAVE_PATH, given.get(SAVE_PATH)),
        chunk_wise=flag("chunk_wise_training", given.get("chunk_wise_training", True)),
    )
    if options.pretrained and options.load_path:
        raise ParameterError(f"Give either pretrained (the shipped model) or {LOAD_PATH} (yours), not both.")
    return options


def check_loading(keywords: Mapping[str, Any]) -> None:
    """Refuse those of NILMTK's loading keywords that would choose other readings."""
    if unknown := [key for key in keywords if key not in _IGNORED_IN_LOADING]:
        raise ParameterError(
            f"There is no parameter {unknown[0]!r} here. Choose dates with the data set's set_window, or "
            "load the readings yourself and pass them to partial_fit or disaggregate_chunk."
        )


def _folder(key: str, value: Any) -> str | None:
    if value is None:
        return None
    if not isinstance(value, str | os.PathLike) or not os.fspath(value):
        raise ParameterError(f"{key} must be the path of a folder, not {value!r:.60}.")
    return os.fsdecode(value)
