"""The likelihood of the meter's readings (sections 5 and 5.1).

Y[t] = sum_i power_i . S_i[t] + U[t] + epsilon[t],    epsilon[t] ~ N(0, sigma^2)
"""

from dataclasses import dataclass

import numpy as np

from nilmtk_lbm.support.arrays import Array


@dataclass(frozen=True)
class Noise:
    """The centres of the priors on a day's two noise scales."""

    sigma_watts: float = 30.0  # sigma: the misfit's standard deviation
    step_watts: float = 75.0  # v^2: a step of the unknown load costs its size over 2 v^2


def cost(misfit: Array, fit_weight: float) -> float:
    """-log p(Y | S, U, sigma^2) = sum_t epsilon[t]^2 / (2 sigma^2), less the normaliser.

    `misfit` is epsilon at the observed steps, in kW, and `fit_weight` is 1 / sigma^2.
    """
    return float(fit_weight * np.square(misfit).sum() / 2)


def normaliser_power(observed_steps: int) -> float:
    """The n of the normaliser's cost, n log sigma^2."""
    return observed_steps / 2
