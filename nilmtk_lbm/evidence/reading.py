"""What the appliances' trees make of a day's mains."""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from nilmtk_lbm.evidence.context import context, stride_of
from nilmtk_lbm.evidence.features import BASE_SECONDS, features
from nilmtk_lbm.evidence.forest import parse
from nilmtk_lbm.model.arrays import Array
from nilmtk_lbm.model.chain import Chain
from nilmtk_lbm.model.household import Household
from nilmtk_lbm.model.run_length import mean_run_steps

LEAST_CHANCE = 1e-5
RARITY = 0.3  # the share of a state's rarity handed back, since the chain charges for it again
# The steps of one run are read from much the same stretch of mains, so they are not separate witnesses:
# a step's weight falls with the length of the appliance's runs, and is 1 for two minutes out of twenty.
USUAL_RUN_SECONDS = 1200
REDUNDANCY = 0.75
MOST_WEIGHT = 3.0


@dataclass(frozen=True, eq=False)
class Reading:
    on: Array  # (T,) the probability that the appliance is on
    watts: Array  # (T,) above standby, if it is on
    state_cost: Array  # (T, K), zero in gaps


class Reader:
    """A household's trees, parsed once."""

    def __init__(self, household: Household) -> None:
        self._period = period = household.sample_period
        self._first = [parse(text) for text in household.context_trees]
        self._appliances = [
            (a.chain, _weight(a.chain, period), parse(a.evidence.on_trees), parse(a.evidence.power_trees))
            if a.evidence and a.chain.size > 1
            else None
            for a in household.appliances
        ]

    def __call__(self, mains: Array) -> list[Reading | None]:
        table = features(mains, self._period)
        table = np.vstack([table, context(self._first, table, self._period, stride_of(self._period))])
        readings: list[Reading | None] = [None] * len(self._appliances)
        for i, entry in enumerate(self._appliances):
            if entry:
                chain, weight, on_trees, power_trees = entry
                on, watts = expit(on_trees(table)), np.clip(power_trees(table), 0, 1e7)
                cost = weight * _state_cost(chain, on, watts) * ~np.isnan(mains)[:, None]
                readings[i] = Reading(on, watts, cost)
        return readings


def _weight(chain: Chain, period: int) -> float:
    run_seconds = mean_run_steps(chain) * period
    return min(period / BASE_SECONDS * (run_seconds / USUAL_RUN_SECONDS) ** -REDUNDANCY, MOST_WEIGHT)


def _state_cost(chain: Chain, on: Array, watts: Array) -> Array:
    """-log p(state | mains), less some rarity. Running states share `on` by their nearness to `watts`."""
    levels = chain.above_standby[1:]
    spread = np.maximum(chain.watts_sd[1:], 0.2 * levels) + 1
    nearness = chain.start[1:] / spread / (1 + ((watts[:, None] - levels) / spread) ** 2 / 4) ** 2.5
    on = np.clip(on, LEAST_CHANCE, 1 - LEAST_CHANCE)[:, None]
    chance = np.hstack([1 - on, on * (nearness / nearness.sum(axis=1, keepdims=True) + 1e-3)])
    cost = RARITY * np.log(chain.start) - np.log(chance)
    return cost - cost.min(axis=1, keepdims=True)
