"""The induced prior p*(tau): the density of the statistics that a chain implies (sections 2 and 6).

As in the paper, each statistic's is taken to be a Gaussian. The paper finds its mean and variance by
sampling paths; one forward pass gives them exactly.
"""

import numpy as np

from nilmtk_lbm.lbm import statistics
from nilmtk_lbm.lbm.chain import Chain
from nilmtk_lbm.support.arrays import Array, Mask
from nilmtk_lbm.support.jit import kernel


def induced_moments(chain: Chain, observed: Mask, step_hours: float) -> tuple[Array, Array]:
    """Mean (3,) and variance (3,) of kWh, hours on and cycles, over the steps (T,) that are observed."""
    gains = statistics.gains(chain.watts / 1000, step_hours)
    return _moments(chain.start.copy(), chain.transitions.copy(), gains, observed.astype(float))


@kernel
def _moments(start: Array, moves: Array, gains: Array, counted: Array) -> tuple[Array, Array]:
    """Carry each state's probability, and the running sum's first two moments jointly with that state."""
    size = len(start)
    mean, variance = np.zeros(len(gains)), np.zeros(len(gains))
    for m in range(len(gains)):
        now, then = np.zeros((3, size)), np.zeros((3, size))
        for k in range(size):
            gain = gains[m, k, k] * counted[0]
            now[0, k], now[1, k], now[2, k] = start[k], start[k] * gain, start[k] * gain * gain
        for t in range(1, len(counted)):
            now, then = then, now
            for k in range(size):
                mass = total = square = 0.0
                for j in range(size):
                    gain, chance = gains[m, j, k] * counted[t], moves[j, k]
                    mass += chance * then[0, j]
                    total += chance * (then[1, j] + gain * then[0, j])
                    square += chance * (then[2, j] + 2 * gain * then[1, j] + gain * gain * then[0, j])
                now[0, k], now[1, k], now[2, k] = mass, total, square
        for k in range(size):
            mean[m] += now[1, k]
            variance[m] += now[2, k]
        variance[m] = max(variance[m] - mean[m] ** 2, 0.0)
    return mean, variance
