"""Checks of the values that users give, with errors that name the parameter and the remedy."""

from collections.abc import Mapping
from numbers import Integral, Real
from typing import Any

import numpy as np

from nilmtk_lbm import limits
from nilmtk_lbm.errors import ParameterError, suggest
from nilmtk_lbm.support import names
from nilmtk_lbm.support.names import Name


def choice(key: str, value: Any, known: tuple[str, ...]) -> None:
    if not isinstance(value, str) or value not in known:
        raise ParameterError(f"{key} cannot be {value!r:.60}. {suggest(f'{value!s:.60}', known)}")


def number(key: str, value: Any, low: float, high: float) -> float:
    if isinstance(value, bool) or not isinstance(value, Real) or not low <= value <= high:  # type: ignore[operator]
        raise ParameterError(f"{key} must be a number from {low:g} to {high:g}, not {value!r:.60}.")
    return float(value)


def whole_number(key: str, value: Any, low: int, high: int) -> int:
    if not number(key, value, low, high).is_integer():
        raise ParameterError(f"{key} must be a whole number, not {value!r}.")
    return int(value)


def flag(key: str, value: Any) -> bool:
    if not isinstance(value, Integral | np.bool_) or value not in (True, False):
        raise ParameterError(f"{key} must be True or False, not {value!r:.60}.")
    return bool(value)


def name_list(given: Any) -> tuple[Name, ...]:
    """A list of distinct appliance names; one name alone counts as a list."""
    lone = isinstance(given, tuple) and len(given) == 2 and isinstance(given[1], Integral)
    if isinstance(given, str) or lone or not hasattr(given, "__iter__"):
        given = [given]
    found = tuple(names.checked(name) for name in given)
    if not 1 <= len(found) <= limits.MAX_APPLIANCES:
        raise ParameterError(f"Give from 1 to {limits.MAX_APPLIANCES} appliances, not {len(found)}.")
    if len(set(found)) < len(found):
        twice = next(name for name in found if found.count(name) > 1)
        raise ParameterError(f"The appliance {twice!r} is named twice. Name a second one like ('fridge', 2).")
    return found


def reject_unknown(given: Mapping[str, Any], known: list[str]) -> None:
    for key in given:
        if key not in known:
            raise ParameterError(f"There is no parameter {key!r} here. {suggest(key, known)}")
