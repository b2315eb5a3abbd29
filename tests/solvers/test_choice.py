"""Naming a back end, checking its answers, and falling back."""

import subprocess
import sys
import warnings
from dataclasses import replace

import numpy as np
import pytest
from solvers.programs import random_program

from nilmtk_lbm.errors import LBMWarning, ParameterError, SolverError
from nilmtk_lbm.solvers import Solution, general, get_backend, solve_checked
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


def test_when_every_back_end_fails():
    with pytest.raises(SolverError, match="'structured' failed.*'clarabel' failed.*'scs' failed"):
        solve_checked(replace(PROBLEM, step_weight=np.nan), get_backend("structured"))


def test_the_default_does_not_import_cvxpy():
    code = (
        "import sys, nilmtk_lbm.solvers as s; s.get_backend('structured'); sys.exit('cvxpy' in sys.modules)"
    )
    subprocess.run([sys.executable, "-c", code], check=True)
