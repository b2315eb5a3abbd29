"""Explaining one day's mains."""

from dataclasses import dataclass

import numpy as np

from nilmtk_lbm.evidence.prediction import Evidence, predict
from nilmtk_lbm.inference.decoding import Decoder
from nilmtk_lbm.inference.gaps import through_gaps
from nilmtk_lbm.inference.rounds import Round, relax
from nilmtk_lbm.model.household import Household
from nilmtk_lbm.model.settings import Settings
from nilmtk_lbm.solvers import Backend
from nilmtk_lbm.support.arrays import Array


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
        readings = self.read(mains)
        costs = [reading.state_cost if reading else None for reading in readings]
        relaxed, rounds = relax(mains, self.household, self.settings, self.backend, costs)
        if self.settings.decode == "relaxed":
            estimate = relaxed.watts
        else:
            estimate = self.decode(mains, relaxed.point, relaxed.priors, readings)
        power[span] = within(np.maximum(estimate, 0), mains)
        return DayAnswer(through_gaps(power, chains), relaxed.statistics, relaxed.counts, rounds)

    def read(self, mains: Array) -> list[Evidence | None]:
        guided = self.settings.method == "guided"
        household = self.household
        outputs = [a.output if guided else None for a in household.appliances]
        chains = [a.chain for a in household.appliances]
        return predict(household.networks, outputs, chains, household.sample_period, mains)


def within(estimate: Array, mains: Array) -> Array:
    """Estimates (T, I) scaled down wherever they sum to more than mains; NaN where mains is."""
    total = estimate.sum(axis=1)
    # A hair under, so that the sum stays within mains in any order of adding.
    room = mains * (1 - 1e-12)
    over = total > room
    scale = np.where(over, room / np.where(over, total, 1), 1)
    return estimate * np.where(np.isnan(mains), np.nan, scale)[:, None]
