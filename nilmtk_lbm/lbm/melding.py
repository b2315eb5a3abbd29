"""The population's density over the chain's own, as a convex pull on a day's statistics."""

from dataclasses import dataclass

import numpy as np

from nilmtk_lbm.lbm.chain import Chain
from nilmtk_lbm.lbm.population import Population
from nilmtk_lbm.support.arrays import Array, Mask

# The ratio of two Gaussians is a Gaussian only if the population's is the narrower one.
PRECISION_FLOOR = 4.0
SMALLEST_VARIANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Pull:
    """The cost -log probability[c] + 1/2 sum_m precision[m] (tau[m] - target[m, c])^2, for count c."""

    precision: Array  # (3,)
    target: Array  # (3, C)
    probability: Array  # (C,)


def meld(mean: Array, variance: Array, induced_mean: Array, induced_variance: Array) -> tuple[Array, Array]:
    """Precision (3,) and centre (3, C) of N(mean, variance) / N(induced_mean, induced_variance).

    A statistic that the chain cannot move gets no pull.
    """
    free = induced_variance > SMALLEST_VARIANCE
    b = 1 / np.where(free, induced_variance, 1)
    a = np.maximum(1 / np.maximum(variance, SMALLEST_VARIANCE), PRECISION_FLOOR * b)
    target = (a[:, None] * mean - (b * induced_mean)[:, None]) / (a - b)[:, None]
    return np.where(free, a - b, 0), target


@dataclass(frozen=True, eq=False)
class DayPrior:
    """One appliance's population and induced densities, for the steps that a day really has."""

    population: Population
    standby: Array  # (3,) what standby adds to each statistic
    induced_mean: Array
    induced_variance: Array

    @classmethod
    def build(cls, chain: Chain, population: Population, observed: Mask, step_hours: float) -> "DayPrior":
        hours = float(observed.sum() * step_hours)
        standby = np.array([chain.watts[0] / 1000 * hours, 0, 0])
        return cls(population.over(hours), standby, *chain.induced(observed, step_hours))

    def regularised(self) -> Pull:
        """Posterior regularisation: towards the population's mean."""
        mean, variance = self.population.marginal()
        return Pull(1 / np.maximum(variance, SMALLEST_VARIANCE), (mean + self.standby)[:, None], np.ones(1))

    def plain(self) -> Pull:
        """Bayesian melding with no latent count."""
        mean, variance = self.population.marginal()
        return self._melded(mean[:, None], variance, np.ones(1))

    def latent(self) -> Pull:
        """Latent Bayesian melding with the regression population."""
        people = self.population
        return self._melded(people.means, people.shared_variance, people.probability)

    def at_count(self, cycles: float) -> Pull:
        """The mixture's component for the count nearest to `cycles`."""
        people = self.population
        row = int(np.abs(people.cycles - cycles).argmin())
        return self._melded(people.means[:, [row]], people.variances[:, row], people.probability[[row]])

    def _melded(self, mean: Array, variance: Array, probability: Array) -> Pull:
        mean = mean + self.standby[:, None]
        return Pull(*meld(mean, variance, self.induced_mean, self.induced_variance), probability)
