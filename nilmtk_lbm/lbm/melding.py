"""The melded prior (sections 2 and 3, equations 2 to 4), as a convex cost on a day's statistics.

Two priors speak of tau = f(S): the population's p(tau), and the p*(tau) that the chain's p(S) induces.
Pooling their logarithms with the weight alpha gives the melded prior of a path,

    (2)  p(S) * [ p(tau) / p*(tau) ]^(1 - alpha)                                `DayPrior.plain`

Where the population has a latent count xi, this is

    (3)  p(S) * [ sum over xi of p(tau | xi) p(xi) / p*(tau) ]^(1 - alpha)

and latent Bayesian melding puts a maximum in place of the sum, so that xi is found along with S:

    (4)  max over xi of p(S) * [ p(tau | xi) p(xi) / p*(tau) ]^(1 - alpha)      `DayPrior.latent`

A `Pull` is minus the logarithm of the bracket, and `Pull.term` raises the bracket to its power.
"""

from dataclasses import dataclass

import numpy as np

from nilmtk_lbm.lbm.chain import Chain
from nilmtk_lbm.lbm.induced import induced_moments
from nilmtk_lbm.lbm.population import Population
from nilmtk_lbm.lbm.program import PopulationTerm
from nilmtk_lbm.support.arrays import Array, Mask

# Section 6 requires the population's variance to be below the induced one: otherwise their ratio has no
# peak. This is the largest share of it that is let through, since the peak runs off as the two meet.
WIDEST_SHARE = 0.95
SMALLEST_VARIANCE = 1e-8


@dataclass(frozen=True, eq=False)
class Pull:
    """The cost -log probability[c] + 1/2 sum_m precision[m] (tau[m] - target[m, c])^2, for count c."""

    precision: Array  # (3,)
    target: Array  # (3, C)
    probability: Array  # (C,)

    def term(self, pooling: float) -> PopulationTerm:
        """The cost times `pooling`, which is the paper's 1 - alpha."""
        return PopulationTerm(pooling * self.precision, self.target, -pooling * np.log(self.probability))


def admissible(variance: Array, induced_variance: Array) -> Array:
    """The population's variances (3,), narrowed only where they break the constraint of section 6."""
    widest = np.where(induced_variance > SMALLEST_VARIANCE, WIDEST_SHARE * induced_variance, np.inf)
    return np.minimum(np.maximum(variance, SMALLEST_VARIANCE), widest)


def meld(mean: Array, variance: Array, induced_mean: Array, induced_variance: Array) -> tuple[Array, Array]:
    """Precision (3,) and centre (3, C) of N(mean, variance) / N(induced_mean, induced_variance).

    With a and b the two precisions, the ratio is a Gaussian in tau of precision a - b, about
    (a mean - b induced_mean) / (a - b). Its height, a constant for each count, is dropped: as a cost on xi
    it would reward extreme counts. A statistic that the chain cannot move gets no pull.
    """
    free = induced_variance > SMALLEST_VARIANCE
    a, b = 1 / admissible(variance, induced_variance), free / np.maximum(induced_variance, SMALLEST_VARIANCE)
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
        return cls(population.over(hours), standby, *induced_moments(chain, observed, step_hours))

    def regularised(self) -> Pull:
        """Posterior regularisation (section 4), the paper's baseline: p(tau) alone, with no p* and no xi."""
        mean, variance = self.population.marginal()
        return Pull(1 / np.maximum(variance, SMALLEST_VARIANCE), (mean + self.standby)[:, None], np.ones(1))

    def plain(self) -> Pull:
        """Bayesian melding, equation 2, with one Gaussian for p(tau)."""
        mean, variance = self.population.marginal()
        return self._melded(mean[:, None], variance, np.ones(1))

    def latent(self) -> Pull:
        """Latent Bayesian melding, equation 4, with the regression population."""
        people = self.population
        return self._melded(people.means, people.shared_variance, people.probability)

    def at_count(self, cycles: float) -> Pull:
        """Equation 4 with the mixture population, and xi fixed at the count nearest to `cycles`."""
        people = self.population
        row = int(np.abs(people.cycles - cycles).argmin())
        return self._melded(people.means[:, [row]], people.variances[:, row], people.probability[[row]])

    def _melded(self, mean: Array, variance: Array, probability: Array) -> Pull:
        mean = mean + self.standby[:, None]
        return Pull(*meld(mean, variance, self.induced_mean, self.induced_variance), probability)
