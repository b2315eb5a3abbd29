"""Gradient descent on a network's weights.

Each hidden matrix moves along its momentum, orthogonalised (Muon: Jordan and others, 2024), which suits a
short training. Biases and the last layer follow Adam.
"""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from nilmtk_lbm.support.arrays import Float32

MUON_RATE, ADAM_RATE = 0.012, 0.005
WEIGHT_DECAY = 0.08
MOMENTUM, SQUARES_MOMENTUM = 0.9, 0.98
WARM_UP_STEPS = 20
COOLING_SHARE = 0.7  # the rates fall to zero over this last share of the steps


class Descent:
    """Changes `weights` in place, over a known number of steps."""

    def __init__(self, weights: Sequence[Float32], steps: int) -> None:
        self._weights, self._steps, self._done = weights, steps, 0
        alike = defaultdict(list)
        for number, matrix in enumerate(weights[:-1]):
            alike[matrix.shape].append(number)
        self._groups = list(alike.values())  # hidden layers of one shape, which are worked on together
        self._momenta = [np.zeros_like(self._hidden(weights, group)) for group in self._groups]
        self._mean, self._mean_square = np.zeros((2, sum(part.size for part in _adam_parts(weights))), "f4")

    def step(self, gradients: Sequence[Float32]) -> None:
        """Move down these gradients, which are first scaled to a joint length of at most 1."""
        pace = min((self._done + 1) / WARM_UP_STEPS, 1, (1 - self._done / self._steps) / COOLING_SHARE)
        self._done += 1
        scale = 1 / max(sum(float(np.vdot(gradient, gradient)) for gradient in gradients) ** 0.5, 1)
        for group, momentum in zip(self._groups, self._momenta, strict=True):
            self._muon(group, momentum, scale * self._hidden(gradients, group), MUON_RATE * pace)
        self._adam(scale * np.concatenate(_adam_parts(gradients), axis=None), ADAM_RATE * pace)

    @staticmethod
    def _hidden(matrices: Sequence[Float32], group: list[int]) -> Float32:
        return np.stack([matrices[number][:-1] for number in group])

    def _muon(self, group: list[int], momentum: Float32, gradient: Float32, rate: float) -> None:
        momentum += (1 - MOMENTUM) * (gradient - momentum)
        moves = rate * orthogonalised(gradient + MOMENTUM * (momentum - gradient))
        for number, move in zip(group, moves, strict=True):
            matrix = self._weights[number][:-1]
            matrix *= 1 - rate * WEIGHT_DECAY
            matrix -= move

    def _adam(self, gradient: Float32, rate: float) -> None:
        self._mean += (1 - MOMENTUM) * (gradient - self._mean)
        self._mean_square += (1 - SQUARES_MOMENTUM) * (gradient**2 - self._mean_square)
        move = rate * self._mean / (np.sqrt(self._mean_square / (1 - SQUARES_MOMENTUM**self._done)) + 1e-9)
        for part in _adam_parts(self._weights):
            part -= move[: part.size].reshape(part.shape)
            move = move[part.size :]


def _adam_parts(matrices: Sequence[Float32]) -> list[Float32]:
    """Views of the hidden layers' biases, and the whole last layer."""
    return [*(matrix[-1] for matrix in matrices[:-1]), matrices[-1]]


def orthogonalised(matrices: Float32) -> Float32:
    """Each of the matrices (N, R, C) with its singular values brought near to 1, by Newton-Schulz steps."""
    if matrices.shape[1] < matrices.shape[2]:
        return orthogonalised(matrices.swapaxes(1, 2)).swapaxes(1, 2)
    x = matrices / (np.sqrt(np.einsum("nrc,nrc->n", matrices, matrices))[:, None, None] + 1e-12)
    identity = np.eye(x.shape[2], dtype=x.dtype)
    for _ in range(4):
        gram = x.swapaxes(1, 2).copy() @ x
        x = x @ ((2.0315 * gram - 4.775 * identity) @ gram + 3.4445 * identity)
    return x
