"""Explaining one day's mains: the networks' evidence or the relaxed answer, then the melded posterior."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nilmtk_lbm import constants
from nilmtk_lbm.evidence.prediction import read_days
from nilmtk_lbm.inference.rounds import Round, relax
from nilmtk_lbm.lbm.day import RelaxedMode
from nilmtk_lbm.model.household import Household
from nilmtk_lbm.model.settings import Settings
from nilmtk_lbm.posterior.day import Belief, Melder
from nilmtk_lbm.posterior.likelihood import Reading, log_evidence
from nilmtk_lbm.solvers import Backend
from nilmtk_lbm.support.arrays import Array, Mask, within


@dataclass(frozen=True, eq=False)
class Relaxed:
    """What the convex program made of a day."""

    statistics: Array  # (I, 3) kWh, hours and cycles; NaN for a day with no reading
    counts: list[dict[int, float]]  # xi by cycle count, for each appliance
    rounds: list[Round]


@dataclass(frozen=True, eq=False)
class DayAnswer:
    watts: Array  # (T, I); within mains where that is observed, and the expected power where it is not
    on: Array  # (T, I) the probability that each appliance is on
    running: Mask  # (T, I) the runs read from that, whatever the decode; False in gaps
    low: Array  # (I,) the 90% range of kWh over the observed steps, which holds what `watts` add up to
    high: Array  # (I,)
    relaxed: Relaxed | None  # None unless the decode needed it; `DayExplainer.relax` then gives it


class DayExplainer:
    """A household and settings, ready for any number of days, from any number of threads."""

    def __init__(self, household: Household, settings: Settings, backend: Backend) -> None:
        self.household, self.settings, self.backend = household, settings, backend
        appliances, guided = household.appliances, settings.method == "guided"
        self._outputs = [a.output if guided and a.chain.size > 1 else None for a in appliances]
        self.melder = Melder(
            [appliance.chain for appliance in appliances],
            [appliance.population for appliance in appliances],
            household.sample_period,
            "lbm" if guided else settings.method,
            # A population weight over 1 makes up for the relaxed program's fit term, which sums do not need.
            min(settings.pooling, 1 - settings.alpha),
            [output is not None for output in self._outputs],
        )
        self._unread: dict[int, DayAnswer] = {}

    @property
    def correlation(self) -> Array:
        """Between the errors of two days' energy in one home (I,), for `total_range`."""
        return self.melder.correlation

    def __call__(self, watts: Array) -> DayAnswer:
        """Explain a whole day of mains in watts, NaN where missing."""
        if np.isnan(watts).all():
            return self._without_readings(watts)
        readings = self.read(watts)
        if self.settings.decode != "relaxed":
            moves = [] if any(readings) else self.seed(watts)
            return self._answer(watts, self.melder(watts, readings, moves), None, None)
        mode, relaxed = self._solve(watts, readings)
        beliefs = self.melder(watts, readings, [] if any(readings) else _moves(mode, watts))
        return self._answer(watts, beliefs, _whole_day(mode.watts, watts, np.nan), relaxed)

    def relax(self, watts: Array) -> Relaxed:
        """Solve the convex program for a day whose `DayAnswer` did not need it."""
        if np.isnan(watts).all():
            return Relaxed(np.full((len(self._outputs), 3), np.nan), [{} for _ in self._outputs], [])
        return self._solve(watts, self.read(watts))[1]

    def read(self, watts: Array) -> list[Reading | None]:
        """What the networks say of each appliance that they know, on a day with at least one reading."""
        if not any(self.melder.read):
            return [None] * len(self._outputs)
        answers = read_days(self.household.networks, self.household.sample_period, watts[None, _span(watts)])
        odds, power = (_whole_day(answer[0], watts, np.nan) for answer in answers)
        odds[np.isnan(watts)] = power[np.isnan(watts)] = np.nan
        return [None if i is None else Reading(odds[:, i], power[:, i]) for i in self._outputs]

    def seed(self, watts: Array) -> list[Array]:
        """Each appliance's moves (T, K, K) in a rough relaxed answer, for a posterior with no evidence.

        Held tightly to the mains, the program explains every wobble by a fraction of some switch. Its
        moves say more with a wider noise, and it is solved sooner.
        """
        noise, widening = self.household.noise, constants.RECORD.seed_noise
        loose = replace(self.household, noise=replace(noise, sigma_watts=widening * noise.sigma_watts))
        return _moves(relax(watts[_span(watts)], loose, self.settings, self.backend, rough=True)[0], watts)

    def _solve(self, watts: Array, readings: Sequence[Reading | None]) -> tuple[RelaxedMode, Relaxed]:
        span, melder, costs = _span(watts), self.melder, list[Array | None]()
        for chain, habits, reading in zip(melder.chains, melder.habits, readings, strict=True):
            logs = log_evidence(chain, habits, reading, melder.period, melder.guided) if reading else None
            costs.append(None if logs is None else (logs.max(axis=1, keepdims=True) - logs)[span])
        mode, rounds = relax(watts[span], self.household, self.settings, self.backend, costs)
        return mode, Relaxed(mode.statistics, mode.counts, rounds)

    def _without_readings(self, watts: Array) -> DayAnswer:
        if not len(watts):  # a date that its time zone skipped
            none, zeros = np.zeros((0, len(self._outputs))), np.zeros(len(self._outputs))
            return DayAnswer(none, none, none > 0, zeros, zeros, self.relax(watts))
        if len(watts) not in self._unread:
            beliefs = self.melder(watts, [None] * len(self._outputs))
            self._unread[len(watts)] = self._answer(watts, beliefs, None, self.relax(watts))
        return self._unread[len(watts)]

    def _answer(
        self, mains: Array, beliefs: Sequence[Belief], fractional: Array | None, relaxed: Relaxed | None
    ) -> DayAnswer:
        def gathered(field: str) -> Array:
            return np.column_stack([getattr(belief, field) for belief in beliefs])

        seen, decode = ~np.isnan(mains)[:, None], self.settings.decode
        watts = mean = within(gathered("mean"), mains)
        if decode != "mean":
            chosen = fractional if decode == "relaxed" and fractional is not None else gathered("runs")
            watts = np.where(seen, within(np.maximum(chosen, 0), mains), mean)
        low, high = self.melder.ranges(mains, beliefs)
        kwh = (watts * seen).sum(axis=0) * self.household.step_hours / 1000
        running = (gathered("running") > 0) & seen
        return DayAnswer(watts, gathered("on"), running, np.minimum(low, kwh), np.maximum(high, kwh), relaxed)


def _moves(mode: RelaxedMode, watts: Array) -> list[Array]:
    return [_whole_day(moves, watts, 0.0, skip=1) for moves in mode.point.transitions]


def _span(watts: Array) -> slice:
    """From a day's first reading to its last, which is all that the networks and the program are given."""
    present = np.flatnonzero(~np.isnan(watts))
    return slice(present[0], present[-1] + 1)


def _whole_day(values: Array, watts: Array, fill: float, skip: int = 0) -> Array:
    """`values` for each step of the `_span` but the first `skip`, padded out to the day."""
    padded = np.full((len(watts), *values.shape[1:]), fill)
    padded[_span(watts)][skip:] = values
    return padded
