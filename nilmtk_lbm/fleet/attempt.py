"""Doing the work for one home, so that whatever goes wrong with it is an outcome and not an exception."""

import sys
import threading
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from typing import Any, Protocol

from threadpoolctl import threadpool_limits

from nilmtk_lbm.errors import LBMError, LBMWarning

NO_MEMORY = "The worker has not enough memory for it. Split it by year, or give each worker more."

_INSTALLING = threading.Lock()
_thread = threading.local()


@dataclass(frozen=True)
class Outcome:
    """What became of one home."""

    value: Any = None
    cause: str | None = None  # why it failed
    fingerprint: str | None = None  # of its input, if that could be read
    notes: tuple[str, ...] = ()


class Work(Protocol):
    """What is done for each home."""

    def warm_up(self) -> None:
        """Do what only the first home would otherwise wait for, so that it counts against no deadline."""

    def __call__(self, *arguments: Any, **named: Any) -> Outcome: ...


def attempt(work: Work, arguments: tuple[Any, ...]) -> Outcome:
    """The work's outcome, with our warnings among its notes."""
    _use_one_thread()
    with _warnings_kept() as said:
        try:
            outcome = work(*arguments)
        except Exception as error:  # no home may stop the rest
            outcome = Outcome(cause=cause_of(error))
    return replace(outcome, notes=tuple(dict.fromkeys([*outcome.notes, *said])))


def warm_up(work: Work) -> None:
    """An error here will come again for a home, which can report it."""
    with _warnings_kept(), suppress(Exception):
        work.warm_up()


def cause_of(error: Exception) -> str:
    if isinstance(error, MemoryError):
        return NO_MEMORY
    return str(error) if isinstance(error, LBMError) else f"{type(error).__name__}: {error}"


def _use_one_thread() -> None:
    """Homes are the unit of parallel work. Any import may have brought a library with threads of its own."""
    if getattr(_thread, "modules", None) != len(sys.modules):
        threadpool_limits(1)
        _thread.modules = len(sys.modules)


@contextmanager
def _warnings_kept() -> Iterator[list[str]]:
    """Our warnings on this thread. `catch_warnings` would mix up the homes of a worker's several threads."""
    with _INSTALLING:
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
