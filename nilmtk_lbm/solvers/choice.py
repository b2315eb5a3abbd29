"""Choosing a back end, checking its answer, and falling back to another."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from textwrap import shorten

import numpy as np

from nilmtk_lbm.errors import ParameterError, SolverError, suggest, warn
from nilmtk_lbm.lbm.program import Point, Problem
from nilmtk_lbm.solvers.contract import OPTIMAL, Backend, Solution
from nilmtk_lbm.support.checks import number

BUILT_IN = ("structured", "clarabel", "scs")  # in the order of fallback

# Loose enough for first-order solvers, which stop far earlier than interior-point ones.
MAX_VIOLATION = 1e-3
MAX_OBJECTIVE_ERROR = 1e-2
MAX_GAP = 1e-2


@dataclass(frozen=True)
class _Named:
    name: str
    solve: Callable[[Problem], Solution]


def get_backend(solver: str | Backend, *, time_limit: float | None = None) -> Backend:
    """The back end for a name, in any case, or for an object with a method `solve(problem)`.

    A named one gives up a solve after `time_limit` seconds: by default a minute, or more for a large day.
    """
    if isinstance(solver, str):
        return _by_name(solver, None if time_limit is None else number("time_limit", time_limit, 1e-6, 1e9))
    if time_limit is not None:
        raise ParameterError("time_limit is for a solver given by name. An object must keep its own time.")
    if isinstance(solver, type):
        raise ParameterError(f"solver is the class {solver.__name__}. Pass an instance: {solver.__name__}().")
    if not callable(getattr(solver, "solve", None)):
        raise ParameterError(
            f"solver={solver!r} is neither a name nor an object with a method solve(problem). "
            f"Pass such an object, or one of: {', '.join(BUILT_IN)}."
        )
    if isinstance(getattr(solver, "name", None), str):
        return solver
    return _Named(type(solver).__name__, solver.solve)


def roughened(backend: Backend) -> Backend | None:
    """The same back end, stopping within 1% of the optimum; None unless it is our own."""
    if backend.name != "structured":
        return None
    from nilmtk_lbm.solvers.structured import ROUGH, StructuredBackend

    return replace(backend, tolerance=ROUGH) if type(backend) is StructuredBackend else None


def _by_name(given: str, time_limit: float | None = None) -> Backend:
    name = given.strip().lower()
    if name == "structured":
        from nilmtk_lbm.solvers.structured import StructuredBackend

        return StructuredBackend(time_limit=time_limit)

    from nilmtk_lbm.solvers.general import CvxpyBackend, usable_solvers

    if name not in BUILT_IN and name not in (usable := usable_solvers()):
        raise ParameterError(
            f"solver={given!r} is not an installed solver of quadratic programs. "
            f"{suggest(name, dict.fromkeys([*BUILT_IN, *usable]))} "
            "Any other solver that cvxpy knows works once its package is installed."
        )
    return CvxpyBackend(name, time_limit)


def solve_checked(problem: Problem, backend: Backend) -> tuple[Solution, str]:
    """A verified solution, and the name of the back end that gave it.

    Where `backend` fails, the built-in ones are tried in turn, and an `LBMWarning` says why.
    If all fail, raises `SolverError`. The solution's objective is the problem's own value at its point.
    """
    failures: list[str] = []
    for candidate in _candidates(get_backend(backend)):
        try:
            solution = _verified(problem, candidate.solve(problem))
        except SolverError as error:
            failures.append(f"solver {candidate.name!r} failed: {error}")
        except Exception as error:  # a back end may be anybody's code
            failures.append(f"solver {candidate.name!r} failed: {type(error).__name__}: {_brief(error)}")
        else:
            if failures:
                warn(f"Fell back to solver {candidate.name!r}, since {'; '.join(failures)}.")
            return solution, candidate.name
    raise SolverError(
        f"No solver could solve a day's program: {'; '.join(failures)}. "
        "Check that the readings are in watts and that the model's numbers are of a sensible size. "
        "For more time, pass solver=get_backend(name, time_limit=seconds), from nilmtk_lbm.solvers."
    )


def _brief(error: Exception) -> str:
    return shorten(str(error), 200, placeholder=" ...")


def _candidates(first: Backend) -> Iterator[Backend]:
    yield first
    for name in BUILT_IN:
        if (other := _by_name(name)) != first:
            yield other


def _verified(problem: Problem, solution: Solution) -> Solution:
    if not isinstance(solution, Solution):
        raise SolverError(f"it returned a {type(solution).__name__}, not a Solution")
    if solution.status != OPTIMAL:
        raise SolverError(f"its status is {solution.status!r}")
    if solution.point is None:
        raise SolverError("it gave no point")
    _check_arrays(problem, solution.point)
    if not (violation := problem.violation(solution.point)) <= MAX_VIOLATION:
        raise SolverError(f"its point breaks a constraint by {violation:.2g}")
    objective = problem.objective(solution.point)
    if not np.isfinite(objective):
        raise SolverError(f"the objective at its point is {objective}")
    if abs(solution.objective - objective) > MAX_OBJECTIVE_ERROR * max(1, abs(objective)):
        raise SolverError(f"it reports an objective of {solution.objective:.6g}, not {objective:.6g}")
    if abs(solution.gap) > MAX_GAP:
        raise SolverError(f"its duality gap is {solution.gap:.2g}")
    return replace(solution, objective=objective)


def _check_arrays(problem: Problem, point: Point) -> None:
    steps, chains = len(problem.mains), problem.chains
    wanted = {
        "states": (point.states, [chain.state_cost.shape for chain in chains]),
        "transitions": (point.transitions, [(steps - 1, *chain.transition_cost.shape) for chain in chains]),
        "counts": (point.counts, [c.population.count_cost.shape if c.population else (0,) for c in chains]),
        "unknown": ([point.unknown], [(steps,)]),
    }
    for field, (arrays, shapes) in wanted.items():
        if (found := [array.shape for array in arrays]) != shapes:
            raise SolverError(f"its point's {field} have shapes {found}, not {shapes}")
        if not all(np.isfinite(array).all() for array in arrays):
            raise SolverError(f"its point's {field} are not all finite")
