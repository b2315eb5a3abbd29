"""Seeded random programs for the back ends' tests."""

import numpy as np

from nilmtk_lbm.solvers import ChainTerm, PopulationTerm, Problem


def random_program(seed, *, steps=None, states=None, decades=0.0):
    """A program like a real day's, with each of its scales moved by up to `decades` either way."""
    random = np.random.default_rng(seed)

    def scale():
        return 10 ** random.uniform(-decades, decades)

    steps = steps or int(random.choice([1, 2, 7, 8, 9, 30, 65, 150]))
    states = random.choice([1, 2, 3, 3, 4, 6], random.integers(1, 6)) if states is None else states
    unit = scale()
    chains = tuple(_chain(random, scale, steps, size, unit) for size in states)
    mains = unit * (0.2 + 0.03 * random.normal(size=steps))
    for chain in chains:
        mains += chain.power[np.repeat(random.integers(len(chain.power), size=steps), 5)[:steps]]
    mains = np.maximum(mains, 0) * random.choice([0, 0.1, 1, 1, 1, 10])
    if random.random() < 0.5:
        start = random.integers(steps)
        mains[start : start + steps // 3] = np.nan
        mains[random.random(steps) < 0.1] = np.nan
        mains[random.integers(steps)] = unit
    return Problem(mains, chains, 1000 * scale(), 5 * scale(), 1 / 30)


def _chain(random, scale, steps, size, unit):
    power = unit * np.sort(random.uniform(0, 2, size)) * scale() ** 0.5
    power[0] *= random.choice([0, 0.01])
    moves = random.dirichlet(np.full(size, 0.5), size) + 20 * np.eye(size) + 1e-6
    transition_cost = -np.log(moves / moves.sum(axis=1, keepdims=True)) * scale()
    state_cost = random.choice([0, 1, 5]) * scale() * random.normal(size=(steps, size))
    state_cost[0] += random.uniform(0, 5, size)
    if random.random() < 0.25:
        return ChainTerm(power, transition_cost, state_cost)
    counts = np.arange(random.choice([1, 2, 5, 40]))
    hours = counts * random.uniform(0, 0.2) + random.uniform(0, 0.1, len(counts))
    precision = np.array([100 * scale(), 30 * scale(), 100 * scale()]) * (random.random(3) < 0.8)
    count_cost = -10 * scale() * np.log(random.dirichlet(np.ones(len(counts))))
    population = PopulationTerm(precision, np.array([hours * power[-1], hours, counts]), count_cost)
    return ChainTerm(power, transition_cost, state_cost, population)
