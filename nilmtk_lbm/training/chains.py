"""Learning an appliance's chain from the homes that metered it."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from nilmtk_lbm.constants import UNAIDED
from nilmtk_lbm.lbm.chain import Chain
from nilmtk_lbm.posterior.edges import sharpened
from nilmtk_lbm.posterior.habits import Habits
from nilmtk_lbm.submeters import Usage
from nilmtk_lbm.support.arrays import Array, Indices, normalised
from nilmtk_lbm.training.phases import fit_phases

PSEUDOCOUNT = 0.1
SMALLEST_SD_WATTS = 2.0
LONG_PHASES, BRIEF_PHASES = 5, 2


def fit_chain(homes: Sequence[Usage], states: int, step_hours: float) -> Chain:
    """A chain with `states` states, or fewer if the appliance shows fewer distinct powers."""
    weights = _step_weights(homes, step_hours)
    running = [np.concatenate([day[day > 0] for day in home.days]) for home in homes]
    watts, weight = np.concatenate(running), np.repeat(weights, [len(values) for values in running])
    levels = np.append(0, _cluster(watts, weight, states - 1))
    size = len(levels)
    moves, visits = np.zeros((size, size)), np.zeros(size)
    for home, share in zip(homes, weights, strict=True):
        for day in home.days:
            path = states_of(day, levels)
            joined = (path[:-1] >= 0) & (path[1:] >= 0)
            pairs = np.bincount((path[:-1] * size + path[1:])[joined], minlength=size * size)
            moves += share * pairs.reshape(size, size)
            visits += share * np.bincount(path[path >= 0], minlength=size)
    nearest = states_of(watts, levels)
    squares = np.bincount(nearest, weight * (watts - levels[nearest]) ** 2, minlength=size)
    chain = Chain(
        watts=levels + np.quantile([home.standby for home in homes], 0.5, method="lower"),
        watts_sd=np.maximum(np.sqrt(squares / np.maximum(visits, 1e-9)), SMALLEST_SD_WATTS),
        watts_jitter=_jitter(homes, weights, levels),
        start=normalised(visits + PSEUDOCOUNT),
        transitions=normalised(moves + _pseudocounts(visits)),
        on_watts=max(home.on_watts for home in homes),
    )
    habits = Habits.of(chain, round(3600 * step_hours))
    if size == 1 or habits.cycling or habits.blurred:
        return chain
    records = [np.concatenate(home.days) for home in homes]
    if not habits.long:  # most of its steps hold a switch, and the posterior sees those put together
        records = [sharpened(record, UNAIDED.part_step) for record in records]
    paths = [states_of(record, levels) for record in records]
    most = LONG_PHASES if habits.long else BRIEF_PHASES
    return replace(chain, phases=fit_phases(chain, paths, weights, most))


def _pseudocounts(visits: Array) -> Array:
    """What is added to the count of each move (K, K). No state gains over a hundredth of its time by it."""
    return np.minimum(PSEUDOCOUNT, np.minimum.outer(visits, visits) / (100 * len(visits)))


def states_of(above_standby: Array, levels: Array) -> Indices:
    """Each step's state: 0 if off, else the nearest running level; -1 where not measured."""
    nearest = 1 + np.searchsorted((levels[1:-1] + levels[2:]) / 2, above_standby)
    return np.where(np.isnan(above_standby), -1, np.where(above_standby > 0, nearest, 0))


def _jitter(homes: Sequence[Usage], weights: Array, levels: Array) -> Array:
    """The weighted median change between two steps in the same running state."""
    records = [np.concatenate([np.append(day, np.nan) for day in home.days]) for home in homes]
    watts, weight = np.concatenate(records), np.repeat(weights, [len(record) for record in records])
    path, change = states_of(watts, levels), np.abs(np.diff(watts))
    jitter = np.zeros(len(levels))
    for k in range(1, len(levels)):
        if len(stays := np.flatnonzero((path[:-1] == k) & (path[1:] == k))):
            jitter[k] = _quantile(change[stays], weight[stays], 0.5)
    return jitter


def _quantile(values: Array, weights: Array, share: float) -> float:
    order = np.argsort(values)
    return float(values[order][np.searchsorted(np.cumsum(weights[order]), share * weights.sum())])


def _step_weights(homes: Sequence[Usage], step_hours: float) -> Array:
    """Homes count equally, but for those with less than a day; the weights add up to the steps."""
    steps = np.array([home.steps for home in homes], dtype=float)
    say = np.minimum(steps * step_hours / 24, 1)
    return say / say.sum() * steps.sum() / np.maximum(steps, 1)


def _cluster(values: Array, weights: Array, count: int) -> Array:
    """Weighted k-means on a line, solved exactly by dynamic programming over a fine histogram."""
    if not len(values):
        return np.empty(0)
    # One freak reading must not take a state for itself.
    top = _quantile(values, weights, 0.99)
    values = np.minimum(values, top)
    bins = (np.sqrt(values / top) * 200).astype(int)
    mass, total = np.bincount(bins, weights), np.bincount(bins, weights * values)
    mass, total = (np.append(0, np.cumsum(sums[mass > 0])) for sums in (mass, total))
    span = mass[None, :] - mass[:, None]
    gain = np.where(span > 0, (total[None, :] - total[:, None]) ** 2 / np.where(span > 0, span, 1), -np.inf)
    best, cuts = gain[0], []
    for _ in range(min(count, len(mass) - 1) - 1):
        cuts.append((best[:, None] + gain).argmax(axis=0))
        best = (best[:, None] + gain).max(axis=0)
    edges = [len(mass) - 1]
    for cut in reversed(cuts):
        edges.append(cut[edges[-1]])
    edges = [0, *reversed(edges)]
    return np.diff(total[edges]) / np.diff(mass[edges])
