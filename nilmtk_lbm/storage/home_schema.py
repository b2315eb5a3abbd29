"""Between a model of the home's large loads and its JSON document, which docs/model-file.md describes."""

from typing import Any

import numpy as np

from nilmtk_lbm import limits
from nilmtk_lbm.errors import ModelFileError, ParameterError
from nilmtk_lbm.evidence.network import NETWORK_DIGITS, Layer, Weights
from nilmtk_lbm.home.inputs import HOURLY_INPUTS, INPUTS
from nilmtk_lbm.home.model import ALWAYS_ON, CLASSES, SUMMARIES, HomeModel, plan_for
from nilmtk_lbm.storage import fields
from nilmtk_lbm.support.arrays import Array
from nilmtk_lbm.support.checks import number, whole_number

_MOST_LEVELS, _MOST_CHANNELS, _MOST_WEIGHT = 3, 512, 100
_SHARES = ("induced", "prior")
_BOUNDS = {"gain": (0.1, 10), "stretch": (0.1, 10), "correlation": (0, 1)}
_FIELDS = (*_SHARES, "verdict", *_BOUNDS)
_REQUIRED = [key for key in _FIELDS if key != "gain"]


def home_to(model: HomeModel) -> dict[str, Any]:
    """Weights are written as whole numbers, in units of their last decimal place. A gain of 1 is left out."""
    loads = [
        {"name": name, **{key: getattr(model, key)[at].tolist() for key in _FIELDS}}
        for at, name in enumerate(model.names)
    ]
    for load in loads:
        if load["gain"] == 1:
            del load["gain"]
    networks = [
        [
            np.rint(matrix.astype(float) * 10**NETWORK_DIGITS).astype(int).ravel().tolist()
            for matrix in weights
        ]
        for weights in model.networks
    ]
    return {"loads": loads, "widths": list(model.widths), "networks": networks}


def home_from(document: Any) -> HomeModel:
    try:
        return _home_from(document)
    except ParameterError as error:
        raise ModelFileError(f"In the model of the home, {error}") from None


def _home_from(document: Any) -> HomeModel:
    fields.record(document, "the model of the home", ["loads", "widths", "networks"])
    loads = [
        {"gain": 1} | fields.record(load, "a large load", ["name", *_REQUIRED], ["gain"])
        for load in fields.items(document["loads"], "the large loads", 1, limits.MAX_APPLIANCES)
    ]
    sizes = fields.items(document["widths"], "the home's widths", 1, _MOST_LEVELS)
    widths = tuple(whole_number("a width", size, 1, _MOST_CHANNELS) for size in sizes)
    networks = fields.items(document["networks"], "the home's networks", 1, limits.MAX_NETWORKS)
    shares = {
        key: np.array([fields.probabilities(load[key], f"a large load's {key}", CLASSES) for load in loads])
        for key in _SHARES
    }
    factors = {
        key: np.array([number(f"a large load's {key}", load[key], *bounds) for load in loads])
        for key, bounds in _BOUNDS.items()
    }
    verdict = np.array([_verdict_from(load["verdict"]) for load in loads])
    plan = plan_for(len(loads), widths, _inputs_of(networks[0], widths[0]))
    weights = tuple(_weights_from(network, plan) for network in networks)
    return HomeModel(_names_from(loads), widths, weights, verdict=verdict, **shares, **factors)


def _inputs_of(network: Any, width: int) -> int:
    """Networks may read the hours alone, and not their quarters."""
    first = network[0] if isinstance(network, list) and network else None
    return HOURLY_INPUTS if isinstance(first, list) and len(first) == (HOURLY_INPUTS + 1) * width else INPUTS


def _verdict_from(rows: Any) -> list[Array]:
    where = "a large load's verdict"
    rows = fields.items(rows, where, SUMMARIES, SUMMARIES)
    return [fields.numbers(row, where, CLASSES, -_MOST_WEIGHT, _MOST_WEIGHT) for row in rows]


def _names_from(loads: list[dict[str, Any]]) -> tuple[str, ...]:
    names = tuple(load["name"] for load in loads)
    for name in names:
        plain = isinstance(name, str) and name.isprintable() and 0 < len(name) <= limits.MAX_NAME_LENGTH
        if not plain or name == ALWAYS_ON or names.count(name) > 1:
            raise ModelFileError(f"{name!r:.60} cannot name a large load. Give each a short name of its own.")
    return names


def _weights_from(network: Any, plan: list[Layer]) -> Weights:
    weights = []
    for layer, numbers in zip(plan, fields.items(network, "a network", len(plan), len(plan)), strict=True):
        size = layer.rows * layer.columns
        whole = set(map(type, fields.items(numbers, "a layer of the home's network", size, size))) == {int}
        if not whole or max(max(numbers), -min(numbers)) > _MOST_WEIGHT * 10**NETWORK_DIGITS:
            raise ModelFileError("The home's network has a weight that is out of range. Train it again.")
        weights.append((np.array(numbers) / 10**NETWORK_DIGITS).astype(np.float32).reshape(-1, layer.columns))
    return tuple(weights)
