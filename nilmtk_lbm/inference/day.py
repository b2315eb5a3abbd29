"""Explaining one day's mains."""

from dataclasses import dataclass, replace

import numpy as np

from nilmtk_lbm.evidence.prediction import Evidence, predict
from nilmtk_lbm.inference.decoding import Decoder
from nilmtk_lbm.inference.gaps import through_gaps
from nilmtk_lbm.inference.rounds import Program, Round, alternate, solve_once
from nilmtk_lbm.lbm.melding import DayPrior, Pull
from nilmtk_lbm.model.household import Household
from nilmtk_lbm.model.settings import Settings
from nilmtk_lbm.solvers import Backend, ChainTerm, Point, Problem
from nilmtk_lbm.support.arrays import Array, Mask

# With evidence to tell appliances from the rest, the unknown load is left freer to move.
GUIDED_FREEDOM = 4.0


@dataclass(frozen=True, eq=False)
class DayAnswer:
    watts: Array  # (T, I); within mains where that is observed, and the expected power where it is not
    statistics: Array  # (I, 3) relaxed kWh, hours and cycles; NaN for a day with no reading
    counts: list[dict[int, float]]  # xi by cycle count, for each appliance
    rounds: list[Round]


class DayExplainer:
    """A household and settings, ready for any number of days, from any number of threads."""

    def __init__(self, household: Household, settings: Settings, backend: Backend) -> None:
        self.household, self.settings, self.backend = household, settings, backend
        self.decode = Decoder(household, settings)
        self._unbroken: dict[int, list[DayPrior]] = {}

    def __call__(self, watts: Array) -> DayAnswer:
        """Explain a day of mains in watts, NaN where missing."""
        chains = [appliance.chain for appliance in self.household.appliances]
        power = np.full((len(watts), len(chains)), np.nan)
        present = np.flatnonzero(~np.isnan(watts))
        if not len(present):
            return DayAnswer(
                through_gaps(power, chains), np.full((len(chains), 3), np.nan), [{}] * len(chains), []
            )
        span = slice(present[0], present[-1] + 1)
        mains = watts[span]
        priors = self.priors(~np.isnan(mains))
        readings = self.read(mains)
        program = self.program(mains, priors, readings)
        point, rounds = self._solve(program, priors)
        if self.settings.decode == "relaxed":
            estimate = np.column_stack(
                [s @ chain.watts for s, chain in zip(point.states, chains, strict=True)]
            )
        else:
            estimate = self.decode(mains, point, priors, readings)
        power[span] = within(np.maximum(estimate, 0), mains)
        statistics = program.base.statistics(point)
        return DayAnswer(through_gaps(power, chains), statistics, self._counts(point, priors), rounds)

    def priors(self, observed: Mask) -> list[DayPrior]:
        whole_day = observed.all() and len(observed) * self.household.step_hours > 22
        if whole_day and len(observed) in self._unbroken:
            return self._unbroken[len(observed)]
        hours = self.household.step_hours
        priors = [DayPrior.build(a.chain, a.population, observed, hours) for a in self.household.appliances]
        if whole_day:
            self._unbroken[len(observed)] = priors
        return priors

    def read(self, mains: Array) -> list[Evidence | None]:
        guided = self.settings.method == "guided"
        household = self.household
        outputs = [a.output if guided else None for a in household.appliances]
        chains = [a.chain for a in household.appliances]
        return predict(household.networks, outputs, chains, household.sample_period, mains)

    def program(self, mains: Array, priors: list[DayPrior], readings: list[Evidence | None]) -> Program:
        terms = []
        for appliance, reading in zip(self.household.appliances, readings, strict=True):
            chain = appliance.chain
            cost = reading.state_cost.copy() if reading else np.zeros((len(mains), chain.size))
            cost[0] -= np.log(chain.start)
            terms.append(ChainTerm(chain.watts / 1000, -np.log(chain.transitions), cost))
        noise = self.household.noise
        fit_weight, step_weight = (1000 / noise.sigma_watts) ** 2, 500 / noise.step_watts
        if any(readings):
            step_weight /= GUIDED_FREEDOM
        base = Problem(mains / 1000, tuple(terms), fit_weight, step_weight, self.household.step_hours)
        pulls = [
            self._pull(p) if len(term.power) > 1 else None for p, term in zip(priors, terms, strict=True)
        ]
        return Program(base, pulls, self.settings.pooling)

    def _pull(self, prior: DayPrior) -> Pull | None:
        if self.settings.pooling == 0:
            return None
        if self.settings.counts_cycles:
            return prior.latent()
        return prior.regularised() if self.settings.method == "pr" else prior.plain()

    @property
    def _mixture(self) -> bool:
        return self.settings.counts_cycles and self.settings.population == "mixture"

    def _solve(self, program: Program, priors: list[DayPrior]) -> tuple[Point, list[Round]]:
        point, rounds = alternate(program, self.backend, self.settings.max_rounds)
        if self._mixture:
            # The counts are settled; solve once more with each count's own variances.
            cycles = program.base.statistics(point)[:, 2]
            pulls = [
                old and prior.at_count(c) for old, prior, c in zip(program.pulls, priors, cycles, strict=True)
            ]
            fixed = replace(program, pulls=pulls)
            variances = np.concatenate([rounds[-1].variances[:2], fixed.centres[2:]])
            settled = point.counts
            point, last = solve_once(fixed, variances, self.backend)
            point, rounds = replace(point, counts=settled), [*rounds, last]
        return point, rounds

    def _counts(self, point: Point, priors: list[DayPrior]) -> list[dict[int, float]]:
        if not self.settings.counts_cycles:
            return [{} for _ in priors]
        return [
            {int(prior.population.cycles[c]): float(xi[c]) for c in np.flatnonzero(xi > 1e-4)}
            for prior, xi in zip(priors, point.counts, strict=True)
        ]


def within(estimate: Array, mains: Array) -> Array:
    """Estimates (T, I) scaled down wherever they sum to more than mains; NaN where mains is."""
    total = estimate.sum(axis=1)
    # A hair under, so that the sum stays within mains in any order of adding.
    room = mains * (1 - 1e-12)
    over = total > room
    scale = np.where(over, room / np.where(over, total, 1), 1)
    return estimate * np.where(np.isnan(mains), np.nan, scale)[:, None]
