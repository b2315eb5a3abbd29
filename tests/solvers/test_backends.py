"""What holds for every back end."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from solvers.programs import random_program

from nilmtk_lbm.solvers import ChainTerm, Point, PopulationTerm, Problem, get_backend

TOLERANCE = {"structured": 2e-6, "clarabel": 2e-6, "scs": 1e-3, "osqp": 1e-3}


@pytest.fixture(params=TOLERANCE)
def backend(request):
    return get_backend(request.param)


def near(value, backend):
    return pytest.approx(value, rel=TOLERANCE[backend.name], abs=TOLERANCE[backend.name])


def solved(backend, problem):
    solution = backend.solve(problem)
    assert solution.status == "optimal"
    assert problem.violation(solution.point) < TOLERANCE[backend.name]
    assert solution.objective == pytest.approx(problem.objective(solution.point))
    return solution


def choices(chain):
    steps, size = chain.state_cost.shape
    counts = np.eye(len(chain.population.count_cost)) if chain.population else [np.zeros(0)]
    for path, count in product(product(range(size), repeat=steps), counts):
        states = np.eye(size)[list(path)]
        yield states, states[:-1, :, None] * states[1:, None, :], count


def best_discrete(problem):
    """The best of every path and count. The unknown load is exact, since its steps cost nothing here."""
    assert problem.step_weight == 0
    values = []
    for choice in product(*map(choices, problem.chains)):
        states, transitions, counts = zip(*choice, strict=True)
        left = problem.mains - sum(s @ chain.power for s, chain in zip(states, problem.chains, strict=True))
        values.append(problem.objective(Point(states, transitions, counts, np.fmax(left, 0))))
    return min(values)


def tiny(seed, population):
    problem = random_program(seed, steps=3, states=[2, 3])
    term = PopulationTerm([5, 5, 10], [[0, 0.05], [0, 0.05], [0, 1]], [1, 0.5]) if population else None
    return replace(
        problem, step_weight=0.0, chains=tuple(replace(c, population=term) for c in problem.chains)
    )


@pytest.mark.parametrize("seed", range(3))
def test_relaxed_optimum_is_never_above_the_best_discrete_point(backend, seed):
    problem = tiny(seed, population=True)
    best = best_discrete(problem)
    assert solved(backend, problem).objective <= best + TOLERANCE[backend.name] * max(1, abs(best))


@pytest.mark.parametrize("seed", range(3))
def test_chains_alone_have_a_discrete_optimum(backend, seed):
    problem = replace(tiny(seed, population=False), fit_weight=0.0)
    assert solved(backend, problem).objective == near(best_discrete(problem), backend)


def test_unknown_load_shrinks_a_step_by_the_known_amount(backend):
    # Each side of 4 readings moves in by step_weight / (4 fit_weight) = 0.05.
    idle = ChainTerm([0], [[0]], np.zeros((8, 1)))
    solution = solved(backend, Problem(np.repeat([1.0, 2.0], 4), (idle,), 10.0, 2.0, 1.0))
    assert solution.point.unknown == pytest.approx(np.repeat([1.05, 1.95], 4), abs=2e-3)
    assert solution.objective == near(10 / 2 * 8 * 0.05**2 + 2 * 0.9, backend)


def test_statistics_count_observed_steps_only(backend):
    # The costs force off, on, off, on, on. The first start falls in the gap.
    cost = 100 * np.eye(2)[[1, 0, 1, 0, 0]]
    chain = ChainTerm([0, 2], np.zeros((2, 2)), cost, PopulationTerm([1, 2, 3], np.zeros((3, 1)), [7]))
    problem = Problem([0, np.nan, 0, 2, 2], (chain,), 1.0, 1.0, 0.5)
    solution = solved(backend, problem)
    assert problem.statistics(solution.point) == pytest.approx(np.array([[2, 1, 1]]), abs=1e-3)
    assert solution.objective == near(7 + (1 * 2**2 + 2 * 1**2 + 3 * 1**2) / 2, backend)


@pytest.mark.parametrize("name", ["structured", "scs"])
@pytest.mark.parametrize("seed", range(6))
def test_agrees_with_clarabel_and_reports_its_work(name, seed):
    problem, backend = random_program(seed, steps=24), get_backend(name)
    solution, reference = solved(backend, problem), solved(get_backend("clarabel"), problem)
    assert solution.objective == near(reference.objective, backend)
    for report in solution, reference:
        assert report.iterations > 0 and report.seconds > 0
        assert (
            abs(report.gap) < 1e-3 and 0 <= report.primal_residual < 1e-2 and 0 <= report.dual_residual < 1e-1
        )


def test_threads_and_order_change_nothing(backend):
    problems = [random_program(seed, steps=16, states=[3, 2]) for seed in range(6)]
    alone = [backend.solve(problem) for problem in reversed(problems)][::-1]
    with ThreadPoolExecutor(3) as pool:
        for first, second in zip(alone, pool.map(backend.solve, problems), strict=True):
            assert first.objective == second.objective
            assert np.array_equal(first.point.unknown, second.point.unknown)
