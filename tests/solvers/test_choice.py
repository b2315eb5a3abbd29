"""Naming a back end, checking its answers, and falling back."""

import subprocess
import sys
import warnings
from dataclasses import replace

import numpy as np
import pytest
from solvers.programs import random_program

from nilmtk_lbm import limits
from nilmtk_lbm.errors import LBMWarning, ParameterError, SolverError
from nilmtk_lbm.inference.rounds import relax
from nilmtk_lbm.model.settings import Settings
from nilmtk_lbm.solvers import Solution, general, get_backend, solve_checked
from nilmtk_lbm.solvers.choice import roughened
from nilmtk_lbm.solvers.contract import seconds_allowed
from nilmtk_lbm.solvers.structured import BOLD, StructuredBackend

PROBLEM = random_program(1, steps=12, states=[3, 2])


class Tampering:
    def __init__(self, change):
        self.change = change

    def solve(self, problem):
        return self.change(get_backend("structured").solve(problem))


def moved(solution, **fields):
    return replace(solution, point=replace(solution.point, **fields))


@pytest.mark.parametrize("name", ["structured", "Structured", "CLARABEL", "scs", "OSQP"])
def test_names_in_any_case(name):
    with warnings.catch_warnings():
        warnings.simplefilter("error", LBMWarning)
        assert solve_checked(PROBLEM, get_backend(name))[1] == name.lower()


@pytest.mark.parametrize(
    ("solver", "message"),
    [
        ("clarable", "Did you mean 'clarabel'"),
        ("scipy", "not an installed solver of quadratic programs"),
        ("", "Choose from: structured, clarabel, scs"),
        (None, "neither a name nor an object"),
        (Tampering, "Pass an instance"),
    ],
)
def test_unusable_solvers_are_refused_with_a_remedy(solver, message):
    with pytest.raises(ParameterError, match=message):
        get_backend(solver)


def test_a_users_object_needs_no_name_and_need_not_report_an_objective():
    solution, name = solve_checked(PROBLEM, get_backend(Tampering(lambda s: Solution("optimal", s.point))))
    assert name == "Tampering"
    assert solution.objective == PROBLEM.objective(solution.point)


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda s: 1 / 0, "ZeroDivisionError"),
        (lambda s: None, "not a Solution"),
        (lambda s: replace(s, status="optimal_inaccurate"), "optimal_inaccurate"),
        (lambda s: replace(s, point=None), "no point"),
        (lambda s: replace(s, objective=s.objective + 100), "reports an objective"),
        (lambda s: replace(s, gap=0.5), "duality gap"),
        (lambda s: moved(s, unknown=s.point.unknown[1:]), "shapes"),
        (lambda s: moved(s, states=s.point.states[:1]), "shapes"),
        (lambda s: moved(s, unknown=s.point.unknown * np.nan), "not all finite"),
        (lambda s: moved(s, states=tuple(0.9 * states for states in s.point.states)), "breaks a constraint"),
    ],
)
def test_a_bad_answer_falls_back_and_says_why(change, cause):
    with pytest.warns(LBMWarning, match=f"Fell back to solver 'structured'.*'Tampering' failed.*{cause}"):
        solution, name = solve_checked(PROBLEM, Tampering(change))
    assert name == "structured"
    assert solution.objective == get_backend("structured").solve(PROBLEM).objective


def test_clarabel_stands_behind_structured(monkeypatch):
    hasty, solve = StructuredBackend(attempts=(BOLD._replace(iterations=1),)), StructuredBackend.solve
    monkeypatch.setattr(StructuredBackend, "solve", lambda _, problem: solve(hasty, problem))
    with pytest.warns(LBMWarning, match="'structured' failed: its status is 'not converged'"):
        assert solve_checked(PROBLEM, get_backend("structured"))[1] == "clarabel"


@pytest.mark.parametrize(("name", "limit"), [("clarabel", "max_iter"), ("scs", "max_iters")])
def test_an_iteration_limit_is_not_success(monkeypatch, name, limit):
    monkeypatch.setitem(general._OPTIONS, name, {limit: 2})
    with pytest.warns(LBMWarning, match=f"'{name}' failed: its status"):
        assert solve_checked(PROBLEM, get_backend(name))[1] == "structured"


@pytest.mark.parametrize("name", ["structured", "clarabel", "scs", "osqp", "highs"])
def test_every_solver_stops_at_its_time_limit_and_falls_back(name):
    problem = random_program(1, steps=200, states=[3, 3, 3])
    with pytest.warns(LBMWarning, match=f"'{name}' failed: .*stopped at the time limit of 1e-05 s"):
        solution, solver = solve_checked(problem, get_backend(name, time_limit=1e-5))
    assert (solver, solution.objective) == ("structured", get_backend("structured").solve(problem).objective)


@pytest.mark.slow
def test_a_solver_with_no_limit_of_its_own_runs_where_it_can_be_stopped(monkeypatch):
    wanted = get_backend("clarabel").solve(PROBLEM).objective
    monkeypatch.delitem(general._TIME_OPTIONS, "clarabel")
    assert get_backend("clarabel").solve(PROBLEM).objective == pytest.approx(wanted)
    assert "time limit of 0.01 s" in get_backend("clarabel", time_limit=0.01).solve(PROBLEM).status
    monkeypatch.setitem(general._OPTIONS, "clarabel", {"no_such_option": 1})
    with pytest.warns(LBMWarning, match="'clarabel' failed: .*no_such_option"):
        assert solve_checked(PROBLEM, get_backend("clarabel"))[1] == "structured"


def test_the_default_time_limit_applies_and_grows_with_the_program(monkeypatch):
    assert seconds_allowed(PROBLEM, None) == 60
    assert seconds_allowed(random_program(1, steps=86400, states=[3]), None) > 600
    monkeypatch.setattr(limits, "SOLVE_SECONDS", 1e-9)
    monkeypatch.setattr(limits, "SOLVE_SECONDS_PER_WEIGHT", 0)
    with pytest.raises(SolverError, match="time limit.*time limit.*time limit.*time_limit="):
        solve_checked(random_program(1, steps=200, states=[3, 3, 3]), get_backend("structured"))


@pytest.mark.parametrize(("solver", "seconds"), [("scs", 0), ("scs", "long"), (Tampering(None), 5)])
def test_an_unusable_time_limit_is_refused(solver, seconds):
    with pytest.raises(ParameterError, match="time_limit"):
        get_backend(solver, time_limit=seconds)


def test_a_rough_answer_is_cheaper_and_reports_a_gap_that_covers_its_error(model, unseen):
    def rounds(solver, rough, **settings):
        mains = unseen["mains"].to_numpy()[180:420]
        return relax(mains, model._household, Settings(**settings), get_backend(solver), rough=rough)[1]

    (rough,), exact = rounds("structured", True), rounds("structured", False)
    assert rough.solution.iterations < exact[0].solution.iterations
    assert 1e-6 < 1 - exact[0].solution.objective / rough.solution.objective <= rough.solution.gap < 0.01
    for full in rounds(Tampering(lambda s: s), True), rounds("structured", True, preset="paper"):
        assert len(full) > 1
        assert max(done.solution.gap for done in full) < 2e-6


@pytest.mark.parametrize("decades", [0, 2])
def test_a_rough_answer_passes_the_checks_without_falling_back(decades):
    rough = roughened(get_backend("structured"))
    with warnings.catch_warnings():
        warnings.simplefilter("error", LBMWarning)
        for seed in range(100):
            solve_checked(random_program(seed, decades=decades), rough)


def test_when_every_back_end_fails():
    with pytest.raises(SolverError, match="'structured' failed.*'clarabel' failed.*'scs' failed"):
        solve_checked(replace(PROBLEM, step_weight=np.nan), get_backend("structured"))


def test_the_default_does_not_import_cvxpy():
    code = (
        "import sys, nilmtk_lbm.solvers as s; s.get_backend('structured'); sys.exit('cvxpy' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
