"""What an appliance's trees make of a day's mains."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from nilmtk_lbm.evidence.context import context, stride_of
from nilmtk_lbm.evidence.features import features
from nilmtk_lbm.evidence.forest import parse
from nilmtk_lbm.model.arrays import Array
from nilmtk_lbm.model.chain import Chain
from nilmtk_lbm.model.household import Household

LEAST_CHANCE = 1e-5


@dataclass(frozen=True, eq=False)
class Reading:
    on: Array  # (T,) the probability that the appliance is on; NaN in gaps
    watts: Array  # (T,) above standby, if it is on

    def state_cost(self, chain: Chain, rarity: float) -> Array:
        """-log p(state | mains) + rarity * log p(state): (T, K), zero in gaps.

        The second term hands back part of a state's rarity, which the chain charges for again.
        """
        spread = np.maximum(chain.watts_sd[1:], 0.2 * chain.above_standby[1:]) + 1
        fit = (
            chain.start[1:]
            / spread
            / (1 + ((self.watts[:, None] - chain.above_standby[1:]) / spread) ** 2 / 4) ** 2.5
        )
        on = np.clip(self.on, LEAST_CHANCE, 1 - LEAST_CHANCE)[:, None]
        chance = np.hstack([1 - on, on * (fit / fit.sum(axis=1, keepdims=True) + 1e-3)])
        cost = rarity * np.log(chain.start) - np.log(chance)
        return np.nan_to_num(cost - cost.min(axis=1, keepdims=True))


class Reader:
    """A household's trees, parsed once."""

    def __init__(self, household: Household) -> None:
        evidence = [appliance.evidence for appliance in household.appliances]
        self._forests = [trees and (parse(trees.on_trees), parse(trees.power_trees)) for trees in evidence]
        self._first = [parse(text) for text in household.context_trees]
        self._period = household.sample_period

    def __call__(self, mains: Array) -> list[Reading | None]:
        if not any(self._forests):
            return [None] * len(self._forests)
        table, gaps = features(mains, self._period), 0 * mains
        table = np.vstack([table, context(self._first, table, self._period, stride_of(self._period))])
        return [
            Reading(expit(pair[0](table)) + gaps, np.maximum(pair[1](table), 0)) if pair else None
            for pair in self._forests
        ]
