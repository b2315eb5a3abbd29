"""From the relaxed answer to appliance runs that a person would recognise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nilmtk_lbm.evidence.reading import Reading
from nilmtk_lbm.inference.beliefs import Belief, Case, settle
from nilmtk_lbm.inference.edges import Edges
from nilmtk_lbm.model.arrays import Array, Mask, bridged, stretches
from nilmtk_lbm.model.chain import Chain
from nilmtk_lbm.model.household import Household
from nilmtk_lbm.model.melding import DayPrior
from nilmtk_lbm.model.run_length import RunLength
from nilmtk_lbm.model.settings import Settings
from nilmtk_lbm.solvers import Point


@dataclass(frozen=True)
class Tuning:
    """The decoder's constants, chosen by cross-validation; see docs/accuracy.md."""

    passes: int
    edges: float  # the power to which the edges' likelihood ratios are raised
    shortfall: float
    relaxed_moves: float  # how much a move's weight in the relaxed answer speaks for it
    relaxed_states: float
    pull: float  # of the population's energy, duration and count
    peak: float  # a run must reach this probability,
    extent: float  # and lasts while it stays above this one
    sure: float  # below this probability a run's power is marked down
    doubt: float  # by this power of the ratio
    pe: float = 1.0
    pd: float = 1.0
    pc: float = 1.0
    kap: float = 1.0
    ev: float = 0.5
    fr: float = 0.5
    mix: float = 0.0
    cap: float = 0.0


PLAIN = Tuning(5, 1.15, 0.125, 0.5, 0.0, 2.0, 0.31, 0.27, 0.7, 0.9, pd=0.5)
GUIDED = Tuning(3, 0.9, 0.0, 2.5, -0.3, 1.0, 0.4, 0.1, 0.95, 0.7, ev=0.75, fr=0.3, mix=0.9)


class Decoder:
    def __init__(self, household: Household, settings: Settings) -> None:
        self._household = household
        self._chains = [appliance.chain for appliance in household.appliances]
        self._tuning = tuning = GUIDED if settings.method == "guided" else PLAIN
        # Weights over 1 make up for the program's fit term, which the decoder does not have.
        strength = (
            min(settings.pooling, 1.0) if settings.alpha == 0 else min(settings.pooling, 1 - settings.alpha)
        )
        self._pull = (
            strength * tuning.pull * np.array([tuning.pe, tuning.pd, tuning.pc * settings.counts_cycles])
        )
        self._run_lengths = [
            RunLength.melded(a.chain, a.population, household.step_hours, strength * tuning.kap)
            if settings.counts_cycles
            else RunLength.unweighted()
            for a in household.appliances
        ]

    def __call__(
        self, mains: Array, point: Point, priors: Sequence[DayPrior], readings: Sequence[Reading | None]
    ) -> Array:
        """Each appliance's watts at each step: (T, I)."""
        edges = Edges.of(mains, self._household.sample_period)
        cases = [self._case(i, edges, point, priors[i], readings[i]) for i in range(len(self._chains))]
        beliefs = settle(
            cases, ~np.isnan(mains), edges.salient, self._household.step_hours, self._tuning.passes
        )
        watts = bridged(mains)
        entries = zip(self._chains, beliefs, readings, strict=True)
        return np.column_stack([chain.watts[0] + self._runs(watts, chain, *rest) for chain, *rest in entries])

    def _case(self, i: int, edges: Edges, point: Point, prior: DayPrior, reading: Reading | None) -> Case:
        chain, tuning = self._chains[i], self._tuning if reading else PLAIN
        moves = edges.ratios(chain, tuning.edges)
        moves[1:] *= 1 + tuning.relaxed_moves * np.maximum(point.transitions[i], 0) * (1 - np.eye(chain.size))
        cost = tuning.shortfall * edges.shortfall(chain)
        cost[:, 1:] -= tuning.relaxed_states * point.states[i][:, 1:]
        if reading:
            cost += tuning.ev * reading.state_cost(chain, tuning.fr)
        return Case(
            chain,
            np.exp(cost.min(axis=1, keepdims=True) - cost),
            moves,
            prior,
            self._run_lengths[i],
            self._pull,
        )

    def _runs(self, mains: Array, chain: Chain, belief: Belief, reading: Reading | None) -> Array:
        """Watts above standby."""
        if chain.size == 1:
            return np.zeros(len(mains))
        tuning = self._tuning if reading else PLAIN
        chance = belief.states[:, 1:].sum(axis=1)
        on = np.zeros(len(mains), dtype=bool)
        if reading:
            chance = chance + tuning.cap * (reading.on - chance)
        for start, end in zip(*stretches(chance > tuning.extent), strict=True):
            on[start:end] = chance[start:end].max() > tuning.peak
        watts = reading.watts if reading else _measured(mains, chain, belief, on)
        if reading:
            chance = chance + tuning.mix * (reading.on - chance)
        watts = watts * np.minimum(chance / tuning.sure, 1) ** tuning.doubt
        return on * np.maximum(watts, 1.6 * chain.on_watts)


def _measured(mains: Array, chain: Chain, belief: Belief, on: Mask) -> Array:
    """Within each run, the mains over its level on either side, kept near the states' own power."""
    weights = belief.states[:, 1:] + 1e-12
    weights /= weights.sum(axis=1, keepdims=True)
    usual, spread = weights @ chain.above_standby[1:], np.sqrt(weights @ chain.watts_sd[1:] ** 2)
    height, inside = np.zeros(len(mains)), on.copy()
    for start, end in zip(*stretches(on), strict=True):
        beside = [mains[t] for t in (start - 1, end) if 0 <= t < len(mains)] or [mains.min() - usual.mean()]
        height[start:end] = mains[start:end] - sum(beside) / len(beside)
        inside[[start, end - 1]] = False
    # Far more than the state draws is another load on top, which says nothing about this one.
    watts = np.where(height > usual + 3.4 * spread, usual, np.minimum(height, usual + 1.4 * spread))
    return np.where(inside, np.maximum(watts, np.minimum(usual - spread, mains - mains.min())), watts)
