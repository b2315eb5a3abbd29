"""The paper's densities, written out apart from the package's own, and problems tiny enough to list."""

from itertools import product

import numpy as np
from scipy.stats import norm

from nilmtk_lbm.lbm.chain import Chain
from nilmtk_lbm.lbm.noise import Noise
from nilmtk_lbm.lbm.population import Population
from nilmtk_lbm.model.household import Appliance, Household
from nilmtk_lbm.solvers import Point

CYCLES_VARIANCE = 0.1


def random_chain(random, size, standby=0.0):
    watts = standby + np.append(0, np.sort(random.uniform(100, 2000, size - 1)))
    moves = random.dirichlet(np.full(size, 3), size)
    return Chain.from_levels(watts, random.dirichlet(np.full(size, 3)), moves)


def tiny_household(random, sizes, steps):
    """A day is `steps` long. The populations are far narrower than the chains, as the paper requires."""
    appliances = []
    for i, size in enumerate(sizes):
        hours = np.array([0, *random.uniform(3, 16, 2)])
        population = Population(
            cycles=[0, 1, 2],
            probability=random.dirichlet(np.full(3, 3)),
            kwh=hours * random.uniform(0.3, 1.5),
            minutes=60 * hours,
            kwh_sd=np.full(3, 0.2),
            minutes_sd=np.full(3, 40),
        )
        appliances.append(Appliance(f"appliance {i}", random_chain(random, size, 5.0 * i), population))
    return Household(86400 // steps, tuple(appliances), Noise(200, 150))


def paths(chain, steps):
    return np.array(list(product(range(chain.size), repeat=steps)))


def log_chance(chain, path):
    return np.log(chain.start[path[..., 0]]) + np.log(chain.transitions[path[..., :-1], path[..., 1:]]).sum(
        -1
    )


def statistics(chain, path, step_hours, observed):
    """kWh, hours on and cycles of each path."""
    starts = (path[..., :-1] == 0) & (path[..., 1:] > 0)
    kwh = chain.watts[path] @ observed * step_hours / 1000
    return np.stack([kwh, ((path > 0) & observed).sum(-1) * step_hours, (starts & observed[1:]).sum(-1)], -1)


def induced(chain, step_hours, observed):
    """Mean and variance of the statistics, over every path."""
    every = paths(chain, len(observed))
    chance, tau = np.exp(log_chance(chain, every)), statistics(chain, every, step_hours, observed)
    return chance @ tau, chance @ (tau - chance @ tau) ** 2


def given_count(appliance):
    """The population's means (C, 3), standby included, and the variances (3,) that the counts share."""
    people = appliance.population
    means = np.column_stack(
        [people.kwh + 0.024 * appliance.chain.watts[0], people.minutes / 60, people.cycles]
    )
    return means, np.array([people.kwh_sd[0] ** 2, (people.minutes_sd[0] / 60) ** 2, CYCLES_VARIANCE])


def negative_log_posterior(household, mains, chosen, counts, unknown, population_term):
    """For a whole day, in kW. `population_term` gives the log of the factor on an appliance's prior."""
    sigma, v_squared = household.noise.sigma_watts / 1000, household.noise.step_watts / 1000
    explained = sum(a.chain.watts[path] for a, path in zip(household.appliances, chosen, strict=True)) / 1000
    total = norm.logpdf(mains / 1000, explained + unknown, sigma).sum()
    total -= np.abs(np.diff(unknown)).sum() / (2 * v_squared)
    for appliance, path, count in zip(household.appliances, chosen, counts, strict=True):
        tau = statistics(appliance.chain, path, household.step_hours, np.ones(len(mains), dtype=bool))
        total += log_chance(appliance.chain, path) + population_term(appliance, tau, count)
    return -total


def corner(problem, chosen, counts, unknown):
    """The 0/1 point of these paths and counts."""
    states = [np.eye(len(chain.power))[path] for chain, path in zip(problem.chains, chosen, strict=True)]
    weights = [
        np.eye(len(chain.population.count_cost))[count] if chain.population else np.empty(0)
        for chain, count in zip(problem.chains, counts, strict=True)
    ]
    moves = [s[:-1, :, None] * s[1:, None, :] for s in states]
    return Point(tuple(states), tuple(moves), tuple(weights), unknown)


def sample_paths(chain, steps, count, random):
    path = np.empty((count, steps), dtype=int)
    path[:, 0] = random.choice(chain.size, count, p=chain.start)
    for t in range(1, steps):
        bounds = chain.transitions.cumsum(axis=1)[path[:, t - 1], :-1]
        path[:, t] = (random.random((count, 1)) > bounds).sum(axis=1)
    return path
