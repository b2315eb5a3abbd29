"""The three priors on an appliance's day, as distributions that can be drawn."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, softmax

from nilmtk_lbm.lbm.melding import SMALLEST_VARIANCE, DayPrior, admissible
from nilmtk_lbm.lbm.population import Population
from nilmtk_lbm.model.household import Appliance
from nilmtk_lbm.support.arrays import Array


@dataclass(frozen=True, eq=False)
class Mixture:
    """Gaussians over a day's kWh, hours on and cycles."""

    weights: Array  # (C,)
    means: Array  # (3, C)
    variances: Array  # (3, C), or (3, 1) if they are shared

    @classmethod
    def of(cls, population: Population) -> "Mixture":
        return cls(population.probability, population.means, population.variances)

    def below(self, statistic: int, values: Array) -> Array:
        """The probability that a statistic is under each of the values."""
        return ndtr((values[:, None] - self.means[statistic]) / self._sd(statistic)) @ self.weights

    def quantiles(self, statistic: int, shares: Array) -> Array:
        """No statistic can be negative, so what the Gaussians put there counts as zero."""
        values = np.linspace(0, max((self.means[statistic] + 5 * self._sd(statistic)).max(), 1e-6), 4000)
        return np.interp(shares, self.below(statistic, values), values)

    def _sd(self, statistic: int) -> Array:
        return np.sqrt(np.maximum(self.variances[statistic], SMALLEST_VARIANCE))


def _whole_day(appliance: Appliance, step_hours: float) -> DayPrior:
    observed = np.ones(max(round(24 / step_hours), 1), dtype=bool)
    return DayPrior.build(appliance.chain, appliance.population, observed, step_hours)


def spread_kept(appliance: Appliance, step_hours: float) -> Array:
    """The share of the survey's standard deviation (3,) that the day's program uses; 1 where it uses all."""
    prior = _whole_day(appliance, step_hours)
    variance = np.maximum(prior.population.shared_variance, SMALLEST_VARIANCE)
    return np.sqrt(admissible(variance, prior.induced_variance) / variance)


def day_priors(appliance: Appliance, step_hours: float, pooling: float) -> dict[str, Mixture]:
    """The "population", "induced" and "melded" priors of a whole day. Energy includes standby.

    The melded one is the induced density times exp(-pooling * cost), with the cost of the day's program.
    """
    prior = _whole_day(appliance, step_hours)
    people, pull = prior.population, prior.latent()
    mean = prior.induced_mean[:, None]
    variance = np.maximum(prior.induced_variance, SMALLEST_VARIANCE)[:, None]
    precision = pooling * pull.precision[:, None]
    gain = precision * variance / (1 + precision * variance)
    misfit = (precision * (1 - gain) * (pull.target - mean) ** 2).sum(axis=0) / 2
    weights = softmax(pooling * np.log(pull.probability) - misfit)
    return {
        "population": Mixture(people.probability, people.means + prior.standby[:, None], people.variances),
        "induced": Mixture(np.ones(1), mean, variance),
        "melded": Mixture(weights, mean + gain * (pull.target - mean), variance * (1 - gain)),
    }
