"""A small convolutional network over days: a U-Net with residual layers, in single precision.

It halves the steps several times, so that the innermost layers see hours at once, then doubles them back.
Those layers may also read the mean of a record's days, so that one day's answer learns from the rest.
Saved networks depend on `layout`: a change needs a new model format version that keeps this one.
Use a `Pass` and `Descent.step` inside `one_blas_thread()`; a `Network` does so itself.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from nilmtk_lbm.support.arrays import Float32
from nilmtk_lbm.support.blas import one_blas_thread

TAPS = 3  # the steps that a convolution reads: one before, its own, and one after
NETWORK_DIGITS = 4  # the decimal places of a saved weight
POOL = 0  # in place of a reach: the layer reads the record's mean at this time of day, and over the whole day

Weights = tuple[Float32, ...]  # each layer's matrix, whose last row is the bias


@dataclass(frozen=True, eq=False)
class Network:
    """A trained U-Net. With its count of inputs, `layout` gives the layers that these weights belong to."""

    widths: tuple[int, ...]  # the channels at each level, from the finest
    weights: Weights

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
            run = Pass(layout(count, self.widths, self.outputs), self.weights, padded)
        return run.output[:, delay : delay + steps]


@dataclass(frozen=True)
class Layer:
    """Rectify the layer before, gather steps, multiply by the weights, and add an earlier layer's output."""

    rows: int  # of its weights, whose last row is the bias
    columns: int
    channels: int  # of its output; the steps halve or double to make the shapes agree
    reach: int = 0  # it also reads the steps this far before and after
    adds: int | None = None  # the number of an earlier layer
    pools: bool = False


def layout(
    inputs: int, widths: Sequence[int], outputs: int, reaches: Sequence[int] = (1, 2, 4)
) -> list[Layer]:
    """The layers of a U-Net with `widths` channels at its levels, and these `reaches` at the innermost."""
    layers: list[Layer] = [Layer(inputs + 1, widths[0], widths[0])]

    def convolve(width: int, reach: int = 1) -> None:
        reads = 2 if reach == POOL else TAPS
        layers.append(Layer(reads * width + 1, width, width, reach, len(layers) - 1, reach == POOL))

    outer = []
    for fine, coarse in pairwise(widths):
        convolve(fine)
        outer.append(len(layers) - 1)
        layers.append(Layer(2 * fine + 1, coarse, coarse))
    for reach in reaches:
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


def rounded(weights: Sequence[Float32]) -> Weights:
    """The weights with no more digits than a model file keeps, so that saving changes no answer."""
    return tuple(matrix.astype(float).round(NETWORK_DIGITS).astype(np.float32) for matrix in weights)


class Pass:
    """A network applied to `inputs` (days, steps, channels), whose steps halve evenly.

    Layers that pool need `means` (records, days), whose rows average the days of each record. Without it each
    day is multiplied alone, so that its answer does not depend on the batch even in the last digit.
    """

    def __init__(
        self,
        layers: Sequence[Layer],
        weights: Sequence[Float32],
        inputs: Float32,
        means: Float32 | None = None,
    ) -> None:
        self._layers, self._weights, self._together = layers, weights, means is not None
        self._means = np.empty((0, len(inputs)), np.float32) if means is None else means
        self._members = np.sign(self._means)
        self._read: list[Float32] = []
        self._outputs: list[Float32] = []
        last = inputs
        for layer, matrix in zip(layers, weights, strict=True):
            own, *neighbours = _taps(layer)
            read = _positive_part(last) if self._read else last
            read = self._pooled(read) if layer.pools else read.reshape(len(read), -1, len(matrix[own[0]]))
            last = self._product(read, matrix[own[0]])
            last += matrix[-1]
            for rows, sources, targets in neighbours:
                last[:, targets] += self._product(read, matrix[rows])[:, sources]
            if layer.pools:
                last = np.tensordot(self._members.T, last, 1)
            last = last.reshape(len(inputs), -1, layer.channels)
            if layer.adds is not None:
                last += self._outputs[layer.adds]
            self._read.append(read)
            self._outputs.append(last)
        self.output = last

    def gradients(self, slope: Float32) -> list[Float32]:
        """A loss's gradient in each layer's weights, from its `slope` in `output`."""
        found = [np.empty_like(matrix) for matrix in self._weights]
        skipped: dict[int, Float32] = {}
        for number, layer in reversed(list(enumerate(self._layers))):
            read, matrix = self._read[number], self._weights[number]
            if layer.adds is not None:
                skipped[layer.adds] = slope
            slope = np.tensordot(self._members, slope, 1) if layer.pools else slope
            slope = slope.reshape(len(read), -1, layer.columns)
            # All days go into each product at once, since a short day's own would be too small to pay.
            flat, own = read.reshape(-1, read.shape[2]), slope.reshape(-1, layer.columns)
            (rows, _, _), *neighbours = _taps(layer)
            found[number][rows], found[number][-1] = flat.T @ own, np.ones(len(own), own.dtype) @ own
            if not number:
                break
            in_read = own @ matrix[rows].T
            for rows, sources, targets in neighbours:
                moved = np.zeros_like(own)
                moved.reshape(slope.shape)[:, sources] = slope[:, targets]
                found[number][rows] = flat.T @ moved
                in_read += moved @ matrix[rows].T
            before = self._outputs[number - 1]
            slope = (
                self._unpooled(in_read.reshape(read.shape)) if layer.pools else in_read.reshape(before.shape)
            )
            slope *= before > 0
            if number - 1 in skipped:
                slope += skipped.pop(number - 1)
        return found

    def _product(self, values: Float32, matrix: Float32) -> Float32:
        return np.tensordot(values, matrix, 1) if self._together else values @ matrix

    def _pooled(self, values: Float32) -> Float32:
        mean = np.tensordot(self._means, values, 1)
        return np.dstack([mean, np.broadcast_to(mean.mean(axis=1, keepdims=True), mean.shape)])

    def _unpooled(self, slope: Float32) -> Float32:
        at_step, over_day = np.split(slope, 2, axis=2)
        return np.tensordot(self._means.T, at_step + over_day.mean(axis=1, keepdims=True), 1)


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
