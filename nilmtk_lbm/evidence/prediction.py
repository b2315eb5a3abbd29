"""What the networks make of a day's mains."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from nilmtk_lbm import limits
from nilmtk_lbm.evidence.inputs import BASE_SECONDS, encoded, features, stride_of
from nilmtk_lbm.evidence.network import Network
from nilmtk_lbm.lbm.chain import Chain, mean_run_steps
from nilmtk_lbm.support.arrays import Array

# A network's answer depends a little on where its halvings fall, so it reads the day at several delays.
DELAYS = (0, 5)
LEAST_CHANCE = 1e-5
RARITY = 0.2  # the share of a state's rarity handed back, since the chain charges for it again
# The steps of one run are read from much the same stretch of mains, so they are not separate witnesses:
# a step's weight falls with the length of the appliance's runs, and is 1 for two minutes out of twenty.
USUAL_RUN_SECONDS = 1200
REDUNDANCY = 0.55
MOST_WEIGHT = 3.0


@dataclass(frozen=True, eq=False)
class Evidence:
    on: Array  # (T,) the probability that the appliance is on
    watts: Array  # (T,) above standby, if it is on
    state_cost: Array  # (T, K), zero in gaps


def predict(
    networks: Sequence[Network],
    outputs: Sequence[int | None],
    chains: Sequence[Chain],
    period: int,
    mains: Array,
) -> list[Evidence | None]:
    """Each chain's evidence, if `outputs` gives it a pair of the networks' columns."""
    found: list[Evidence | None] = [None] * len(chains)
    if all(output is None for output in outputs):
        return found
    log_odds, watts_if_on = read_days(networks, period, mains[None])
    for i, (output, chain) in enumerate(zip(outputs, chains, strict=True)):
        if output is not None and chain.size > 1:
            on, watts = expit(log_odds[0, :, output]), watts_if_on[0, :, output]
            cost = _weight(chain, period) * _state_cost(chain, on, watts) * ~np.isnan(mains)[:, None]
            found[i] = Evidence(on, watts, cost)
    return found


def read_days(networks: Sequence[Network], period: int, mains: Array) -> tuple[Array, Array]:
    """The log odds that each appliance is on, and its watts above standby if so: both (days, T, pairs).

    `mains` is (days, T), in watts; each day needs a reading. Fine readings are read as interleaved series.
    """
    (days, steps), stride = mains.shape, stride_of(period)
    inputs = encoded(np.stack([features(day, period) for day in mains]))
    padded = np.pad(inputs, [(0, 0), (0, -steps % stride), (0, 0)])
    series = np.concatenate([padded[:, first::stride] for first in range(stride)])
    answers = [network(series, delay) for network in networks for delay in DELAYS]
    mean = np.nan_to_num(sum(answers) / len(answers)).astype(float)
    answer = np.stack(np.split(mean, stride), axis=2).reshape(days, -1, mean.shape[-1])[:, :steps]
    return answer[..., 0::2], np.clip(1000 * answer[..., 1::2], 0, limits.MAX_WATTS)


def _weight(chain: Chain, period: int) -> float:
    run_seconds = mean_run_steps(chain) * period
    return min(period / BASE_SECONDS * (run_seconds / USUAL_RUN_SECONDS) ** -REDUNDANCY, MOST_WEIGHT)


def _state_cost(chain: Chain, on: Array, watts: Array) -> Array:
    """-log p(state | mains), less some rarity. Running states share `on` by their nearness to `watts`."""
    levels = chain.above_standby[1:]
    spread = np.maximum(chain.watts_sd[1:], 0.2 * levels) + 1
    nearness = chain.occupancy[1:] / spread / (1 + ((watts[:, None] - levels) / spread) ** 2 / 4) ** 2.5
    on = np.clip(on, LEAST_CHANCE, 1 - LEAST_CHANCE)[:, None]
    chance = np.hstack([1 - on, on * (nearness / nearness.sum(axis=1, keepdims=True) + 1e-3)])
    cost = RARITY * np.log(chain.occupancy) - np.log(chance)
    return cost - cost.min(axis=1, keepdims=True)
