"""Gradient descent on a network's weights.

Each hidden matrix moves along its momentum with the singular values levelled (Muon: Jordan and others,
2024), which suits a short training. Biases and the last layer follow Adam.
"""

from collections.abc import Sequence

import numpy as np

from nilmtk_lbm.evidence.product import Singles, product
from nilmtk_lbm.support.jit import kernel

MATRIX_RATE, ADAM_RATE = 0.012, 0.005
DECAY = 0.08
MOMENTUM, SQUARES_MOMENTUM = 0.9, 0.98
WARM_UP_STEPS = 20
COOLING_SHARE = 0.7  # the rates fall to zero over this last share of the steps


class Descent:
    """Changes `weights` in place, over a known number of steps."""

    def __init__(self, weights: Sequence[Singles], steps: int) -> None:
        self._weights, self._steps, self._done = weights, steps, 0
        self._moments = [np.zeros((2, *matrix.shape), np.float32) for matrix in weights]

    def step(self, gradients: Sequence[Singles]) -> None:
        """A gradient longer than 1 is shortened to that."""
        pace = min((self._done + 1) / WARM_UP_STEPS, 1, (1 - self._done / self._steps) / COOLING_SHARE)
        self._done += 1
        scale = 1 / max(np.sqrt(sum(map(_squares, gradients))), 1)
        for matrix, gradient, moments in zip(self._weights, gradients, self._moments, strict=True):
            hidden = 0 if matrix is self._weights[-1] else len(matrix) - 1
            _update(matrix, gradient, moments[0], moments[1], hidden, scale, pace, self._done)


@kernel(fastmath=True)
def _squares(matrix: Singles) -> float:
    total = 0.0
    for value in matrix.ravel():
        total += float(value * value)
    return total


@kernel
def _update(
    matrix: Singles,
    gradient: Singles,
    mean: Singles,
    square: Singles,
    hidden: int,
    scale: float,
    pace: float,
    done: int,
) -> None:
    """Muon on the first `hidden` rows, and Adam on the rest."""
    ahead = np.empty((hidden, matrix.shape[1]), np.float32)
    seen = 1 - SQUARES_MOMENTUM**done
    for row in range(len(matrix)):
        for c in range(matrix.shape[1]):
            slope = scale * gradient[row, c]
            mean[row, c] += (1 - MOMENTUM) * (slope - mean[row, c])
            if row < hidden:
                ahead[row, c] = slope + MOMENTUM * (mean[row, c] - slope)
            else:
                square[row, c] += (1 - SQUARES_MOMENTUM) * (slope * slope - square[row, c])
                matrix[row, c] -= ADAM_RATE * pace * mean[row, c] / (np.sqrt(square[row, c] / seen) + 1e-9)
    move = levelled(ahead)
    for row in range(hidden):
        for c in range(matrix.shape[1]):
            matrix[row, c] -= MATRIX_RATE * pace * (move[row, c] + DECAY * matrix[row, c])


@kernel
def levelled(matrix: Singles) -> Singles:
    """The matrix with its singular values brought near to 1, by Newton-Schulz steps."""
    x = matrix / np.float32(np.sqrt(_squares(matrix)) + 1e-12)
    for _ in range(4):
        gram = product(x.T, x)
        factor = product(gram, gram)
        for i in range(len(gram)):
            for j in range(len(gram)):
                factor[i, j] = 2.0315 * factor[i, j] - 4.775 * gram[i, j] + 3.4445 * (i == j)
        x = product(x, factor)
    return x
