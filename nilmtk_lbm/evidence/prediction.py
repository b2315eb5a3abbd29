"""What the networks make of a day's mains."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.special import expit

from nilmtk_lbm import limits
from nilmtk_lbm.evidence.inputs import BASE_SECONDS, encoded, measures, stride_of
from nilmtk_lbm.evidence.network import Network, forward, layout, padded_length
from nilmtk_lbm.evidence.product import Singles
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
    inputs = encoded(measures(mains, period))
    answers = [_answer(n, inputs, stride_of(period), delay) for n in networks for delay in DELAYS]
    answer = np.nan_to_num(answers).mean(axis=0, dtype=float)
    for i, (output, chain) in enumerate(zip(outputs, chains, strict=True)):
        if output is not None and chain.size > 1:
            odds, kilowatts = answer[:, 2 * output : 2 * output + 2].T
            on, watts = expit(odds), np.clip(1000 * kilowatts, 0, limits.MAX_WATTS)
            cost = _weight(chain, period) * _state_cost(chain, on, watts) * ~np.isnan(mains)[:, None]
            found[i] = Evidence(on, watts, cost)
    return found


def _answer(network: Network, inputs: Singles, stride: int, delay: int) -> Singles:
    """The network's columns at each step: (T, outputs). It reads each interleaved series on its own."""
    steps, count = inputs.shape
    length = padded_length(delay - (-steps // stride), len(network.widths))
    day = slice(delay * stride, delay * stride + steps)
    padded = np.zeros((length * stride, count), np.float32)
    padded[day] = inputs
    layers = layout(count, network.widths, network.outputs)
    series = (padded[None, first::stride].copy() for first in range(stride))
    found = [forward(layers, network.weights, one)[1][-1][0] for one in series]
    return np.stack(found, axis=1).reshape(-1, network.outputs)[day]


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
