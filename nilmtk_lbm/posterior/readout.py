"""From an appliance's state probabilities to its runs and its power."""

import numpy as np
from scipy import ndimage
from scipy.special import expit

from nilmtk_lbm.constants import Constants, Guided
from nilmtk_lbm.lbm.chain import Chain
from nilmtk_lbm.posterior.edges import Edges
from nilmtk_lbm.posterior.habits import Habits
from nilmtk_lbm.posterior.likelihood import Reading
from nilmtk_lbm.support.arrays import Array, Mask, stretches

ANOTHER_LOAD = 3.5  # a height this many standard deviations over a state's power has another load on top


def read_out(
    chain: Chain,
    habits: Habits,
    states: Array,
    mains: Array,
    edges: Edges,
    reading: Reading | None,
    constants: Constants,
) -> tuple[Array, Mask, Array, Array]:
    """From `states` (T, K): the chance of being on, the likely runs, the mean watts and the runs' watts."""
    standby = np.full(len(mains), chain.watts[0])
    if chain.size == 1:
        return 0 * standby, np.zeros(len(mains), dtype=bool), standby, standby
    on, (usual, spread) = np.clip(1 - states[:, 0], 0, 1), if_on(chain, states)
    watts = usual
    if reading and isinstance(constants, Guided):
        on = _towards(on, expit(reading.log_odds), 1 if habits.blurred else constants.read_share)
        watts = _towards(usual, reading.watts, 1)
    if habits.blurred:
        on = on if reading or habits.cycling else placed(chain, on, usual, mains)
        bumps = edges.headroom - ndimage.minimum_filter1d(np.nan_to_num(edges.headroom), 3)
        running = likeliest_steps(on, bumps if habits.cycling and not reading else on, ~np.isnan(mains))
        return on, running, standby + on * watts, standby + on * watts
    running = likely_runs(on, constants)
    if not (reading or habits.long):
        running, on = widened(running, on, edges.spilled > chain.on_watts)
    if not habits.cycling:  # a current clamp shows a motor's step too small
        watts = _towards(watts, measured(mains, running, usual, spread), constants.measured)
    watts = np.maximum(watts, constants.faintest * chain.above_standby[1:].min())
    return on, running, standby + on * watts, standby + run_watts(chain, on, watts, running, constants)


def _towards(values: Array, others: Array, share: float) -> Array:
    """Moved a share of the way, wherever the others are not NaN."""
    return np.where(np.isnan(others), values, values + share * (others - values))


def likeliest_steps(on: Array, rank: Array, seen: Mask) -> Mask:
    """As many observed steps as the appliance is expected to be on for, those of the highest `rank` (T,)."""
    running = np.zeros(len(on), dtype=bool)
    running[np.argsort(np.where(seen, -rank, np.inf), kind="stable")[: round(on[seen].sum())]] = True
    return running


def likely_runs(on: Array, constants: Constants) -> Mask:
    """The stretches in which the probability `on` (T,) stays fairly high, and somewhere passes `peak`."""
    lasting = on > constants.extent * constants.peak
    number = np.cumsum(~lasting)
    return lasting & (np.bincount(number, on > constants.peak) > 0)[number]


def widened(running: Mask, on: Array, partial: Mask) -> tuple[Mask, Array]:
    """The runs and their probabilities, with each `partial` step beside a run taken into it."""
    own = np.concatenate([[0], on * running, [0]])
    beside = np.maximum(own[:-2], own[2:])
    added = partial & ~running & (beside > 0)
    return running | added, np.where(added, beside, on)


def placed(chain: Chain, on: Array, watts: Array, mains: Array) -> Array:
    """The same expected time on, moved to the observed steps at which the mains has room for `watts` (T,)."""
    seen = ~np.isnan(mains)
    if not seen.any():
        return on
    room = np.minimum(mains[seen] - mains[seen].min(), chain.above_standby.max())
    expected, on = on[seen] @ watts[seen], on.copy()
    on[seen] = np.minimum(room / watts[seen] * expected / max(room.sum(), expected, 1e-9), 1)
    return on


def if_on(chain: Chain, states: Array) -> tuple[Array, Array]:
    """The expected power above standby (T,) if the appliance is on, and its spread within the states."""
    weights = states[:, 1:].T + 1e-9 * chain.occupancy[1:, None]
    weights /= weights.sum(axis=0)
    return chain.above_standby[1:] @ weights, np.sqrt(chain.watts_sd[1:] ** 2 @ weights)


def measured(mains: Array, running: Mask, usual: Array, spread: Array) -> Array:
    """Each run's power (T,) as the mains shows it, kept near the states' `usual` power; NaN elsewhere."""
    height = heights(mains, running)
    watts = np.where(height > usual + ANOTHER_LOAD * spread, usual, np.minimum(height, usual + spread))
    least, inside = np.zeros(len(mains)), running[:-2] & running[2:]
    least[1:-1] = inside * np.maximum(usual - spread, 0)[1:-1]
    return np.maximum(watts, least)


def heights(mains: Array, running: Mask) -> Array:
    """How far mains stands, in each run, above the steps on either side of it; NaN elsewhere."""
    starts, ends = stretches(running)
    padded = np.concatenate([[np.nan], mains, [np.nan]])
    before, after = padded[starts], padded[ends + 1]
    floors = (np.where(np.isnan(before), after, before) + np.where(np.isnan(after), before, after)) / 2
    found = np.full(len(mains), np.nan)
    found[running] = mains[running] - np.repeat(floors, ends - starts)
    return found


def run_watts(chain: Chain, on: Array, watts: Array, running: Mask, constants: Constants) -> Array:
    """Nothing outside the runs. A doubtful run is marked down, but not below the lowest running state."""
    least = np.minimum(watts, chain.above_standby[1:].min())
    return running * np.maximum(watts * np.minimum(on / constants.sure, 1), least)
