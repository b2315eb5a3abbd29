"""From the relaxed answer to appliance runs that a person would recognise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nilmtk_lbm.evidence.prediction import Evidence
from nilmtk_lbm.inference import runs
from nilmtk_lbm.inference.beliefs import Case, settle
from nilmtk_lbm.inference.edges import Edges
from nilmtk_lbm.inference.refitting import refitted
from nilmtk_lbm.inference.run_length import RunLength
from nilmtk_lbm.lbm.chain import mean_run_steps
from nilmtk_lbm.lbm.melding import DayPrior
from nilmtk_lbm.model.household import Household
from nilmtk_lbm.model.settings import Settings
from nilmtk_lbm.solvers import Point
from nilmtk_lbm.support.arrays import Array, bridged


@dataclass(frozen=True)
class Tuning:
    """The decoder's constants, chosen by cross-validation; see docs/accuracy.md."""

    passes: int
    edges: float  # the power to which the edges' likelihood ratios are raised
    relaxed: float  # a move with full weight in the relaxed answer is this much likelier, plus one
    pull: tuple[float, float, float]  # of the population's energy, duration and count
    length: float  # the power to which the melded run lengths are raised
    peak: float  # a run must reach this probability,
    extent: float  # and lasts while it stays above this one


PLAIN = Tuning(passes=5, edges=1.25, relaxed=0.5, pull=(1.0, 1.0, 1.3), length=0.55, peak=0.33, extent=0.27)
GUIDED = Tuning(passes=3, edges=1.7, relaxed=5.0, pull=(1.5, 1.5, 1.0), length=1.0, peak=0.3, extent=0.2)

SHORTFALL_PER_HOUR = 7.5  # the weight of a state's lack of room in the mains
EVIDENCE_WEIGHT = 0.58
ON_COST_PER_HOUR = 9.0  # offsets the networks' readiness to see a long run in any busy stretch
LONG_HOURS = 1 / 6  # longer runs hold a state long enough for its jitter and its power to show
RAGGED_PER_HOUR = 18.0  # the weight of how ragged the mains is; steps over two minutes count as two
READ_SHARE = 0.35  # with evidence, how much of a step's probability is the networks' own


class Decoder:
    def __init__(self, household: Household, settings: Settings) -> None:
        self._household = household
        self._chains = [appliance.chain for appliance in household.appliances]
        # A population weight over 1 makes up for the program's fit term, which the decoder does not have.
        pooling = min(settings.pooling, 1 - settings.alpha)
        self._pull = pooling * np.array([1, 1, settings.counts_cycles])
        self._long = [
            c.size > 1 and mean_run_steps(c) * household.step_hours > LONG_HOURS for c in self._chains
        ]
        self._least_kwh = [
            min(pooling, 1) * runs.least_kwh(a, household.step_hours)
            if long and settings.counts_cycles
            else 0
            for a, long in zip(household.appliances, self._long, strict=True)
        ]
        power = pooling * (GUIDED if settings.method == "guided" else PLAIN).length
        self._run_lengths = [
            RunLength.melded(a.chain, a.population, household.step_hours, power)
            if settings.counts_cycles
            else RunLength.unweighted()
            for a in household.appliances
        ]

    def __call__(
        self, mains: Array, point: Point, priors: Sequence[DayPrior], readings: Sequence[Evidence | None]
    ) -> Array:
        """Each appliance's watts at each step: (T, I)."""
        edges = Edges.of(mains, self._household.sample_period)
        cases = [self._case(i, edges, point.transitions[i], priors[i], r) for i, r in enumerate(readings)]
        passes, hours = (GUIDED if any(readings) else PLAIN).passes, self._household.step_hours
        beliefs = settle(cases, ~np.isnan(mains), edges.salient, hours, passes)
        watts, entries = bridged(mains), enumerate(zip(cases, beliefs, readings, strict=True))
        return np.column_stack([self._watts(i, watts, edges, *entry) for i, entry in entries])

    def _case(self, i: int, edges: Edges, relaxed: Array, prior: DayPrior, reading: Evidence | None) -> Case:
        chain, tuning, hours = self._chains[i], GUIDED if reading else PLAIN, self._household.step_hours
        if unaided := self._long[i] and not reading:  # the networks read these two cues for themselves
            chain = refitted(chain, edges, hours)
        moves = edges.ratios(chain, tuning.edges)
        if unaided:
            staying = np.arange(chain.size)
            moves[:, staying, staying] = np.exp(
                RAGGED_PER_HOUR * min(hours, 1 / 30) * edges.raggedness(chain)
            )
        moves[1:] *= 1 + tuning.relaxed * np.maximum(relaxed, 0) * (1 - np.eye(chain.size))
        if reading:
            cost = EVIDENCE_WEIGHT * reading.state_cost
            cost[:, 1:] += ON_COST_PER_HOUR * hours * np.isfinite(edges.headroom)[:, None]
        else:
            cost = SHORTFALL_PER_HOUR * hours * edges.shortfall(chain)
        states = np.exp(np.maximum(cost.min(axis=1, keepdims=True) - cost, -60))
        return Case(chain, states, moves, prior, self._run_lengths[i], self._pull * tuning.pull)

    def _watts(
        self, i: int, mains: Array, edges: Edges, case: Case, belief: Array, reading: Evidence | None
    ) -> Array:
        chain, tuning = case.chain, GUIDED if reading else PLAIN
        if chain.size == 1:
            return np.full(len(mains), chain.watts[0])
        chance = belief[:, 1:].sum(axis=1)
        if reading:
            chance += READ_SHARE * (reading.on - chance)
        on = runs.likely(chance, tuning.peak, tuning.extent)
        on &= ~runs.too_light(
            on, belief @ chain.above_standby, self._least_kwh[i], self._household.step_hours
        )
        if not reading and not self._long[i]:
            on, chance = runs.widened(on, chance, edges.spilled > chain.on_watts)
        return chain.watts[0] + runs.power(mains, chain, belief, on, chance, reading)
