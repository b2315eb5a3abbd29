"""A day's `Problem` in the one form that the kernels know, and the way back to a `Point`.

    minimise  cost . x + sum over soft rows of (rhs - A x)^2 / (2 softness)
    with      x >= 0,  A x = rhs on the rows whose softness is 0,  each simplex group of x summing to 1.

Every step has the same groups of variables: K * K transition weights per chain, and three for the unknown
load. A step's variables touch only that step's rows, the next step's, and the border rows (the statistics);
these are the *slots* of the front. Variables are stored by blocks of `LANES` steps, as [block, variable,
lane]. One more block holds the count weights. See docs/solver.md.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from nilmtk_lbm.lbm import statistics
from nilmtk_lbm.lbm.program import ChainTerm, Point, Problem
from nilmtk_lbm.solvers.structured.lanes import LANES, TILE
from nilmtk_lbm.support.arrays import Array

Indices = NDArray[np.int64]

NEGLIGIBLE_WEIGHT = 1e-100  # a squared term with less is left out, so that its softness stays finite

KINDS = 6  # of slot, each with its own mask
_UNUSED, _LINK_IN, _LINK_OUT, _FIT, _OBSERVED, _MOVED = range(KINDS)


class Staged(NamedTuple):
    """The program. Arrays are flat, with their logical shapes in the comments."""

    steps: int
    blocks: int  # of steps; the block of count weights comes after these
    step_variables: int
    step_groups: int  # the groups after these are count weights
    height: int  # rows of a step, padded to whole tiles
    width: int  # the same, padded to whole vectors
    border: int  # border rows, padded to whole vectors
    groups: Indices  # (groups, 6), not flat: see `_Group.record`
    tables: Array  # each group's columns of A: (variables, features), padded to whole tiles
    slots: Indices  # the slot of each group's each feature
    kinds: Indices  # (2 * width + border,) each slot's kind
    masks: Array  # (blocks + 1, kinds, LANES) scales each kind of slot at each step
    cost: Array  # as x
    rhs: Array  # (steps and padding, width), then (border,)
    softness: Array  # as rhs
    charges: Array  # (width,) what a unit of error in a step's hard row can add to the true objective


@dataclass(frozen=True)
class _Group:
    features: dict[int, Array]  # by slot: the coefficient of each variable
    size: int
    simplex: bool = True

    def table(self) -> Array:
        table = np.zeros((padded(self.size, TILE), padded(len(self.features), TILE)))
        for column, slot in enumerate(sorted(self.features)):
            table[: self.size, column] = self.features[slot]
        return table

    def slots(self) -> list[int]:
        return sorted(self.features) + [0] * (-len(self.features) % TILE)

    def record(self, first_variable: int, first_entry: int, first_slot: int) -> list[int]:
        return [first_variable, self.size, first_entry, first_slot, len(self.features), self.simplex]


def padded(size: Any, unit: int) -> Any:
    return -(-size // unit) * unit


def aligned(size: int, make: Callable[[int], Array] = np.zeros) -> Array:
    """An array that starts on a cache line."""
    spare = make(size + LANES)
    skip = -spare.ctypes.data // spare.itemsize % LANES
    return spare[skip : skip + size]


class Staging:
    """A problem's layout. A step's rows are each chain's K - 1 links, the unknown load's, and the fit."""

    def __init__(self, problem: Problem) -> None:
        self.problem = problem
        self.steps = len(problem.mains)
        self.blocks = padded(self.steps, LANES) // LANES
        sizes = [len(chain.power) for chain in problem.chains]
        self.links = np.cumsum([0, *(size - 1 for size in sizes)]).tolist()
        self.fit = self.links[-1] + 1
        self.width = padded(self.fit + 1, LANES)
        self.firsts = np.cumsum([0, *(size**2 for size in sizes), 3]).tolist()
        self.pulls = [
            (i, statistic)
            for i, chain in enumerate(problem.chains)
            if chain.population is not None
            for statistic in range(3)
            if not chain.population.precision[statistic] <= NEGLIGIBLE_WEIGHT
        ]
        self.border = padded(len(self.pulls), LANES)
        self.populations = {i: c.population for i, c in enumerate(problem.chains) if c.population is not None}
        # Cutting the unknown load off at the most that mains can need never raises the objective.
        least = sum(chain.power.min() for chain in problem.chains)
        self.unit = max(float(np.nanmax(problem.mains) - least), 1e-3)

    def staged(self) -> Staged:
        groups = [*map(self._chain_group, range(len(self.problem.chains))), self._unknown_group()]
        step_groups = len(groups)
        for i, term in self.populations.items():
            features = {slot: -term.target[statistic] for statistic, slot in self._border_slots(i).items()}
            groups.append(_Group(features, len(term.count_cost)))
        tables, slots = [group.table().ravel() for group in groups], [group.slots() for group in groups]
        sizes = [
            (g.size, len(table), len(slot)) for g, table, slot in zip(groups, tables, slots, strict=True)
        ]
        starts = np.cumsum([(0, 0, 0), *sizes], axis=0)
        return Staged(
            self.steps,
            self.blocks,
            self.firsts[-1],
            step_groups,
            padded(self.fit + 1, TILE),
            self.width,
            self.border,
            np.array([group.record(*starts[g]) for g, group in enumerate(groups)], dtype=np.int64),
            np.concatenate(tables),
            np.array([slot for some in slots for slot in some], dtype=np.int64),
            self._kinds(),
            self._masks(),
            self._cost(),
            *self._rows(),
            self.problem.step_weight * self.unit * (np.arange(self.width) == self.links[-1]),
        )

    def point(self, x: Array) -> Point:
        by_step, counts = self.split(x)
        states, transitions = [], []
        for chain, first, end in zip(self.problem.chains, self.firsts, self.firsts[1:], strict=False):
            size = len(chain.power)
            weights = by_step[:, first:end].transpose(0, 2, 1).reshape(-1, size, size)[: self.steps]
            states.append(np.einsum("tjk->tk", weights))
            transitions.append(weights[1:])
        return Point(
            tuple(states),
            tuple(transitions),
            tuple(counts[i].mean(axis=1) if i in counts else np.zeros(0) for i in range(len(states))),
            self.unit * by_step[:, -3].ravel()[: self.steps],
        )

    def variables(self) -> Array:
        counts = sum(len(term.count_cost) for term in self.populations.values())
        return aligned((self.blocks * self.firsts[-1] + counts) * LANES)

    def split(self, x: Array) -> tuple[Array, dict[int, Array]]:
        """Views of x: (blocks, variables, LANES), and by chain the count weights, (C, LANES)."""
        end = self.blocks * self.firsts[-1] * LANES
        by_step, counts = x[:end].reshape(self.blocks, -1, LANES), {}
        for i, term in self.populations.items():
            start, end = end, end + len(term.count_cost) * LANES
            counts[i] = x[start:end].reshape(-1, LANES)
        return by_step, counts

    def _border_slots(self, chain: int) -> dict[int, int]:
        return {
            statistic: 2 * self.width + row for row, (i, statistic) in enumerate(self.pulls) if i == chain
        }

    def _chain_group(self, i: int) -> _Group:
        power, hours = self.problem.chains[i].power, self.problem.step_hours
        source, target = np.divmod(np.arange(len(power) ** 2), len(power))
        features = {self.fit: power[target]}
        for state in range(1, len(power)):
            link = self.links[i] + state - 1
            features[link], features[self.width + link] = 1.0 * (source == state), -1.0 * (target == state)
        gains = statistics.gains(power, hours)
        features |= {slot: gains[statistic].ravel() for statistic, slot in self._border_slots(i).items()}
        return _Group(features, len(source))

    def _unknown_group(self) -> _Group:
        """The load, its rise and its fall, in `unit`s. The link says: load - rise + fall = last load."""
        load, link = np.array([1.0, 0, 0]), self.links[-1]
        features = {link: np.array([1.0, -1, 1]), self.fit: self.unit * load, self.width + link: -load}
        return _Group(features, 3, simplex=False)

    def _kinds(self) -> Indices:
        kinds = np.full(2 * self.width + self.border, _UNUSED, dtype=np.int64)
        kinds[: self.fit], kinds[self.fit] = _LINK_IN, _FIT
        kinds[self.width : self.width + self.fit] = _LINK_OUT
        for row, (_, statistic) in enumerate(self.pulls):
            kinds[2 * self.width + row] = _MOVED if statistic == statistics.CYCLES else _OBSERVED
        return kinds

    def _fitted(self) -> NDArray[np.bool_]:
        return self.problem.observed & (not self.problem.fit_weight <= NEGLIGIBLE_WEIGHT)

    def _masks(self) -> Array:
        steps, seen = self.steps, self.problem.observed
        masks = np.zeros((KINDS, (self.blocks + 1) * LANES))
        masks[_LINK_IN, 1:steps] = masks[_LINK_OUT, : steps - 1] = 1
        masks[_FIT, :steps], masks[_OBSERVED, :steps], masks[_MOVED, 1:steps] = self._fitted(), seen, seen[1:]
        masks[[_OBSERVED, _MOVED], -LANES:] = (
            1 / LANES
        )  # the count weights are the mean of a copy in each lane
        return masks.reshape(KINDS, -1, LANES).transpose(1, 0, 2).ravel()

    def _chain_cost(self, chain: ChainTerm) -> Array:
        """Step 0 is entered from any state at no cost. Steps that pad the last block cost nothing."""
        cost = np.zeros((*chain.transition_cost.shape, self.blocks * LANES))
        cost[..., 1 : self.steps] = chain.transition_cost[..., None]
        cost[..., : self.steps] += chain.state_cost.T
        return cost.reshape(-1, self.blocks, LANES).transpose(1, 0, 2)

    def _cost(self) -> Array:
        cost = self.variables()
        by_step, counts = self.split(cost)
        for chain, first, end in zip(self.problem.chains, self.firsts, self.firsts[1:], strict=False):
            by_step[:, first:end] = self._chain_cost(chain)
        by_step[:, -2:] = self.problem.step_weight * self.unit
        by_step[-1, -3:, self.steps - (self.blocks - 1) * LANES :] = 1  # drives the padding's load to zero
        for i, term in self.populations.items():
            counts[i][:] = term.count_cost[:, None] / LANES
        return cost

    def _rows(self) -> tuple[Array, Array]:
        """The right-hand side and the softness. A row that is masked out or pads reads `0 + 1 * y = 0`."""
        end = ((self.blocks + 1) * LANES + 1) * self.width
        rhs, softness = aligned(end + self.border), aligned(end + self.border)
        softness[:] = 1
        softness[:end].reshape(-1, self.width)[1 : self.steps, : self.fit] = 0
        fitted = np.flatnonzero(self._fitted())
        rhs[fitted * self.width + self.fit] = self.problem.mains[fitted]
        softness[fitted * self.width + self.fit] = 1 / max(self.problem.fit_weight, NEGLIGIBLE_WEIGHT)
        for row, (i, statistic) in enumerate(self.pulls):
            softness[end + row] = 1 / self.populations[i].precision[statistic]
        return rhs, softness
