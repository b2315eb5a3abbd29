"""The errors and warnings that a user can cause."""

import warnings
from collections.abc import Iterable
from difflib import get_close_matches
from pathlib import Path
from sys import _getframe

_PACKAGE = str(Path(__file__).parent)


class LBMError(Exception):
    """Base of every error that a user can cause. Its message names the cause and the remedy."""


class ParameterError(LBMError, ValueError):
    """A parameter is unknown or has a value that cannot be used."""


class DataError(LBMError, ValueError):
    """Readings, or the file that holds them, cannot be used."""


class TransientReadError(DataError):
    """A file could not be fetched just now, as after a time-out or a lost connection. A retry may work."""


class ModelFileError(LBMError, ValueError):
    """A model cannot be read or saved."""


class SolverError(LBMError, RuntimeError):
    """No back end solved a day's program."""


class OutputError(LBMError, OSError):
    """Results cannot be written."""


class LBMWarning(UserWarning):
    """The work went on, but the result may not be what the user expects."""


def warn(message: str) -> None:
    """Raise an `LBMWarning` that points at the user's own line."""
    frame, level = _getframe(), 1
    while frame.f_back is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, LBMWarning, stacklevel=level)


def suggest(given: object, known: Iterable[object]) -> str:
    """A sentence that offers the nearest known name, or else lists them all."""
    names = [str(name) for name in known]
    nearest = get_close_matches(str(given), names, n=1)
    return f"Did you mean {nearest[0]!r}?" if nearest else f"Choose from: {', '.join(names)}."
