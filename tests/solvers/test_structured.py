"""The structured back end against Clarabel."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from solvers.programs import random_program

from nilmtk_lbm import Model
from nilmtk_lbm.solvers import PopulationTerm, get_backend
from nilmtk_lbm.solvers.structured import BOLD, CAUTIOUS, DAMPED, StructuredBackend


def converged(problem, backend=None):
    solution = (backend or get_backend("structured")).solve(problem)
    assert solution.status == "optimal"
    assert max(solution.primal_residual, solution.dual_residual, problem.violation(solution.point)) < 1e-6
    assert abs(solution.gap) <= 1e-6
    return solution


def bound_of(solution):
    return solution.objective - solution.gap * max(1, abs(solution.objective))


def check_against_clarabel(problem, backend=None):
    solution, reference = converged(problem, backend), get_backend("clarabel").solve(problem)
    assert reference.status == "optimal"
    assert solution.objective == pytest.approx(reference.objective, rel=1e-5, abs=1e-5)
    assert bound_of(solution) <= reference.objective + 1e-7 * max(1, abs(reference.objective))


@pytest.mark.parametrize(
    ("house", "day", "method"),
    [
        ("house2", "2013-07-02", "lbm"),
        ("house2", "2013-07-20", "pr"),
        ("house5", "2014-07-27", "lbm"),
        ("house5", "2014-08-03", "afhmm"),
        ("house1", "2014-12-20", "bm"),
    ],
)
def test_real_days(real_programs, house, day, method):
    *earlier, last = real_programs(house, day, method)
    for problem in earlier:
        converged(problem)
    check_against_clarabel(last)


@pytest.mark.parametrize(
    ("method", "first", "last"), [("lbm", "2014-04-21", "2014-04-24"), ("afhmm", "2014-04-28", "2014-04-30")]
)
def test_ten_times_the_steps_take_few_more_iterations(shared, method, first, last):
    """A first attempt that fails costs some four times the iterations, so this rules one out too."""
    home = pd.read_csv(shared / "data" / "refit" / "house2_8s.csv.gz", index_col=0, parse_dates=True)
    home = home.tz_convert("Europe/London").loc[:"2014-05-02"]
    coarse, fine = (
        Model.fit([home], method, sample_period=period).explain(home.loc[first:last, "mains"]).solves
        for period in (120, 12)
    )
    assert (fine["solver"] == "structured").all()
    assert fine["iterations"].sum() <= 1.45 * coarse["iterations"].sum()


@pytest.mark.parametrize("seed", range(40))
def test_random_programs(seed):
    check_against_clarabel(random_program(seed, decades=1))


@pytest.mark.parametrize("decades", [3, 6])
@pytest.mark.slow
def test_extreme_scales(decades):
    """Clarabel often falls short here, so it only has to find nothing better."""
    compared = 0
    for seed in range(60):
        problem = random_program(seed, decades=decades)
        solution, reference = converged(problem), get_backend("clarabel").solve(problem)
        if reference.status == "optimal" and problem.violation(reference.point) < 1e-9:
            compared += 1
            assert solution.objective <= reference.objective + 1e-5 * max(1, abs(reference.objective))
    assert compared >= 15


@pytest.mark.parametrize("tactics", [BOLD, CAUTIOUS, DAMPED])
def test_each_attempt_works_alone(tactics):
    check_against_clarabel(
        random_program(1, steps=100, states=[3, 3, 4]), StructuredBackend(attempts=(tactics,))
    )


@pytest.mark.parametrize(
    ("steps", "states"), [(1, [1]), (1, [5, 2]), (12, [20, 1, 2]), (9, [2] * 40), (17, []), (16, [3] * 7)]
)
def test_shapes(steps, states):
    check_against_clarabel(random_program(3, steps=steps, states=states))


def with_population(problem, precision, size):
    counts = np.arange(size)
    term = PopulationTerm(precision, [counts / 10, counts / 20, counts], np.abs(counts - 3.0))
    return replace(problem, chains=tuple(replace(chain, population=term) for chain in problem.chains))


@pytest.mark.parametrize(
    "change",
    [
        lambda p: replace(p, mains=np.zeros(60)),
        lambda p: replace(p, mains=np.where(np.arange(60) == 31, 1.0, np.nan)),
        lambda p: replace(p, step_weight=0.0),
        lambda p: replace(p, chains=p.chains * 2),
        lambda p: with_population(p, [0, 0, 0], 5),
        lambda p: with_population(p, [1e5, 0, 1e-300], 300),
    ],
    ids=["zero mains", "one reading", "free steps", "twins", "no pull", "300 counts"],
)
def test_degenerate_programs(change):
    check_against_clarabel(change(random_program(2, steps=60, states=[3, 2, 3])))


def test_a_day_at_one_second():
    converged(random_program(4, steps=86_400, states=[2]))


def test_a_megawatt_of_unknown_load():
    problem = replace(random_program(2, steps=720, states=[3, 3]), mains=np.full(720, 1000.0))
    lower = converged(replace(problem, mains=np.full(720, 10.0)))
    assert converged(problem).objective == pytest.approx(lower.objective, rel=1e-5)


def test_the_gap_is_true_even_when_it_stops_early():
    problem = random_program(5, steps=100, states=[3, 3])
    optimum = get_backend("clarabel").solve(problem).objective
    for iterations in range(7):
        early = StructuredBackend(attempts=(BOLD._replace(iterations=iterations),)).solve(problem)
        assert early.status == "not converged" and early.point is None
        assert bound_of(early) <= optimum


def test_a_failed_attempt_hands_over_to_the_next():
    problem = random_program(5, steps=30)
    alone = converged(problem, StructuredBackend(attempts=(CAUTIOUS,)))
    second = converged(problem, StructuredBackend(attempts=(BOLD._replace(iterations=2), CAUTIOUS)))
    assert (second.objective, second.iterations) == (alone.objective, alone.iterations + 2)


@pytest.mark.parametrize("bad", [np.nan, np.inf])
@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_cost_that_is_not_finite_is_a_failure(bad):
    assert (
        get_backend("structured").solve(replace(random_program(0, steps=9), step_weight=bad)).status
        != "optimal"
    )


@pytest.mark.parametrize("seed", range(10))
def test_kernels_keep_within_their_arrays(monkeypatch, seed):
    """They check no index, so fence each array with NaN: a stray read spreads it, a stray write spoils it."""
    problem, margins = random_program(seed), []
    expected = converged(problem).objective

    def fenced(size, make=np.zeros):
        whole = np.full(size + 1024, np.nan)
        if make is np.zeros:
            whole[512:-512] = 0
        margins.extend([whole[:512], whole[-512:]])
        return whole[512:-512]

    for module in ("", ".factor", ".staging"):
        monkeypatch.setattr(f"nilmtk_lbm.solvers.structured{module}.aligned", fenced)
    assert converged(problem).objective == pytest.approx(expected, rel=1e-9)
    assert margins and np.isnan(margins).all()
