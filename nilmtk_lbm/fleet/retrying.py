"""Trying again after an I/O error that may pass."""

import time
from collections.abc import Callable
from typing import Any, TypeVar

from nilmtk_lbm.errors import TransientReadError
from nilmtk_lbm.meters.source import passing_error

Answer = TypeVar("Answer")

PAUSES = (0.5, 2.0, 8.0)  # seconds before each further try


def retried(function: Callable[..., Answer], *arguments: Any) -> Answer:
    """Call a function that is safe to repeat. The last try's error is raised as it is."""
    for pause in PAUSES:
        try:
            return function(*arguments)
        except Exception as error:  # each file system has errors of its own
            if not (isinstance(error, TransientReadError) or passing_error(error)):
                raise
        time.sleep(pause)
    return function(*arguments)
