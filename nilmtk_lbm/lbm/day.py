"""AFHMM+LBM and its baselines on one day (section 6): build the program, and alternate."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from nilmtk_lbm.lbm.alternation import Iterate, Solve, alternate, solve_at
from nilmtk_lbm.lbm.chain import Chain
from nilmtk_lbm.lbm.melding import DayPrior, Pull
from nilmtk_lbm.lbm.noise import Noise
from nilmtk_lbm.lbm.population import Population
from nilmtk_lbm.lbm.program import ChainTerm, Point, Problem
from nilmtk_lbm.lbm.statistics import CYCLES
from nilmtk_lbm.lbm.variances import Strengths, VariancePrior
from nilmtk_lbm.support.arrays import Array

_PULLS = {"pr": DayPrior.regularised, "bm": DayPrior.plain, "lbm": DayPrior.latent}


@dataclass(frozen=True)
class Options:
    """Which model to solve, and how far."""

    method: str  # "afhmm", "pr", "bm" or "lbm"
    pooling: float  # the power of the melded bracket: 1 - alpha in the paper
    mixture: bool  # for "lbm": the mixture population, not the regression
    noise: Noise
    strengths: Strengths
    max_rounds: int
    settled: float  # see `alternate`


@dataclass(frozen=True, eq=False)
class RelaxedMode:
    """The mode of a day's relaxed posterior."""

    point: Point  # S, H, xi, and U in kW
    watts: Array  # (T, I) each appliance's watts . S[t]
    statistics: Array  # (I, 3) kWh, hours on and cycles
    counts: list[dict[int, float]]  # xi by cycle count; empty where the count is not latent
    priors: list[DayPrior]
    iterates: list[Iterate]  # one for each solve


def solve_day(
    mains: Array,
    chains: Sequence[Chain],
    populations: Sequence[Population],
    step_hours: float,
    options: Options,
    solve: Solve,
    state_costs: Sequence[Array | None] | None = None,
) -> RelaxedMode:
    """Explain `mains` (T,), in watts, NaN where missing but with at least one reading.

    `state_costs` may give any appliance a further cost (T, K) for each step and state.
    """
    priors = [
        DayPrior.build(chain, population, ~np.isnan(mains), step_hours)
        for chain, population in zip(chains, populations, strict=True)
    ]
    afhmm = afhmm_program(mains, chains, step_hours, options.noise, state_costs)
    pull = _PULLS.get(options.method) if options.pooling > 0 else None
    latent = pull is DayPrior.latent
    prior = _with_pulls(afhmm, [pull(p) if pull else None for p in priors], options)
    point, iterates = alternate(prior, solve, options.max_rounds, options.settled)
    counts = [_by_count(xi, p) if latent else {} for xi, p in zip(point.counts, priors, strict=True)]
    if latent and options.mixture:
        # The mixture is not convex in xi. The regression has settled the counts; fix them, and solve again.
        cycles = afhmm.statistics(point)[:, CYCLES]
        fixed = _with_pulls(afhmm, [p.at_count(c) for p, c in zip(priors, cycles, strict=True)], options)
        point, last = solve_at(fixed, np.append(iterates[-1].variances[:2], fixed.centres[2:]), solve)
        iterates.append(last)
    watts = np.column_stack([s @ chain.watts for s, chain in zip(point.states, chains, strict=True)])
    return RelaxedMode(point, watts, afhmm.statistics(point), counts, priors, iterates)


def afhmm_program(
    mains: Array,
    chains: Sequence[Chain],
    step_hours: float,
    noise: Noise,
    state_costs: Sequence[Array | None] | None = None,
) -> Problem:
    """The program of section 5.1: the chains, the unknown load and the noise, with no population."""
    costs = state_costs or [None] * len(chains)
    terms = tuple(ChainTerm.of(chain, len(mains), cost) for chain, cost in zip(chains, costs, strict=True))
    return Problem(mains / 1000, terms, (1000 / noise.sigma_watts) ** 2, 500 / noise.step_watts, step_hours)


def _with_pulls(afhmm: Problem, pulls: Sequence[Pull | None], options: Options) -> VariancePrior:
    """Add each appliance's pull, unless it has one state and so cannot move; then free the variances."""
    chains = tuple(
        replace(chain, population=pull.term(options.pooling)) if pull and len(chain.power) > 1 else chain
        for chain, pull in zip(afhmm.chains, pulls, strict=True)
    )
    return VariancePrior.about(replace(afhmm, chains=chains), options.pooling, options.strengths)


def _by_count(xi: Array, prior: DayPrior) -> dict[int, float]:
    return {int(prior.population.cycles[c]): float(xi[c]) for c in np.flatnonzero(xi > 1e-4)}
