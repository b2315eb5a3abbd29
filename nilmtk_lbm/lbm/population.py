"""The population model: what a survey says about one appliance's day (section 5.2).

The latent variable xi is the day's count of cycles, as a one-hot vector over the C counts in the table:

    P(xi) = prod_c probability[c]^xi[c]

Given count c, the three statistics are independent Gaussians, in one of two forms:

    mixture      tau[m] ~ N(means[m, c], variances[m, c])
    regression   tau[m] ~ N(means[m] . xi, shared_variance[m])

Only the regression stays convex when xi is relaxed. `marginal` sums xi out, for methods that have none.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import gammaln, xlog1py, xlogy

from nilmtk_lbm.support.arrays import Array, freeze, normalised

CYCLES_VARIANCE = 0.1  # of the relaxed cycles statistic, given the count


@dataclass(frozen=True, eq=False)
class Population:
    """A table over the daily cycle count, with energy above standby and time on, given that count."""

    cycles: Array  # (C,) whole numbers, rising
    probability: Array  # (C,)
    kwh: Array  # (C,)
    minutes: Array  # (C,)
    kwh_sd: Array  # (C,)
    minutes_sd: Array  # (C,)
    homes: int = 0  # how many it was learned from; 0 if that is not known
    days: int = 0

    def __post_init__(self) -> None:
        freeze(self, "cycles", "probability", "kwh", "minutes", "kwh_sd", "minutes_sd")

    @property
    def means(self) -> Array:
        """kWh, hours on and cycles, given each count: (3, C)."""
        return np.array([self.kwh, self.minutes / 60, self.cycles])

    @property
    def variances(self) -> Array:
        """The mixture's variances, one per count: (3, C)."""
        cycles = np.full(len(self.cycles), CYCLES_VARIANCE)
        return np.array([self.kwh_sd**2, (self.minutes_sd / 60) ** 2, cycles])

    @property
    def shared_variance(self) -> Array:
        """The regression's variances, pooled over counts: (3,)."""
        return self.variances @ self.probability

    def marginal(self) -> tuple[Array, Array]:
        """Mean and variance of the three statistics, whatever the count."""
        mean = self.means @ self.probability
        return mean, self.shared_variance + (self.means - mean[:, None]) ** 2 @ self.probability

    def over(self, hours: float) -> "Population":
        """The same population seen for more or less than 24 hours.

        Each cycle is seen with probability hours / 24, and brings its share of its day's energy and time.
        """
        if abs(hours - 24) < 1e-8:
            return self
        whole, part = divmod(hours / 24, 1)
        daily = self.cycles[:, None]
        seen = np.arange(self.cycles[-1] * (whole + 1) + 1)
        joint = self.probability[:, None] * _binomial(seen - whole * daily, daily, part)
        total = joint.sum(axis=0)
        keep = (total > 1e-5) | (seen == 0) & (total > 0)
        given, seen = joint[:, keep] / total[keep], seen[keep]
        # A day without cycles may still have use (an appliance that never stops), spread evenly.
        share = np.where(daily > 0, seen / np.maximum(daily, 1), hours / 24)

        def mean(values: Array) -> Array:
            return (given * share).T @ values

        def spread(sd: Array) -> Array:
            return np.sqrt((given * np.maximum(share, min(hours / 24, 1))).T @ sd**2)

        return replace(
            self,
            cycles=seen,
            probability=normalised(total[keep]),
            kwh=mean(self.kwh),
            minutes=np.minimum(mean(self.minutes), 60 * hours),
            kwh_sd=spread(self.kwh_sd),
            minutes_sd=spread(self.minutes_sd),
        )


def _binomial(hits: Array, trials: Array, chance: float) -> Array:
    possible = (hits >= 0) & (hits <= trials)
    hits = np.clip(hits, 0, trials)
    ways = gammaln(trials + 1) - gammaln(hits + 1) - gammaln(trials - hits + 1)
    return possible * np.exp(ways + xlogy(hits, chance) + xlog1py(trials - hits, -chance))
