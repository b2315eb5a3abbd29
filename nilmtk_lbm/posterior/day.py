"""The melded posterior of every appliance over one day, and what is read from it."""

import zlib
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from nilmtk_lbm.constants import GUIDED, UNAIDED, Constants, Guided, Unaided
from nilmtk_lbm.lbm.chain import Chain
from nilmtk_lbm.lbm.population import Population
from nilmtk_lbm.posterior import likelihood
from nilmtk_lbm.posterior.competition import shared_out
from nilmtk_lbm.posterior.edges import Edges
from nilmtk_lbm.posterior.habits import Habits
from nilmtk_lbm.posterior.likelihood import Reading
from nilmtk_lbm.posterior.melded import Likelihood, melded_posterior
from nilmtk_lbm.posterior.phases import Phased
from nilmtk_lbm.posterior.prior import MeldedPrior
from nilmtk_lbm.posterior.ranges import Energies, kwh_range
from nilmtk_lbm.posterior.readout import read_out
from nilmtk_lbm.support.arrays import Array, Mask

_prior = lru_cache(maxsize=256)(MeldedPrior.build)


@dataclass(frozen=True, eq=False)
class Belief:
    """What is believed of one appliance over a day of T steps, gaps included."""

    on: Array  # (T,) the probability that it is on
    running: Mask  # (T,) its likely runs
    mean: Array  # (T,) its expected watts
    runs: Array  # (T,) its watts if those runs are all that it did; the mean where runs cannot be told
    variance: float  # of its kWh over the observed steps, between the draws


@dataclass(frozen=True, eq=False)
class Melder:
    """I appliances and a method, ready for any number of days."""

    chains: Sequence[Chain]
    populations: Sequence[Population]
    period: int  # the seconds in a step
    method: str  # "afhmm", "pr", "bm" or "lbm"
    pooling: float  # 1 - alpha
    read: Sequence[bool]  # which appliances the networks read
    unaided: Unaided = UNAIDED
    guided: Guided = GUIDED

    def __call__(
        self, mains: Array, readings: Sequence[Reading | None], relaxed: Sequence[Array] = ()
    ) -> list[Belief]:
        """`mains` (T,) is a whole day in watts, NaN in gaps. `relaxed` has the relaxed moves (T, K, K)."""
        common = self.guided if any(self.read) else self.unaided
        edges = Edges.of(mains, self.period, common)
        # The networks know a run's phases better than a chain does.
        phased = [Phased.of(chain, not read) for chain, read in zip(self.chains, self.read, strict=True)]
        priors = [
            _prior(each.chain, population, len(mains), self.period / 3600, self.method, self.pooling)
            for each, population in zip(phased, self.populations, strict=True)
        ]
        alone = [
            each.likelihood(self._likelihood(i, edges, readings[i], relaxed[i] if relaxed else None))
            for i, each in enumerate(phased)
        ]
        seed = zlib.crc32(np.nan_to_num(mains, nan=-1).round().astype("<i8").tobytes())
        beliefs, contested = [], np.outer([not habits.blurred for habits in self.habits], edges.known)
        chains = [each.chain for each in phased]
        for i, shared in enumerate(shared_out(chains, alone, contested, common.passes)):
            posterior = melded_posterior(priors[i], shared, np.random.default_rng(seed), common.draws)
            variance = posterior.variance(priors[i].rewards[0], ~np.isnan(mains))
            chain, habits, own = self.chains[i], self.habits[i], self._constants(i)
            states = phased[i].summed(posterior.states)
            beliefs.append(Belief(*read_out(chain, habits, states, mains, edges, readings[i], own), variance))
        return beliefs

    def ranges(self, mains: Array, beliefs: Sequence[Belief]) -> tuple[Array, Array]:
        """The low and high kWh (I,) over the observed steps. No appliance uses more than the mains."""
        energies = self.energies(mains, beliefs)
        ends = np.where(self.read, kwh_range(energies, self.guided), kwh_range(energies, self.unaided))
        low, high = np.minimum(ends, np.nansum(mains) * self.period / 3.6e6)
        return low, high

    def energies(self, mains: Array, beliefs: Sequence[Belief]) -> Energies:
        seen, hours = ~np.isnan(mains), self.period / 3600
        watts, on = np.array([(belief.mean[seen], belief.on[seen]) for belief in beliefs]).swapaxes(0, 1)
        above = watts - np.array([chain.watts[:1] for chain in self.chains])
        floor = mains[seen].min() if seen.any() else 0.0
        rest = np.maximum(mains[seen] - floor - above.sum(axis=0), 0)
        spare = np.maximum(np.array([[chain.watts.max()] for chain in self.chains]) - watts, 0)
        # Where runs are blurred, the draws are as wide as the population, and already hold every doubt.
        sharp = np.array([not habits.blurred for habits in self.habits]) * hours / 1000
        usual = np.array([people.probability @ people.kwh for people in self.populations]) * seen.mean()
        return Energies(
            watts.sum(axis=1) * hours / 1000,
            np.sqrt([belief.variance for belief in beliefs]),
            (above * (1 - on)).sum(axis=1) * sharp,
            np.sqrt(usual * rest.sum() * hours / 1000),
            (on * np.minimum(rest, spare)).sum(axis=1) * sharp,
            np.array([habits.long for habits in self.habits]) * floor * seen.sum() * hours / 1000,
            np.array([habits.cycling for habits in self.habits]),
        )

    @cached_property
    def habits(self) -> list[Habits]:
        return [Habits.of(chain, self.period) for chain in self.chains]

    @property
    def correlation(self) -> Array:
        """Between the errors of two days' energy in one home: (I,)."""
        pairs = zip(map(self._constants, range(len(self.chains))), self.habits, strict=True)
        return np.array(
            [own.cycling_correlation if habits.cycling else own.correlation for own, habits in pairs]
        )

    def _constants(self, i: int) -> Constants:
        return self.guided if self.read[i] else self.unaided

    def _likelihood(self, i: int, edges: Edges, reading: Reading | None, relaxed: Array | None) -> Likelihood:
        if self.habits[i].blurred:
            return likelihood.flat(self.chains[i], len(edges.jump))
        if reading:
            return likelihood.guided(self.chains[i], self.habits[i], edges, reading, self.period, self.guided)
        return likelihood.unaided(self.chains[i], self.habits[i], edges, relaxed, self.period, self.unaided)
