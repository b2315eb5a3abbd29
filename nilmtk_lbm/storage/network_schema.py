"""Between a network and its JSON document, which docs/model-file.md describes."""

from typing import Any

import numpy as np

from nilmtk_lbm import limits
from nilmtk_lbm.errors import ModelFileError
from nilmtk_lbm.evidence.inputs import input_count
from nilmtk_lbm.evidence.network import NETWORK_DIGITS, Network, layout
from nilmtk_lbm.storage import fields
from nilmtk_lbm.support.checks import whole_number

_MOST_LEVELS, _MOST_CHANNELS, _MOST_WEIGHT = 8, 4 * limits.MAX_APPLIANCES, 1e6


def network_to(network: Network) -> dict[str, Any]:
    layers = [(matrix.astype(float).round(NETWORK_DIGITS) + 0).ravel().tolist() for matrix in network.weights]
    return {"widths": list(network.widths), "outputs": network.outputs, "layers": layers}


def network_from(document: Any, period: int) -> Network:
    advice = f"steps of {period} s. Restore sample_period_seconds if you changed it"
    return network_reading(document, input_count(period), advice)


def network_reading(document: Any, inputs: int, advice: str) -> Network:
    """A network that reads this many inputs. `advice` says what they are, and what to do if it does not."""
    fields.record(document, "a network", ["widths", "outputs", "layers"])
    sizes = [*fields.items(document["widths"], "a network's widths", 1, _MOST_LEVELS), document["outputs"]]
    *widths, outputs = [whole_number("a network's width", n, 1, _MOST_CHANNELS) for n in sizes]
    layers = layout(inputs, widths, outputs)
    try:
        weights = [
            np.array(numbers, dtype=float).reshape(layer.rows, layer.columns)
            for layer, numbers in zip(layers, document["layers"], strict=True)
        ]
    except (ValueError, TypeError, OverflowError):
        weights = []
    if not weights or not all((abs(w) < _MOST_WEIGHT).all() for w in weights):
        raise ModelFileError(
            f"a network's weights do not fit its widths, or {advice}, or train the model again."
        )
    return Network(tuple(widths), tuple(matrix.astype(np.float32) for matrix in weights))
