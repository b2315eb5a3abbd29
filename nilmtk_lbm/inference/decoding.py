"""From the relaxed answer to appliance runs that a person would recognise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nilmtk_lbm.evidence.reading import Reading
from nilmtk_lbm.inference.beliefs import Case, settle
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
    relaxed: float  # a move with full weight in the relaxed answer is this much likelier, plus one
    pull: tuple[float, float, float]  # of the population's energy, duration and count
    length: float  # the power to which the melded run lengths are raised
    peak: float  # a run must reach this probability,
    extent: float  # and lasts while it stays above this one


PLAIN = Tuning(passes=5, edges=1.25, relaxed=0.5, pull=(1.0, 1.0, 2.0), length=0.5, peak=0.33, extent=0.33)
GUIDED = Tuning(passes=3, edges=1.7, relaxed=2.5, pull=(1.5, 1.5, 1.0), length=1.0, peak=0.3, extent=0.12)

SHORTFALL_PER_HOUR = 7.5  # the weight of a state's lack of room in the mains
EVIDENCE_WEIGHT = 0.58
ON_COST_PER_HOUR = 9.0  # offsets the trees' readiness to see a long run in any busy stretch
SURE = 0.7  # without evidence, a run less probable than this has its power marked down
MEASURED_SHARE = 0.3  # with evidence, how much of a run's power is read from the mains itself


class Decoder:
    def __init__(self, household: Household, settings: Settings) -> None:
        self._household = household
        self._chains = [appliance.chain for appliance in household.appliances]
        # A population weight over 1 makes up for the program's fit term, which the decoder does not have.
        pooling = min(settings.pooling, 1 - settings.alpha)
        self._pull = pooling * np.array([1, 1, settings.counts_cycles])
        power = pooling * (GUIDED if settings.method == "guided" else PLAIN).length
        self._run_lengths = [
            RunLength.melded(a.chain, a.population, household.step_hours, power)
            if settings.counts_cycles
            else RunLength.unweighted()
            for a in household.appliances
        ]

    def __call__(
        self, mains: Array, point: Point, priors: Sequence[DayPrior], readings: Sequence[Reading | None]
    ) -> Array:
        """Each appliance's watts at each step: (T, I)."""
        edges = Edges.of(mains, self._household.sample_period)
        cases = [self._case(i, edges, point.transitions[i], priors[i], r) for i, r in enumerate(readings)]
        passes = (GUIDED if any(readings) else PLAIN).passes
        beliefs = settle(cases, ~np.isnan(mains), edges.salient, self._household.step_hours, passes)
        watts = bridged(mains)
        entries = zip(self._chains, beliefs, readings, strict=True)
        return np.column_stack([c.watts[0] + _runs(watts, c, belief, r) for c, belief, r in entries])

    def _case(self, i: int, edges: Edges, relaxed: Array, prior: DayPrior, reading: Reading | None) -> Case:
        chain, tuning, hours = self._chains[i], GUIDED if reading else PLAIN, self._household.step_hours
        moves = edges.ratios(chain, tuning.edges)
        moves[1:] *= 1 + tuning.relaxed * np.maximum(relaxed, 0) * (1 - np.eye(chain.size))
        if reading:
            cost = EVIDENCE_WEIGHT * reading.state_cost
            cost[:, 1:] += ON_COST_PER_HOUR * hours * np.isfinite(edges.headroom)[:, None]
        else:
            cost = SHORTFALL_PER_HOUR * hours * edges.shortfall(chain)
        states = np.exp(np.maximum(cost.min(axis=1, keepdims=True) - cost, -60))
        return Case(chain, states, moves, prior, self._run_lengths[i], self._pull * tuning.pull)


def _runs(mains: Array, chain: Chain, belief: Array, reading: Reading | None) -> Array:
    """Watts above standby. A doubtful run gets less than its full power, nearer to its expected value."""
    if chain.size == 1:
        return np.zeros(len(mains))
    tuning = GUIDED if reading else PLAIN
    chance = belief[:, 1:].sum(axis=1)
    on = np.zeros(len(mains), dtype=bool)
    for start, end in zip(*stretches(chance > tuning.extent), strict=True):
        on[start:end] = chance[start:end].max() > tuning.peak
    watts = _measured(mains, chain, belief, on)
    if reading:
        watts = MEASURED_SHARE * watts + (1 - MEASURED_SHARE) * reading.watts
        watts *= chance * np.minimum(reading.on / 0.95, 1) ** 0.4
    else:
        watts *= np.minimum(chance / SURE, 1)
    return on * np.maximum(watts, 1.6 * chain.on_watts)


def _measured(mains: Array, chain: Chain, belief: Array, on: Mask) -> Array:
    """Within each run, the mains over its level on either side, kept near the states' own power."""
    weights = belief[:, 1:] + 1e-12
    weights /= weights.sum(axis=1, keepdims=True)
    usual, spread = weights @ chain.above_standby[1:], np.sqrt(weights @ chain.watts_sd[1:] ** 2)
    height, inside = heights(mains, on), on & np.append(False, on[:-1]) & np.append(on[1:], False)
    # Far more than the state draws is another load on top, which says nothing about this one.
    watts = np.where(height <= usual + 3.5 * spread, np.minimum(height, usual + spread), usual)
    return np.where(inside, np.maximum(watts, np.minimum(usual - spread, mains - mains.min())), watts)


def heights(mains: Array, on: Mask) -> Array:
    """How far mains stands, in each run, above the steps beside it; NaN elsewhere or with no such step."""
    found = np.full(len(mains), np.nan)
    for start, end in zip(*stretches(on), strict=True):
        if beside := [mains[t] for t in (start - 1, end) if 0 <= t < len(mains)]:
            found[start:end] = mains[start:end] - sum(beside) / len(beside)
    return found
