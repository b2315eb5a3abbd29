"""Solving the paper's program for one day, with a model's settings and back end."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

from nilmtk_lbm.lbm.day import Options, RelaxedMode, solve_day
from nilmtk_lbm.lbm.noise import Noise
from nilmtk_lbm.lbm.variances import Strengths
from nilmtk_lbm.model.household import Household
from nilmtk_lbm.model.settings import Settings
from nilmtk_lbm.solvers import Backend, Point, Problem, Solution, solve_checked
from nilmtk_lbm.solvers.choice import roughened
from nilmtk_lbm.support.arrays import Array

# The relaxed program can fit the mains almost exactly, so each update shrinks sigma and v^2 further. By
# default they are held near their trained values.
HELD = Strengths(noise=4.0, unknown_load=4.0, population=4.0)
# The paper gives no values for these priors. Its preset leaves sigma to the data, and stops before sigma
# collapses. It cannot also free v^2: the unknown load then goes flat, and appliances take all of the mains.
FREE = Strengths(noise=1e-6, unknown_load=4.0, population=1.0)
FREE_START = 30.0, 2.0  # sigma and v^2 start this many times their trained values, since they only fall

# The fall in the whole objective, per step, that is not worth another solve.
SETTLED = 1e-3
ROUGHLY_SETTLED = 0.25

# With evidence to tell appliances from the rest, the unknown load is left freer to move.
GUIDED_FREEDOM = 4.0


@dataclass(frozen=True, eq=False)
class Round:
    """One solve, as `Result.solves` reports it."""

    solver: str
    solution: Solution  # without its point
    variances: Array  # sigma^2 in kW^2, v^2 in kW, then those of the pulls
    whole_objective: float


def relax(
    mains: Array,
    household: Household,
    settings: Settings,
    backend: Backend,
    state_costs: Sequence[Array | None] | None = None,
    *,
    rough: bool = False,
) -> tuple[RelaxedMode, list[Round]]:
    """The relaxed answer for `mains` (T,) in watts, NaN where missing, and the solves that it took.

    `state_costs` is each appliance's evidence (T, K), if it has any. `rough` says that the answer is only
    a starting point: our own solver then stops early, and usually after one round. Others never do.
    """
    options = _options(household, settings, guided=any(cost is not None for cost in state_costs or ()))
    if rough and settings.preset != "paper" and (hasty := roughened(backend)):
        backend, options = hasty, replace(options, settled=ROUGHLY_SETTLED)
    solves = []

    def solve(problem: Problem) -> Point:
        solution, solver = solve_checked(problem, backend)
        solves.append((solver, replace(solution, point=None)))
        assert solution.point is not None
        return solution.point

    chains = [appliance.chain for appliance in household.appliances]
    populations = [appliance.population for appliance in household.appliances]
    relaxed = solve_day(mains, chains, populations, household.step_hours, options, solve, state_costs)
    return relaxed, [Round(*done, *iterate) for done, iterate in zip(solves, relaxed.iterates, strict=True)]


def _options(household: Household, settings: Settings, guided: bool) -> Options:
    noise, paper = household.noise, settings.preset == "paper"
    if paper:
        noise = Noise(FREE_START[0] * noise.sigma_watts, FREE_START[1] * noise.step_watts)
    return Options(
        method="lbm" if settings.method == "guided" else settings.method,
        pooling=settings.pooling,
        mixture=settings.population == "mixture",
        noise=replace(noise, step_watts=GUIDED_FREEDOM * noise.step_watts) if guided else noise,
        strengths=FREE if paper else HELD,
        max_rounds=settings.max_rounds,
        settled=SETTLED,
    )
