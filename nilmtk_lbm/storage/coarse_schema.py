"""Between the model for coarse readings and its JSON document, whose fields are those of its records."""

from typing import Any

import numpy as np

from nilmtk_lbm import limits
from nilmtk_lbm.errors import ModelFileError, ParameterError
from nilmtk_lbm.evidence.coarse.model import SUMMARIES, Calibration, CoarseModel, Reader
from nilmtk_lbm.evidence.coarse.reading import INPUTS
from nilmtk_lbm.storage import fields
from nilmtk_lbm.storage.network_schema import network_reading, network_to
from nilmtk_lbm.support import names
from nilmtk_lbm.support.arrays import Array
from nilmtk_lbm.support.checks import number

_FINEST_SPACING, _MOST_LEVELS, _MOST_WEIGHT = 60, 100, 10
_NUMBERS = {"owned": (0, 1), "typical_kwh": (1e-3, 1e3), "spread": (1e-2, 10), "most_kwh": (1e-3, 1e4)}
_TABLES = ("usage", "likelihood", "looks", "scatter", "correlation")


def coarse_to(model: CoarseModel) -> dict[str, Any]:
    return {
        "spacings_seconds": list(model.spacings),
        "appliances": [
            {key: getattr(appliance, key) for key in ("name", *_NUMBERS)}
            | {key: getattr(appliance, key).tolist() for key in _TABLES}
            | ({"verdict": appliance.verdict.tolist()} if appliance.verdict.any() else {})
            for appliance in model.appliances
        ],
        "readers": [
            {"spacings_seconds": list(reader.spacings), "network": network_to(reader.network)}
            for reader in model.readers
        ],
    }


def coarse_from(document: Any) -> CoarseModel:
    fields.record(document, "the coarse model", ["spacings_seconds", "appliances", "readers"])
    listed = fields.items(document["appliances"], "the coarse model's appliances", 1, limits.MAX_APPLIANCES)
    readers = fields.items(document["readers"], "the coarse model's readers", 1, limits.MAX_NETWORKS)
    try:
        spacings = _spacings(document["spacings_seconds"])
        appliances = tuple(_calibration(item, len(spacings)) for item in listed)
        model = CoarseModel(appliances, tuple(_reader(item, len(listed)) for item in readers), spacings)
    except ParameterError as error:
        raise ModelFileError(str(error)) from None
    read = sorted(spacing for reader in model.readers for spacing in reader.spacings)
    if read != list(spacings[-len(read) :]):
        raise ModelFileError("the coarse model's spacings_seconds must end with its readers', each once.")
    if len(set(model.names)) < len(appliances):
        raise ModelFileError("the coarse model names an appliance twice.")
    return model


def _spacings(value: Any) -> tuple[int, ...]:
    where = "the coarse model's spacings_seconds"
    spacings = tuple(map(int, fields.counts(value, where, limits.MAX_SAMPLE_PERIOD)))
    number(where, spacings[0], _FINEST_SPACING, limits.MAX_SAMPLE_PERIOD)
    return spacings


def _reader(document: Any, appliances: int) -> Reader:
    fields.record(document, "a reader of the coarse model", ["spacings_seconds", "network"])
    network = network_reading(document["network"], INPUTS, "coarse readings. Restore the file")
    if network.outputs != appliances:
        raise ModelFileError("a reader of the coarse model must have one output for each appliance.")
    return Reader(_spacings(document["spacings_seconds"]), network)


def _calibration(document: Any, spacings: int) -> Calibration:
    fields.record(document, "an appliance of the coarse model", ["name", *_NUMBERS, *_TABLES], ["verdict"])
    if not isinstance(name := names.checked(document["name"]), str):
        raise ModelFileError("an appliance of the coarse model must be named by its type alone.")
    where = {key: f"the coarse model's {key} for {name!r}" for key in document}
    usage = _table(document["usage"], where["usage"], (None, None), 0)
    if not usage[1:, 1:].any(axis=1).all():
        raise ModelFileError(f"{where['usage']} must give some energy to every class but the first.")
    classes, levels = usage.shape
    looks = _table(document["looks"], where["looks"], (spacings, classes, None))
    return Calibration(
        name,
        **{key: number(where[key], document[key], *ends) for key, ends in _NUMBERS.items()},
        usage=usage,
        likelihood=_table(document["likelihood"], where["likelihood"], (spacings, levels, levels)),
        looks=looks,
        scatter=_table(document["scatter"], where["scatter"], (spacings, looks.shape[2], levels)),
        correlation=fields.numbers(document["correlation"], where["correlation"], spacings, 0, 1),
        verdict=_verdict(document.get("verdict", [[0] * SUMMARIES] * spacings), name, spacings),
    )


def _verdict(value: Any, name: str, spacings: int) -> Array:
    where = f"the coarse model's verdict for {name!r}"
    rows = fields.items(value, where, spacings, spacings)
    return np.array([fields.numbers(row, where, SUMMARIES, -_MOST_WEIGHT, _MOST_WEIGHT) for row in rows])


def _table(value: Any, where: str, shape: tuple[int | None, ...], least: float = 1e-9) -> Array:
    """Rows of probabilities, exactly as they were saved. A size of None is the document's to choose."""
    size, *inner = shape
    parts = fields.items(value, where, size or 3, size or _MOST_LEVELS)
    if not inner:
        row = fields.numbers(parts, where, len(parts), least, 1)
        if abs(row.sum() - 1) > 0.01:
            raise ModelFileError(f"each row of {where} must sum to 1.")
        return row
    first = _table(parts[0], where, tuple(inner), least)
    return np.array([first, *(_table(part, where, first.shape, least) for part in parts[1:])])
