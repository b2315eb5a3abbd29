"""From the relaxed answer to appliance runs that a person would recognise."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from nilmtk_lbm.evidence.reading import Reading
from nilmtk_lbm.inference.beliefs import Case, settle
from nilmtk_lbm.inference.edges import Edges
from nilmtk_lbm.inference.refitting import refitted
from nilmtk_lbm.model.arrays import Array, Mask, bridged, stretches
from nilmtk_lbm.model.chain import Chain
from nilmtk_lbm.model.household import Appliance, Household
from nilmtk_lbm.model.melding import DayPrior
from nilmtk_lbm.model.run_length import RunLength, mean_run_steps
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


PLAIN = Tuning(passes=5, edges=1.25, relaxed=0.5, pull=(1.0, 1.0, 1.3), length=0.65, peak=0.33, extent=0.33)
GUIDED = Tuning(passes=3, edges=1.7, relaxed=5.0, pull=(1.5, 1.5, 1.0), length=1.0, peak=0.3, extent=0.2)

SHORTFALL_PER_HOUR = 7.5  # the weight of a state's lack of room in the mains
EVIDENCE_WEIGHT = 0.58
ON_COST_PER_HOUR = 9.0  # offsets the networks' readiness to see a long run in any busy stretch
LONG_HOURS = 1 / 6  # longer runs hold a state long enough for its jitter and its power to show
SPENT_HOURS, LEAST_ENERGY = 0.28, 0.25  # a run this long has used this share of the survey's energy per cycle
RAGGED_PER_HOUR = 18.0  # the weight of how ragged the mains is; steps over two minutes count as two
SURE = 0.9  # without evidence, a run less probable than this has its power marked down
READ_SHARE = 0.35  # with evidence, how much of a step's probability is the networks' own
MEASURED_SHARE = 0.3  # with evidence, how much of a run's power is read from the mains itself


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
            min(pooling, 1) * _least_kwh(a, household.step_hours) if long and settings.counts_cycles else 0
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
        self, mains: Array, point: Point, priors: Sequence[DayPrior], readings: Sequence[Reading | None]
    ) -> Array:
        """Each appliance's watts at each step: (T, I)."""
        edges = Edges.of(mains, self._household.sample_period)
        cases = [self._case(i, edges, point.transitions[i], priors[i], r) for i, r in enumerate(readings)]
        passes, hours = (GUIDED if any(readings) else PLAIN).passes, self._household.step_hours
        beliefs = settle(cases, ~np.isnan(mains), edges.salient, hours, passes)
        columns = []
        for case, belief, reading, least in zip(cases, beliefs, readings, self._least_kwh, strict=True):
            watts = _runs(bridged(mains), case.chain, belief, reading)
            watts *= ~_too_light(watts > 0, belief @ case.chain.above_standby, least, hours)
            columns.append(case.chain.watts[0] + watts)
        return np.column_stack(columns)

    def _case(self, i: int, edges: Edges, relaxed: Array, prior: DayPrior, reading: Reading | None) -> Case:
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


def _least_kwh(appliance: Appliance, step_hours: float) -> float:
    """A survey of far larger machines than the chain's must not rule out every run."""
    chain, (kwh, _, cycles) = appliance.chain, appliance.population.marginal()[0]
    own = (
        chain.start @ chain.above_standby / chain.start[1:].sum() * mean_run_steps(chain) * step_hours / 1000
    )
    return LEAST_ENERGY * float(min(kwh / max(cycles, 1e-3), 2 * own))


def _too_light(on: Mask, watts: Array, least_kwh: float, step_hours: float) -> Mask:
    """The long runs that use too little to be a cycle, such as a drum's with no heating."""
    light = np.zeros_like(on)
    for start, end in zip(*stretches(on), strict=True):
        whole = start > 0 and end < len(on) and (end - start) * step_hours > SPENT_HOURS
        light[start:end] = whole and watts[start:end].sum() * step_hours / 1000 < least_kwh
    return light


def _runs(mains: Array, chain: Chain, belief: Array, reading: Reading | None) -> Array:
    """Watts above standby. A doubtful run gets less than its full power, nearer to its expected value."""
    if chain.size == 1:
        return np.zeros(len(mains))
    tuning = GUIDED if reading else PLAIN
    chance = belief[:, 1:].sum(axis=1)
    if reading:
        chance = chance + READ_SHARE * (reading.on - chance)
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
