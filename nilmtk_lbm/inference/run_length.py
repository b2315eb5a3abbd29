"""Melding at the level of one run: the population's density of its length, over the chain's own."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr

from nilmtk_lbm.lbm.chain import Chain, entry_states
from nilmtk_lbm.lbm.population import Population
from nilmtk_lbm.support.arrays import Array

GROWTH = 1.5  # each stage of a run's age is this much longer than the last
MOST_STAGES = 14
CHAIN_SHARE = 0.15  # of the population's density, so that no length is ruled out


@dataclass(frozen=True, eq=False)
class RunLength:
    """A run's age, in stages of growing length, each with a factor on the chain's odds of stopping."""

    advance: Array  # (R,) the chance, per step, of moving on to the next stage
    stop: Array  # (R,)
    carry_on: Array  # (R,)

    @classmethod
    def unweighted(cls) -> "RunLength":
        return cls(np.zeros(1), np.ones(1), np.ones(1))

    @classmethod
    def melded(cls, chain: Chain, population: Population, step_hours: float, power: float) -> "RunLength":
        """Lengths are log-normal, with the mean and variance that the daily duration has per cycle."""
        _, hours, cycles = population.marginal()[0]
        if chain.size == 1 or cycles < 1e-3 or hours <= 0:
            return cls.unweighted()
        mean = float(np.clip(hours / cycles, 1.05 * step_hours, 24))
        sigma = np.sqrt(np.log1p(np.clip(population.shared_variance[1] / cycles / mean**2, 0.1, 1)))
        steps = mean / step_hours
        first = np.unique(np.round(GROWTH ** np.arange(np.log(max(5 * steps, 6)) / np.log(GROWTH)))).astype(
            int
        )
        first = np.append(1, first[1:][-MOST_STAGES + 1 :])
        lived = np.append(first, 2 * first[-1]) - 1

        entry = entry_states(chain)
        own = np.array([(entry @ np.linalg.matrix_power(chain.transitions[1:, 1:], n)).sum() for n in lived])
        own = np.maximum(own, 1e-200)
        people = ndtr((np.log(steps) - sigma**2 / 2 - np.log(lived + 0.5)) / sigma)
        people = (1 - CHAIN_SHARE) * people / people[0] + CHAIN_SHARE * own
        widths = np.diff(lived)

        def hazard(surviving: Array) -> Array:
            return np.clip(1 - (surviving[1:] / surviving[:-1]) ** (1 / widths), 1e-4, 1 - 1e-4)

        wanted, induced = hazard(people), hazard(own)
        advance = np.append(1 / widths[:-1], 0)
        return cls(advance, (wanted / induced) ** power, ((1 - wanted) / (1 - induced)) ** power)
