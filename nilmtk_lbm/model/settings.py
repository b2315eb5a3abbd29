"""The parameters that users set, their defaults, and their checks."""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from typing import Any, Self

from nilmtk_lbm import limits
from nilmtk_lbm.errors import ParameterError, suggest
from nilmtk_lbm.support import names
from nilmtk_lbm.support.checks import choice, flag, name_list, number, reject_unknown, whole_number
from nilmtk_lbm.support.names import Name

METHODS = ("afhmm", "pr", "bm", "lbm", "guided")
DEFAULT_PERIOD = 120
DEFAULT_STATES = 3

# What preset="paper" sets. It also frees sigma; see inference/rounds.py. The paper gives no number
# of rounds, and its authors' code makes three.
PAPER = {"population_weight": 1.0, "decode": "relaxed", "max_rounds": 3, "adapt": False}


@dataclass(frozen=True)
class _Parameters:
    @classmethod
    def parameter_names(cls) -> list[str]:
        return [entry.name for entry in fields(cls)]

    def updated(self, changes: Mapping[str, Any]) -> Self:
        reject_unknown(changes, self.parameter_names())
        return replace(self, **changes)

    def _set(self, key: str, value: Any) -> None:
        object.__setattr__(self, key, value)


@dataclass(frozen=True)
class Settings(_Parameters):
    """How a model explains mains. docs/parameters.md describes each."""

    method: str = "lbm"
    preset: str = "default"
    alpha: float = 0.0
    population_weight: float = 20.0
    population: str = "regression"
    decode: str = "runs"
    max_rounds: int = 5
    adapt: bool = False
    appliances: tuple[Name, ...] | None = None
    has: tuple[Name, ...] | None = None
    lacks: tuple[Name, ...] | None = None
    solver: Any = "structured"
    n_jobs: int | None = None
    progress: Any = False

    def __post_init__(self) -> None:
        choice("method", self.method, METHODS)
        choice("preset", self.preset, ("default", "paper"))
        choice("population", self.population, ("regression", "mixture"))
        choice("decode", self.decode, ("runs", "mean", "relaxed"))
        self._set("alpha", number("alpha", self.alpha, 0, 1))
        self._set("population_weight", number("population_weight", self.population_weight, 0, 1e4))
        self._set("max_rounds", whole_number("max_rounds", self.max_rounds, 1, 1000))
        self._set("adapt", flag("adapt", self.adapt))
        if self.appliances is not None:
            self._set("appliances", name_list(self.appliances))
        for key in ("has", "lacks"):
            given = getattr(self, key)
            empty = given is None or (isinstance(given, list | tuple | set) and not given)
            self._set(key, None if empty else name_list(given))
        if self.n_jobs is not None:
            self._set("n_jobs", whole_number("n_jobs", self.n_jobs, -4096, 4096))
        if self.n_jobs == 0:
            raise ParameterError("n_jobs cannot be 0. Use 1 for one thread, or -1 for one per core.")
        if not callable(self.progress):
            self._set("progress", flag("progress", self.progress))

    def updated(self, changes: Mapping[str, Any]) -> Self:
        """These settings, changed. A preset stands for several changes, and the others override it."""
        changes = {key: value for key, value in changes.items() if key != "preset" or value is not None}
        changed = super().updated(changes)
        if "preset" not in changes or self.preset == changed.preset == "default":
            return changed
        if changed.preset == "paper":
            if changes.get("method") == "guided":
                raise ParameterError(
                    "The paper has no learned evidence, so preset='paper' cannot go with method 'guided' or "
                    "GuidedLBM. Use method 'lbm' or AFHMM_LBM, or leave the preset out."
                )
            changes = {**PAPER, "method": "lbm" if self.method == "guided" else self.method, **changes}
        else:
            changes = {key: getattr(Settings, key) for key in PAPER} | changes
        return super().updated(changes)

    @classmethod
    def saved_names(cls) -> list[str]:
        """Those that can change a result. Threads and progress bars belong to a machine, not to a model."""
        return [key for key in cls.parameter_names() if key not in ("n_jobs", "progress")]

    @property
    def pooling(self) -> float:
        """k = w (1 - alpha), the weight of the population's term."""
        return 0.0 if self.method == "afhmm" else self.population_weight * (1 - self.alpha)


@dataclass(frozen=True)
class TrainingSettings(_Parameters):
    sample_period: int = DEFAULT_PERIOD
    num_of_states: int | Mapping[Name, int] = field(default=DEFAULT_STATES)
    seed: int = 0
    large_loads: tuple[Name, ...] | None = None

    def __post_init__(self) -> None:
        period = DEFAULT_PERIOD if self.sample_period is None else self.sample_period
        low, high = limits.MIN_SAMPLE_PERIOD, limits.MAX_SAMPLE_PERIOD
        self._set("sample_period", whole_number("sample_period (in seconds)", period, low, high))
        self._set("seed", whole_number("seed", 0 if self.seed is None else self.seed, 0, 2**32 - 1))
        if self.large_loads is not None:
            self._set("large_loads", name_list(self.large_loads))
        given = self.num_of_states
        if isinstance(given, Mapping):
            self._set("num_of_states", {names.checked(k): _state_count(n) for k, n in given.items()})
        else:
            self._set("num_of_states", _state_count(given))

    def states(self, appliances: list[Name]) -> dict[Name, int]:
        """How many states each appliance gets."""
        if not isinstance(self.num_of_states, Mapping):
            return dict.fromkeys(appliances, self.num_of_states)
        pairs = names.pair_up(self.num_of_states, appliances)
        for name in self.num_of_states:
            if name not in pairs:
                raise ParameterError(
                    f"num_of_states names {name!r}, which is not being trained. {suggest(name, appliances)}"
                )
        chosen = {found: self.num_of_states[name] for name, found in pairs.items()}
        return {name: chosen.get(name, DEFAULT_STATES) for name in appliances}


def _state_count(value: Any) -> int:
    return whole_number("num_of_states", value, 2, limits.MAX_STATES)
