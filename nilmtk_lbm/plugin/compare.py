"""Running NILMTK's experiment API on our methods and its own, for one table."""

import contextlib
import io
import logging
import os
import time
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import nilmtk.api
import numpy as np
import pandas as pd
from nilmtk import Appliance, DataSet, MeterGroup
from nilmtk.disaggregate import CO, FHMMExact, Mean

from nilmtk_lbm import datasets, metrics
from nilmtk_lbm.errors import DataError, LBMError, LBMWarning, ParameterError, suggest, warn
from nilmtk_lbm.model.settings import DEFAULT_PERIOD, Settings, TrainingSettings
from nilmtk_lbm.plugin.disaggregators import AFHMM, AFHMM_LBM, AFHMM_PR, GuidedLBM
from nilmtk_lbm.support.checks import name_list
from nilmtk_lbm.support.names import Name

METHODS: dict[str, Callable[..., Any]] = {
    "GuidedLBM": GuidedLBM,
    "AFHMM_LBM": AFHMM_LBM,
    "AFHMM_PR": AFHMM_PR,
    "AFHMM": AFHMM,
    "FHMMExact": lambda: FHMMExact({"num_of_states": 3}),
    "CO": lambda: CO({}),
    "Mean": lambda: Mean({}),
}
_ALIASES = {"guided": "GuidedLBM", "lbm": "AFHMM_LBM", "pr": "AFHMM_PR", "fhmm": "FHMMExact"}
MAX_JOINT_APPLIANCES = 7  # FHMMExact and CO list every joint state: 3 to this power

Window = dict[str, pd.Timestamp | None]
Choices = dict[int, dict[Name, datasets.Plug]]


def compare(
    path: str | os.PathLike[str],
    train: Sequence[int],
    test: Sequence[int],
    *,
    appliances: Sequence[Name] | None = None,
    sample_period: int = DEFAULT_PERIOD,
    methods: Sequence[str] | Mapping[str, Any] | None = None,
    preset: str | None = None,
    train_start: Any = None,
    train_end: Any = None,
    test_start: Any = None,
    test_end: Any = None,
) -> pd.DataFrame:
    """Train on some buildings of a data set and test on others, through `nilmtk.api.API`.

    Parameters
    ----------
    path : path
        A NILMTK HDF5 file.
    train, test : list of int
        Building numbers.
    appliances : list, optional
        By default those of kettle, fridge, washing machine, dish washer and microwave that all have.
    methods : list of str, or dict of name to disaggregator, optional
        By default GuidedLBM, AFHMM_LBM, AFHMM_PR, AFHMM, FHMMExact (three states), CO and Mean.
    preset : {"paper"}, optional
        Run our named methods as the paper has them. The default list then leaves GuidedLBM out.
    train_start, train_end, test_start, test_end : str or Timestamp, optional
        Local times; an end is exclusive.

    Returns
    -------
    DataFrame
        A row per method, and one for all zeros: NDE, MAE (watts), F1, SAE, DAE and CAE as in
        `nilmtk_lbm.metrics`, and seconds per day of test data; each the mean over test buildings.
    """
    period, chosen = TrainingSettings(sample_period).sample_period, _methods(methods, preset)
    if not isinstance(path, str | os.PathLike):
        raise DataError(f"Give the path of a NILMTK data set (.h5), not {type(path).__name__}.")
    with datasets.opened(path) as data:
        sides = {
            "train": _windows(data, train, train_start, train_end),
            "test": _windows(data, test, test_start, test_end),
        }
        choices = _choices(data, list(sides["train"] | sides["test"]), appliances)
        power = _ac_types(data, choices)
        _check_windows(data, sides, choices)
    wanted = list(next(iter(choices.values())))
    if len(wanted) > MAX_JOINT_APPLIANCES and any(isinstance(m, FHMMExact | CO) for m in chosen.values()):
        raise ParameterError(
            f"FHMMExact and CO run out of memory beyond {MAX_JOINT_APPLIANCES} appliances. Name fewer "
            "appliances, or leave those methods out."
        )
    params: dict[str, Any] = {"power": power, "sample_rate": period, "appliances": wanted, "methods": chosen}
    for side, windows in sides.items():
        params[side] = {
            "datasets": {"data": {"path": os.fsdecode(path), "buildings": windows}},
            "metrics": [],
        }
    with _quietly(), _relabelled(choices):
        rows = _Experiment(params).rows
    table = pd.DataFrame(rows).groupby("method", sort=False).mean()
    table.attrs.update(appliances=wanted, power=power)
    return table


class _Experiment(nilmtk.api.API):
    """The API keeps only its last test building's predictions, so each is scored as it is made."""

    def __init__(self, params: dict[str, Any]) -> None:
        self.rows: list[dict[str, Any]] = []
        try:
            super().__init__(params)
        except (LBMError, MemoryError):
            raise
        except Exception as error:
            remedy = datasets.version_advice(error) or (
                "Check that every meter has readings at the same times, or choose other buildings, windows, "
                "appliances or methods."
            )
            raise DataError(f"NILMTK's API failed ({type(error).__name__}: {error}). {remedy}") from error

    def call_predict(self, classifiers: list[tuple[str, Any]], timezone: str) -> None:
        if not (days := len(self.test_mains[0]) * self.sample_period / 86400):
            raise DataError(
                "A test building's meters have no readings at the same times. Choose another window."
            )
        for name, method in classifiers:
            began = time.perf_counter()
            truth, estimate = self.predict(
                method, self.test_mains, self.test_submeters, self.sample_period, timezone
            )
            self._score(name, truth, estimate, (time.perf_counter() - began) / days)
        self._score("All zeros", truth, truth * 0, 0.0)

    def _score(self, method: str, truth: pd.DataFrame, estimate: pd.DataFrame, pace: float) -> None:
        means = metrics.by_appliance(truth, estimate).mean().rename(str.upper)
        self.rows.append({"method": method, **means, "NDE": metrics.nde(truth, estimate), "s/day": pace})


def _methods(given: Any, preset: str | None) -> dict[str, Any]:
    paper = Settings().updated({"preset": preset}).preset == "paper"
    if given is None:
        given = [name for name in METHODS if not (paper and name == "GuidedLBM")]
    if isinstance(given, Mapping):
        if paper:
            raise ParameterError(
                "preset is for methods given by name. Pass it to each disaggregator instead."
            )
        found = dict(given)
    else:
        spellings = {name.casefold(): name for name in METHODS} | _ALIASES
        found = {}
        for name in [given] if isinstance(given, str) else given:
            if (known := spellings.get(str(name).casefold())) is None:
                raise ParameterError(f"There is no method {name!r}. {suggest(name, METHODS)}")
            make = METHODS[known]
            found[known] = make(preset=preset) if isinstance(make, type) else make()
    if not found or not all(hasattr(method, "disaggregate_chunk") for method in found.values()):
        raise ParameterError(f"methods must be names ({', '.join(METHODS)}), or a dict of disaggregators.")
    return found


def _windows(data: DataSet, buildings: Any, start: Any, end: Any) -> dict[int, Window]:
    zone = data.metadata.get("timezone")
    if zone is None:
        raise DataError("The data set's metadata has no timezone, which NILMTK's API needs. Add one.")
    first, last = _local_time(start, zone), _local_time(end, zone)
    if first is not None and last is not None and first >= last:
        raise ParameterError(f"A window must start before it ends, not run from {first} to {last}.")
    numbers = datasets.building_numbers(data, [] if buildings is None else buildings)
    return {number: {"start_time": first, "end_time": last} for number in numbers}


def _local_time(given: Any, zone: str) -> pd.Timestamp | None:
    if given is None:
        return None
    try:
        stamp = pd.Timestamp(given)
        local = stamp.tz_convert(zone).tz_localize(None) if stamp.tz else stamp
        local.tz_localize(zone).timestamp()
    except Exception as error:  # pytz's errors at a clock change derive from nothing narrower
        raise ParameterError(
            f"{given!r} is not one time in {zone} ({error}). Give a date, such as 2013-07-01."
        ) from None
    return local


def _choices(data: DataSet, buildings: list[int], appliances: Any) -> Choices:
    """The meters of each building. The API needs mains and every appliance in all of them."""
    wanted = list(datasets.USUAL_APPLIANCES if appliances is None else name_list(appliances))
    choices = {}
    for number in buildings:
        elec = data.buildings[number].elec
        if elec.mains() is None:
            raise DataError(f"Building {number} has no mains meter, which the API needs. Leave it out.")
        plugs = datasets.plugs_in(elec)
        choices[number] = datasets.choose_plugs(wanted, plugs)
        if appliances is not None and (lacking := [name for name in wanted if name not in choices[number]]):
            raise DataError(
                f"Building {number} has no meter of its own for {lacking[0]!r}, and the API needs every "
                f"appliance in every building. It has: {', '.join(sorted({plug.kind for plug in plugs}))}."
            )
    common = [name for name in wanted if all(name in plugs for plugs in choices.values())]
    if not common:
        raise DataError(
            f"None of {', '.join(map(repr, wanted))} is in all these buildings. Name the appliances."
        )
    if dropped := [name for name in wanted if name not in common]:
        warn(f"Not every building has {', '.join(map(repr, dropped))}, so the comparison goes without.")
    return {number: {name: plugs[name] for name in common} for number, plugs in choices.items()}


def _meters(elec: MeterGroup, plugs: Mapping[Name, datasets.Plug]) -> dict[str, list[Any]]:
    numbers = {number for plug in plugs.values() for number in plug.meters}
    submeters = [meter for meter in datasets.members(elec) if meter.instance() in numbers]
    return {"mains": datasets.members(elec.mains()), "appliance": submeters}


def _ac_types(data: DataSet, choices: Choices) -> dict[str, Any]:
    """One type for each side, since the built-ins fail on two; where none is common, each meter's best."""
    homes = [_meters(data.buildings[number].elec, plugs) for number, plugs in choices.items()]
    kinds = {side: datasets.ac_type_of(meter for home in homes for meter in home[side]) for side in homes[0]}
    return {side: [kind] if kind else "best" for side, kind in kinds.items()}


def _check_windows(data: DataSet, sides: Mapping[str, dict[int, Window]], choices: Choices) -> None:
    spans: dict[int, Any] = {}
    for side, windows in sides.items():
        for number, window in windows.items():
            start, end = window.values()
            data.set_window(start, end)
            span = data.store.window
            for meters in _meters(data.buildings[number].elec, choices[number]).values():
                for meter in meters:
                    span = span.intersection(datasets.timeframe_of(meter))
            if span.empty:
                raise DataError(
                    f"Building {number}'s meters have no readings in common from {start or 'the start'} to "
                    f"{end or 'the end'}. Choose another window to {side} on."
                )
            if number in spans and not span.intersection(spans[number]).empty:
                warn(
                    f"Building {number} is tested on days that it is trained on, which flatters every method."
                )
            spans[number] = span


@contextlib.contextmanager
def _swapped(owner: Any, name: str, value: Any) -> Iterator[None]:
    before = getattr(owner, name)
    setattr(owner, name, value)
    try:
        yield
    finally:
        setattr(owner, name, before)


@contextlib.contextmanager
def _relabelled(choices: Choices) -> Iterator[None]:
    """Have the API find just our meters: its own look-up fails where a home has a fridge and a freezer."""
    with contextlib.ExitStack() as stack:

        def open_dataset(path: str) -> DataSet:
            data = stack.enter_context(datasets.opened(path))
            for number, plugs in choices.items():
                labels: dict[int, list[Appliance]] = {}
                for name, plug in plugs.items():
                    kind, instance = (name, 1) if isinstance(name, str) else name
                    labels |= dict.fromkeys(plug.meters, [Appliance({"type": kind, "instance": instance})])
                for meter in datasets.members(data.buildings[number].elec):
                    meter.appliances = labels.get(meter.instance(), [])
            return data

        with _swapped(nilmtk.api, "DataSet", open_dataset), _swapped(Appliance, "allow_synonyms", False):
            yield


@contextlib.contextmanager
def _quietly() -> Iterator[None]:
    """Only our own warnings get out. FHMMExact and CO draw from NumPy's global generator, so it is seeded."""
    state = np.random.get_state()
    np.random.seed(0)
    try:
        with (
            contextlib.redirect_stdout(io.StringIO()),
            _swapped(nilmtk.api, "clear_output", lambda: None),
            _swapped(logging.getLogger("hmmlearn.base"), "disabled", True),
            warnings.catch_warnings(record=True) as caught,
        ):
            warnings.simplefilter("ignore")
            warnings.simplefilter("always", LBMWarning)
            yield
    finally:
        np.random.set_state(state)
    for message in dict.fromkeys(str(w.message) for w in caught if issubclass(w.category, LBMWarning)):
        warn(message)
