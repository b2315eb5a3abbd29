"""A small convolutional network over days: a U-Net with residual layers, in single precision.

It halves the steps several times, so that the innermost layers see hours at once, then doubles them back.
Saved networks depend on `layout`: a change needs a new model format version that keeps this one.
Call `forward`, `backward` and `Descent.step` inside `one_blas_thread()`; a `Network` does so itself.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from nilmtk_lbm.support.arrays import Float32
from nilmtk_lbm.support.blas import one_blas_thread

TAPS = 3  # the steps that a convolution reads: one before, its own, and one after
NETWORK_DIGITS = 4  # the decimal places of a saved weight


@dataclass(frozen=True, eq=False)
class Network:
    """A trained U-Net. With its count of inputs, `layout` gives the layers that these weights belong to."""

    widths: tuple[int, ...]  # the channels at each level, from the finest
    weights: tuple[Float32, ...]  # each layer's matrix, whose last row is the bias

    @property
    def inputs(self) -> int:
        return len(self.weights[0]) - 1

    @property
    def outputs(self) -> int:
        return self.weights[-1].shape[1]

    def __call__(self, inputs: Float32, delay: int = 0) -> Float32:
        """The output (days, steps, outputs) for `inputs` (days, steps, inputs), of any number of steps.

        Each day is read after `delay` steps of zeros, which moves where the halvings fall. A day's answer
        does not depend on the others in the batch.
        """
        days, steps, count = inputs.shape
        padded = np.zeros((days, padded_length(delay + steps, len(self.widths)), count), np.float32)
        padded[:, delay : delay + steps] = inputs
        with one_blas_thread():
            _, outputs = forward(layout(count, self.widths, self.outputs), self.weights, padded)
        return outputs[-1][:, delay : delay + steps]


@dataclass(frozen=True)
class Layer:
    """Rectify the layer before, gather steps, multiply by the weights, and add an earlier layer's output."""

    rows: int  # of its weights, whose last row is the bias
    columns: int
    channels: int  # of its output; the steps halve or double to make the shapes agree
    reach: int = 0  # it also reads the steps this far before and after
    adds: int | None = None  # the number of an earlier layer


def layout(inputs: int, widths: Sequence[int], outputs: int) -> list[Layer]:
    """The layers of a U-Net with `widths` channels at its levels. Its inputs must not be negative."""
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


def initial_weights(layers: Sequence[Layer], random: np.random.Generator) -> list[Float32]:
    """Gaussian weights that keep the signal's size from layer to layer, small in the last; zero biases."""
    weights = [np.zeros((layer.rows, layer.columns), np.float32) for layer in layers]
    for layer, matrix in zip(layers, weights, strict=True):
        spread = (1.2 if layer.adds is None else 0.6) / np.sqrt(layer.rows)
        matrix[:-1] = random.normal(0, spread, matrix[:-1].shape)
    weights[-1] *= 0.1
    return weights


def rounded(weights: Sequence[Float32]) -> tuple[Float32, ...]:
    """The weights with no more digits than a model file keeps, so that saving changes no answer."""
    return tuple(matrix.astype(float).round(NETWORK_DIGITS).astype(np.float32) for matrix in weights)


def forward(
    layers: Sequence[Layer], weights: Sequence[Float32], inputs: Float32
) -> tuple[list[Float32], list[Float32]]:
    """Each layer's rectified input, and its output (days, steps, channels). Steps must halve evenly."""
    rectified: list[Float32] = []
    outputs: list[Float32] = []
    last, days = inputs, len(inputs)
    for layer, matrix in zip(layers, weights, strict=True):
        own, *neighbours = _taps(layer)
        rectified.append(read := _positive_part(last).reshape(days, -1, own[0].stop - own[0].start))
        last = read @ matrix[own[0]]
        last += matrix[-1]
        for rows, sources, targets in neighbours:
            last[:, targets] += read[:, sources] @ matrix[rows]
        last = last.reshape(days, -1, layer.channels)
        if layer.adds is not None:
            last += outputs[layer.adds]
        outputs.append(last)
    return rectified, outputs


def backward(
    layers: Sequence[Layer],
    weights: Sequence[Float32],
    rectified: Sequence[Float32],
    outputs: Sequence[Float32],
    gradient: Float32,
) -> list[Float32]:
    """A loss's gradient in each layer's weights, from `forward`'s results and its `gradient` in the last."""
    in_outputs, in_weights = {len(layers) - 1: gradient}, [np.empty_like(matrix) for matrix in weights]

    def accumulate(number: int, part: Float32) -> None:
        part = part.reshape(outputs[number].shape)
        in_outputs[number] = in_outputs[number] + part if number in in_outputs else part

    for number, layer in reversed(list(enumerate(layers))):
        read, matrix = rectified[number], weights[number]
        gradient = in_outputs.pop(number).reshape(len(read), -1, layer.columns)
        if layer.adds is not None:
            accumulate(layer.adds, gradient)
        # All days go into each product at once, since a short day's own would be too small to pay.
        flat, own = read.reshape(-1, read.shape[2]), gradient.reshape(-1, layer.columns)
        (rows, _, _), *neighbours = _taps(layer)
        in_weights[number][rows], in_weights[number][-1] = flat.T @ own, np.ones(len(own), own.dtype) @ own
        if number:
            in_read = own @ matrix[rows].T
            for rows, sources, targets in neighbours:
                moved = np.zeros_like(own)
                moved.reshape(gradient.shape)[:, sources] = gradient[:, targets]
                in_weights[number][rows] = flat.T @ moved
                in_read += moved @ matrix[rows].T
            in_read *= flat > 0
            accumulate(number - 1, in_read)
    return in_weights


def _taps(layer: Layer) -> Iterator[tuple[slice, slice, slice]]:
    """For each step that a layer reads, its own first: the weights' rows, the steps read, those written."""
    width = (layer.rows - 1) // (TAPS if layer.reach else 1)
    if not layer.reach:
        yield slice(0, width), slice(None), slice(None)
        return
    early, late = slice(None, -layer.reach), slice(layer.reach, None)
    yield slice(width, 2 * width), slice(None), slice(None)
    yield slice(0, width), early, late
    yield slice(2 * width, 3 * width), late, early


def _positive_part(values: Float32) -> Float32:
    """NumPy compares with an array of zeros several times faster than with one zero."""
    return np.maximum(values, np.zeros(values.shape[1:], values.dtype))
