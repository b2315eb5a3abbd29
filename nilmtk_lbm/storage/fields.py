"""Taking checked values out of parsed JSON, with errors that say where the fault is."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from nilmtk_lbm.errors import ModelFileError, suggest
from nilmtk_lbm.support.arrays import Array, normalised
from nilmtk_lbm.support.checks import number


def record(value: Any, where: str, required: Sequence[str], optional: Sequence[str] = ()) -> dict[str, Any]:
    """An object with these keys and no others."""
    if not isinstance(value, dict):
        raise ModelFileError(f"{where} must be an object with {', '.join(required or optional)}.")
    for key in value:
        if key not in (*required, *optional):
            raise ModelFileError(
                f"{where} has an unknown field {key!r:.60}. {suggest(key[:60], [*required, *optional])}"
            )
    for key in required:
        if key not in value:
            raise ModelFileError(f"{where} lacks {key!r}. Add it; docs/model-file.md describes every field.")
    return value


def items(value: Any, where: str, least: int, most: int) -> list[Any]:
    if not isinstance(value, list) or not least <= len(value) <= most:
        size = least if least == most else f"{least} to {most}"
        raise ModelFileError(f"{where} must be a list of {size} entries.")
    return value


def numbers(value: Any, where: str, size: int, low: float, high: float) -> Array:
    return np.array([number(where, item, low, high) for item in items(value, where, size, size)])


def probabilities(value: Any, where: str, size: int) -> Array:
    """Weights that sum to about 1, made to sum to it exactly, with none left at zero."""
    weights = numbers(value, where, size, 0, 1)
    if abs(weights.sum() - 1) > 0.05:
        raise ModelFileError(f"{where} must sum to 1, not {weights.sum():.4g}.")
    return normalised(weights)


def counts(value: Any, where: str, most: int) -> Array:
    """Whole numbers that rise."""
    found = numbers(value, where, len(items(value, where, 1, most + 1)), 0, most)
    if (found % 1).any() or (np.diff(found) <= 0).any():
        raise ModelFileError(f"{where} must be whole numbers, each greater than the one before.")
    return found
