"""A small convolutional network over a day: a U-Net with residual layers, in single precision.

It halves the steps several times, so that the innermost layers see hours at once, then doubles them back.
Saved networks depend on `layout`: a change needs a new model format version that keeps this one.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from nilmtk_lbm.evidence.product import Singles, product
from nilmtk_lbm.support.jit import kernel

TAPS = 3
NETWORK_DIGITS = 4  # the decimal places of a weight


@dataclass(frozen=True, eq=False)
class Network:
    """Learned evidence. For each appliance it gives two columns: the log odds that it is on at a step,
    and its kilowatts above standby if so.
    """

    widths: tuple[int, ...]  # the channels at each level, from the finest
    weights: tuple[Singles, ...]  # each layer's matrix, whose last row is the bias

    @property
    def outputs(self) -> int:
        return self.weights[-1].shape[1]


@dataclass(frozen=True)
class Layer:
    """Rectify the layer before, gather steps, multiply by the weights, and add an earlier layer's output."""

    rows: int  # of its weights, whose last row is the bias
    columns: int
    channels: int  # of its output; the steps halve or double to make the shapes agree
    reach: int = 0  # it also reads the steps this far before and after
    adds: int | None = None  # the number of an earlier layer


def layout(inputs: int, widths: Sequence[int], outputs: int) -> list[Layer]:
    layers: list[Layer] = [Layer(inputs + 1, widths[0], widths[0])]

    def convolve(width: int, reach: int = 1) -> None:
        layers.append(Layer(TAPS * width + 1, width, width, reach, len(layers) - 1))

    outer = []
    for fine, coarse in pairwise(widths):
        convolve(fine)
        outer.append(len(layers) - 1)
        layers.append(Layer(2 * fine + 1, coarse, coarse))
    for reach in (1, 2, 4):
        convolve(widths[-1], reach)
    for coarse, fine in pairwise(widths[::-1]):
        layers.append(Layer(coarse + 1, 2 * fine, fine, adds=outer.pop()))
        convolve(fine)
    return [*layers, Layer(widths[0] + 1, outputs, outputs)]


def padded_length(steps: int, levels: int) -> int:
    """The fewest steps, at least these, that halve evenly at each level after the first."""
    return -(-steps // 2 ** (levels - 1)) * 2 ** (levels - 1)


def forward(
    layers: Sequence[Layer], weights: Sequence[Singles], inputs: Singles
) -> tuple[list[Singles], list[Singles]]:
    """What each layer gathered, and its output (days, steps, channels). Steps must halve evenly."""
    outputs: list[Singles] = []
    gathered, last = [], inputs
    for layer, matrix in zip(layers, weights, strict=True):
        gathered.append(_gather(last, layer.reach).reshape(-1, layer.rows - 1))
        last = product(gathered[-1], matrix[:-1])
        _add(last, matrix[-1], None if layer.adds is None else outputs[layer.adds].reshape(last.shape))
        outputs.append(last := last.reshape(len(inputs), -1, layer.channels))
    return gathered, outputs


def backward(
    layers: Sequence[Layer],
    weights: Sequence[Singles],
    gathered: Sequence[Singles],
    outputs: Sequence[Singles],
    slope: Singles,
) -> list[Singles]:
    """A loss's gradient in each layer's weights, from its `slope` in the last layer's output."""
    slopes, gradients = {len(layers) - 1: slope}, []
    for at in reversed(range(len(layers))):
        layer, slope = layers[at], slopes.pop(at)
        flat = slope.reshape(-1, layer.columns)
        gradients.append(np.vstack([product(gathered[at].T, flat), _total(flat)]))
        if at:
            before = outputs[at - 1]
            spread = product(flat, weights[at][:-1].T.copy()).reshape(*before.shape[:2], -1)
            if layer.adds is not None:
                slopes[layer.adds] = slope + slopes[layer.adds] if layer.adds in slopes else slope
            if at - 1 not in slopes:
                slopes[at - 1] = np.zeros_like(before)
            _scatter(spread, layer.reach, before, slopes[at - 1])
    return gradients[::-1]


@kernel
def _gather(values: Singles, reach: int) -> Singles:
    """The positive part of each step's channels, and of its neighbours' if `reach`; zero past the ends."""
    days, steps, width = values.shape
    taps = TAPS if reach else 1
    out = np.empty((days, steps, taps, width), values.dtype)
    zero = values.dtype.type(0)
    for day in range(days):
        for t in range(steps):
            for tap in range(taps):
                source = t + (tap - 1) * reach
                if 0 <= source < steps:
                    for c in range(width):
                        out[day, t, tap, c] = max(values[day, source, c], zero)
                else:
                    out[day, t, tap] = zero
    return out


@kernel
def _scatter(spread: Singles, reach: int, values: Singles, total: Singles) -> None:
    """Add to `total` the slope in `values`, given that in `_gather(values, reach)`."""
    days, steps, width = values.shape
    taps = TAPS if reach else 1
    parts = spread.reshape(days, steps, taps, width)
    zero = values.dtype.type(0)
    for day in range(days):
        for t in range(steps):
            for tap in range(taps):
                reader = t - (tap - 1) * reach
                if 0 <= reader < steps:
                    for c in range(width):
                        part = parts[day, reader, tap, c]
                        total[day, t, c] += part if values[day, t, c] > zero else zero


@kernel
def _add(total: Singles, bias: Singles, earlier: Singles | None) -> None:
    for row in range(len(total)):
        for c in range(len(bias)):
            total[row, c] += bias[c] if earlier is None else bias[c] + earlier[row, c]


@kernel
def _total(rows: Singles) -> Singles:
    total = np.zeros(rows.shape[1], rows.dtype)
    for row in range(len(rows)):
        for c in range(len(total)):
            total[c] += rows[row, c]
    return total
