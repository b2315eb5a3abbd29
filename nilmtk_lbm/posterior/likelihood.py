"""What a day's mains says for each path of one appliance, before the other appliances have their say.

Every term is a ratio to the likelihood of the same readings with the appliance off, and is 1 in gaps.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from nilmtk_lbm.constants import Constants, Guided, Unaided
from nilmtk_lbm.lbm.chain import Chain
from nilmtk_lbm.posterior.edges import UNIT_SECONDS, Edges, gaussian, heavy_tailed
from nilmtk_lbm.posterior.habits import Habits
from nilmtk_lbm.posterior.melded import Likelihood
from nilmtk_lbm.support.arrays import Array

UNIT_RUN_SECONDS = 1200  # the run that the evidence's weight is given for

# No one step may settle a day, so each term is bounded.
SUREST_ODDS = 11.5  # the networks' log odds
HEAVIEST_STEP = 3.0  # their weight
MOST_SHORTFALL = 6.0
MOST_RAGGED = 2.0
MOST_JITTERS = 6.0  # a step of more than this many times a state's jitter is a switch, and says nothing of it
LEAST_LOG = -60.0


class Reading(NamedTuple):
    """What the networks say of one appliance; NaN where the meter said nothing."""

    log_odds: Array  # (T,) of being on
    watts: Array  # (T,) above standby, if it is on


def unaided(
    chain: Chain, habits: Habits, edges: Edges, relaxed: Array | None, period: int, constants: Unaided
) -> Likelihood:
    """From the edges, the room that the mains leaves, and the relaxed answer's moves (T, K, K), if any."""
    chain = refitted(chain, edges, constants) if habits.cycling else chain
    moves = _edge_ratios(chain, habits, edges, constants)
    if habits.long:
        staying, weight = np.arange(chain.size), constants.ragged * min(period / UNIT_SECONDS, 1)
        moves[:, staying, staying] = np.exp(weight * _raggedness(chain, edges, constants))
    if relaxed is not None:
        moves *= 1 + constants.relaxed * np.maximum(relaxed, 0) * (1 - np.eye(chain.size))
    lacking = np.maximum(chain.above_standby - edges.headroom[:, None], 0)
    shortfall = np.minimum(
        lacking**2 / (_variance(chain, constants) + constants.quiet_watts**2) / 2, MOST_SHORTFALL
    )
    return Likelihood(np.exp(-constants.shortfall * period / 3600 * shortfall), moves)


def flat(chain: Chain, steps: int) -> Likelihood:
    """For blurred runs. In long steps a jump is seldom one appliance's, and edges only lose its energy."""
    return Likelihood(np.ones((steps, chain.size)), np.ones((steps, chain.size, chain.size)))


def guided(
    chain: Chain, habits: Habits, edges: Edges, reading: Reading, period: int, constants: Guided
) -> Likelihood:
    """From the edges and the networks."""
    logs = constants.evidence_weight * log_evidence(chain, habits, reading, period, constants)
    return Likelihood(np.exp(logs.clip(LEAST_LOG, -LEAST_LOG)), _edge_ratios(chain, habits, edges, constants))


def log_evidence(chain: Chain, habits: Habits, reading: Reading, period: int, constants: Guided) -> Array:
    """The networks' answer as a log likelihood ratio of each state (T, K).

    The running states share the odds of being on by their nearness to the networks' watts. Those odds are a
    posterior's, so each state's rarity, which the chain charges for again, is divided out. The steps of a
    run are read from much the same stretch of mains, so a step's weight falls with the length of the runs.
    """
    levels, shares = chain.above_standby[1:, None], chain.occupancy[1:, None] / chain.occupancy[0]
    spread = np.maximum(chain.watts_sd[1:, None], 0.2 * levels) + 1
    distance = 1 + ((reading.watts - levels) / spread) ** 2 / 4
    nearness = shares / spread / (distance**2 * np.sqrt(distance))  # Student's t
    odds = reading.log_odds.clip(-SUREST_ODDS, SUREST_ODDS) + np.log(nearness / nearness.sum(axis=0) + 1e-3)
    weight = period / UNIT_SECONDS * (habits.run_seconds / UNIT_RUN_SECONDS) ** -constants.redundancy
    logs = np.zeros((len(reading.watts), chain.size))
    logs[:, 1:] = min(weight, HEAVIEST_STEP) * (odds - constants.rarity * np.log(shares)).T
    return np.where(np.isnan(logs), 0, logs)


def refitted(chain: Chain, edges: Edges, constants: Constants) -> Chain:
    """The chain, with its commonest running state at its posterior step, given the sizes of the day's edges.

    A fridge switches forty times a day by the same amount, which pins its step in this mains far more
    closely than other homes' fridges do.
    """
    state, starts = 1 + int(chain.occupancy[1:].argmax()), chain.occupancy[0] * (1 - chain.transitions[0, 0])
    scores = np.linspace(-3, 3, 25)
    powers = chain.above_standby[state] * np.exp(2 * constants.make_spread * scores)
    telling = edges.known & (np.abs(edges.jump) > powers[0] / 2) & (np.abs(edges.jump) < 2 * powers[-1])
    jump, scale, density = (x[telling, None] for x in (edges.jump, edges.scale, edges.density))
    near = gaussian(np.abs(jump) - powers, np.hypot(constants.make_spread / 2 * powers, scale))
    logs = np.log1p(starts * near / density).sum(axis=0) - scores**2 / 2
    chance = np.exp(logs - logs.max())
    mean = np.average(powers, weights=chance)
    watts, watts_sd = chain.watts.copy(), chain.watts_sd.copy()
    watts[state] = watts[0] + mean
    watts_sd[state] = min(watts_sd[state], np.sqrt(np.average((powers - mean) ** 2, weights=chance)))
    return replace(chain, watts=watts, watts_sd=watts_sd)


def _edge_ratios(chain: Chain, habits: Habits, edges: Edges, constants: Constants) -> Array:
    """How much likelier each jump is given each change of state than given none: (T, K, K)."""
    before, after = np.nonzero(~np.eye(chain.size, dtype=bool))
    variance = _variance(chain, constants)[:, None]
    spread = np.sqrt(variance[before] + variance[after] + edges.scale**2)
    miss = edges.jump - (chain.watts[after] - chain.watts[before])[:, None]
    density = (1 - constants.outliers) * gaussian(miss, spread) + constants.outliers * heavy_tailed(
        miss, spread
    )
    by_length = constants.long_odds if habits.long else constants.brief_odds
    odds = constants.cycling_odds if habits.cycling else by_length
    found = odds * np.exp(constants.edge_weight * np.log(density / edges.density, dtype=np.float32))
    ratios = np.ones((len(edges.jump), chain.size, chain.size))
    ratios[:, before, after] = np.where(edges.known, found, 1).T
    return ratios


def _raggedness(chain: Chain, edges: Edges, constants: Unaided) -> Array:
    """The log of how much likelier each step is in each state, given its jitter, than in none: (T, K).

    A turning drum shakes the mains for an hour, and a pump does not. The day's own scale is the rival here,
    since the nearby one has grown with that very shaking.
    """
    still = constants.still_watts + np.median(edges.change[edges.known] if edges.known.any() else 0)
    shaken, change = np.hypot(still, chain.watts_jitter)[:, None], edges.change
    odds = np.log(heavy_tailed(change, shaken) / heavy_tailed(change, still))
    return (odds.clip(-MOST_RAGGED, MOST_RAGGED) * (edges.known & (change < MOST_JITTERS * shaken))).T


def _variance(chain: Chain, constants: Constants) -> Array:
    """Of each state's power, allowing for another make than those in training."""
    return chain.watts_sd**2 + (constants.make_spread * chain.above_standby) ** 2
