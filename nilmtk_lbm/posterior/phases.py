"""A chain whose runs pass through phases, such as a dish washer's wash, rinse and hot rinse.

A plain chain may leave a state at any step, so it knows a run's mean length and little else of it.
With a copy of the running states for each phase, runs have a usual length and order. State 0 is off, and
the others are the chain's K - 1 running states for the first phase, then for the second, and so on.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from nilmtk_lbm.lbm.chain import Chain
from nilmtk_lbm.posterior.melded import Likelihood
from nilmtk_lbm.support.arrays import Array, Indices


def plain_states(size: int, phases: int) -> Indices:
    """For each phased state, which of a chain's `size` states it is a copy of."""
    return np.append(0, np.tile(np.arange(1, size), phases))


@dataclass(frozen=True, eq=False)
class Phased:
    chain: Chain  # of N states
    plain: Indices  # (N,) the plain chain's state for each

    @staticmethod
    @lru_cache(maxsize=256)
    def of(chain: Chain, wanted: bool = True) -> "Phased":
        """The chain itself, if it has no phases or they are not `wanted`."""
        if chain.phases is None or not wanted:
            return Phased(chain, np.arange(chain.size))
        at = plain_states(chain.size, (len(chain.phases) - 1) // (chain.size - 1))
        copies = chain.watts[at], chain.watts_sd[at], chain.watts_jitter[at], chain.start[at]
        phased = Chain(*copies, chain.phases, chain.on_watts)
        shares = phased.occupancy / np.bincount(at, phased.occupancy)[at]
        return Phased(replace(phased, start=phased.start * shares), at)

    def likelihood(self, plain: Likelihood) -> Likelihood:
        """A change of phase alone draws no edge, so it has the likelihood of staying."""
        size = plain.states.shape[1]
        if len(self.plain) == size:
            return plain
        pairs = size * self.plain[:, None] + self.plain
        return Likelihood(plain.states.take(self.plain, 1), plain.moves.reshape(-1, size**2).take(pairs, 1))

    def summed(self, states: Array) -> Array:
        """The probabilities (T, K) of the plain states, from those (T, N) of the phased ones."""
        return states @ np.eye(self.plain.max() + 1)[self.plain]
