"""What runs on a worker. Importing it costs little, since the worker's event loop waits for that."""

import pickle
import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

import cloudpickle
from distributed import WorkerPlugin, get_worker
from threadpoolctl import threadpool_limits

from nilmtk_lbm import __version__
from nilmtk_lbm.errors import LBMError, LBMWarning

_LOADING = threading.Lock()
_thread = threading.local()


@dataclass(frozen=True)
class Outcome:
    """What became of one home."""

    value: Any = None
    cause: str | None = None  # why it failed
    fingerprint: str | None = None  # of its input, if that could be read
    notes: tuple[str, ...] = ()


class Job(WorkerPlugin):
    """The work to do for each home, with its model. The scheduler sends it once to each worker that joins."""

    def __init__(self, work: Callable[..., Outcome]) -> None:
        self._version, self._pickled = __version__, cloudpickle.dumps(work)
        self._work: Callable[..., Outcome] | None = None

    def work(self) -> Callable[..., Outcome]:
        if self._version != __version__:
            raise LBMError(f"it has nilmtk-lbm {__version__}, and this machine has {self._version}")
        with _LOADING:
            if self._work is None:
                self._work = pickle.loads(self._pickled)
            return self._work


def run_home(job: str, *arguments: Any) -> Outcome:
    """The task. What is wrong with a home is in its outcome; an exception means that the worker is unfit."""
    work = get_worker().plugins[job].work()  # type: ignore[attr-defined]
    _use_one_thread()
    with _warnings_kept() as said:
        outcome = work(*arguments)
    return replace(outcome, notes=tuple(dict.fromkeys([*outcome.notes, *said])))


def cause_of(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return "The worker has not enough memory for it. Split it by year, or use fewer workers."
    return str(error) if isinstance(error, LBMError) else f"{type(error).__name__}: {error}"


def _use_one_thread() -> None:
    """Homes are the unit of parallel work. Any import may have brought a library with threads of its own."""
    if getattr(_thread, "modules", None) != len(sys.modules):
        threadpool_limits(1)
        _thread.modules = len(sys.modules)


@contextmanager
def _warnings_kept() -> Iterator[list[str]]:
    """Our warnings on this thread. `catch_warnings` would mix up the homes of a worker's several threads."""
    with _LOADING:
        if not isinstance(warnings.showwarning, _Keeper):
            warnings.showwarning = _Keeper(warnings.showwarning)
        warnings.simplefilter("always", LBMWarning)
    _thread.said = []
    try:
        yield _thread.said
    finally:
        _thread.said = None


@dataclass(frozen=True)
class _Keeper:
    show: Callable[..., None]

    def __call__(self, message: Warning | str, category: type[Warning], *more: Any, **named: Any) -> None:
        if issubclass(category, LBMWarning) and getattr(_thread, "said", None) is not None:
            _thread.said.append(str(message))
        else:
            self.show(message, category, *more, **named)
