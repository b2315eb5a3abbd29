"""Back ends through cvxpy: Clarabel, SCS, or any other installed solver of quadratic programs."""

import os
import pickle
import subprocess
import sys
import threading
from dataclasses import dataclass, replace
from time import perf_counter
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from nilmtk_lbm.errors import SolverError
from nilmtk_lbm.lbm import statistics
from nilmtk_lbm.lbm.program import ChainTerm, Point, Problem
from nilmtk_lbm.solvers.contract import OPTIMAL, Solution, out_of_time, seconds_allowed
from nilmtk_lbm.support.arrays import Array

_OPTIONS: dict[str, dict[str, Any]] = {
    "clarabel": {"max_threads": 1},
    "scs": {"eps_abs": 1e-5, "eps_rel": 1e-5},
    "osqp": {"max_iter": 200_000},
}
# Each solver's name for its time limit. Any other runs in a process of its own, which can be stopped.
# So does HiGHS, which has a limit but can overrun it many times over.
_TIME_OPTIONS = {"clarabel": "time_limit", "scs": "time_limit_secs", "osqp": "time_limit"}
_CHILD = (
    "import pickle, sys; sys.path[:] = pickle.load(sys.stdin.buffer); "
    f"from {__name__} import _serve; _serve()"
)

# cvxpy numbers its variables from an unguarded global counter. Only the solve itself runs outside this lock.
_CVXPY_LOCK = threading.Lock()


def usable_solvers() -> list[str]:
    """The installed cvxpy solvers that accept a quadratic objective, in lower case."""
    with _CVXPY_LOCK:
        x = cp.Variable(nonneg=True)
        usable = []
        for name in cp.installed_solvers():
            try:
                cp.Problem(cp.Minimize(cp.square(x))).get_problem_data(name)
            except cp.SolverError:
                continue
            usable.append(name.lower())
        return usable


class _Chain:
    """One chain's variables, cost and constraints."""

    def __init__(self, problem: Problem, chain: ChainTerm) -> None:
        steps, size = chain.state_cost.shape
        # The variable is S[0] and then every H[t]; the later S are column sums of H.
        self.weights = cp.Variable(size + (steps - 1) * size**2, nonneg=True)
        self.size = size
        each_step, ones = sparse.identity(steps - 1), np.ones((1, size))
        arrivals = sparse.kron(each_step, np.kron(ones, np.eye(size)))
        departures = sparse.kron(each_step, np.kron(np.eye(size), ones))
        self.to_states = sparse.block_diag([sparse.identity(size), arrivals], format="csr")
        leaving = sparse.hstack([sparse.csr_matrix(((steps - 1) * size, size)), departures])

        self.constraints = [cp.sum(self.weights[:size]) == 1]
        if steps > 1:
            self.constraints.append((leaving - self.to_states[:-size]) @ self.weights == 0)
        self.power = (sparse.kron(sparse.identity(steps), chain.power[None]) @ self.to_states) @ self.weights
        cost = self.to_states.T @ chain.state_cost.ravel()
        cost[size:] += np.tile(chain.transition_cost.ravel(), steps - 1)
        self.cost = cost @ self.weights
        self.counts = None
        if (term := chain.population) is not None:
            self.counts = cp.Variable(len(term.count_cost), nonneg=True)
            self.constraints.append(cp.sum(self.counts) == 1)
            self.cost += term.count_cost @ self.counts
            if (pulled := term.precision > 0).any():
                tau = self._statistics(problem, chain)[pulled] @ self.weights
                deviation = tau - term.target[pulled] @ self.counts
                self.cost += cp.sum_squares(cp.multiply(np.sqrt(term.precision[pulled]), deviation)) / 2

    def _statistics(self, problem: Problem, chain: ChainTerm) -> Array:
        """The three statistics as rows of coefficients on the weights."""
        gains, seen = statistics.gains(chain.power, problem.step_hours), problem.observed.astype(float)
        return np.array(
            [np.append(seen[0] * np.diag(gain), np.kron(seen[1:], gain.ravel())) for gain in gains]
        )

    def values(self, found: dict[int, Array]) -> tuple[Array, Array, Array]:
        weights = np.ravel(found[self.weights.id])
        return (
            (self.to_states @ weights).reshape(-1, self.size),
            weights[self.size :].reshape(-1, self.size, self.size),
            np.zeros(0) if self.counts is None else np.ravel(found[self.counts.id]),
        )


def _program(problem: Problem) -> tuple[cp.Problem, list[_Chain], cp.Variable]:
    chains = [_Chain(problem, chain) for chain in problem.chains]
    unknown = cp.Variable(len(problem.mains), nonneg=True)
    seen = np.flatnonzero(problem.observed)
    misfit = problem.mains[seen] - sum((chain.power for chain in chains), unknown)[seen]
    # cvxpy gives each squared term a variable, so no large constant leaves the objective, and the
    # solver's relative tolerances are relative to the true value.
    cost = sum((chain.cost for chain in chains), problem.fit_weight / 2 * cp.sum_squares(misfit))
    if unknown.size > 1:
        cost += problem.step_weight * cp.norm1(cp.diff(unknown))
    constraints = [constraint for chain in chains for constraint in chain.constraints]
    return cp.Problem(cp.Minimize(cost), constraints), chains, unknown


def _report(name: str, raw: Any, attributes: dict[str, Any]) -> dict[str, Any]:
    """The solver's own account of its work. cvxpy passes on no gap or residual, so read them from `raw`."""
    seconds = attributes.get(cp.settings.SOLVE_TIME) or np.nan
    report = {
        "iterations": int(attributes.get(cp.settings.NUM_ITERS) or 0),
        "seconds": seconds + (attributes.get(cp.settings.SETUP_TIME) or 0),
    }
    if name == "clarabel":
        primal, dual, residuals = raw.obj_val, raw.obj_val_dual, (raw.r_prim, raw.r_dual)
    elif name == "scs":
        info = raw["info"]
        primal, dual, residuals = info["pobj"], info["dobj"], (info["res_pri"], info["res_dual"])
    else:
        return report
    gap = (primal - dual) / max(1, abs(primal))
    return report | {"gap": gap, "primal_residual": residuals[0], "dual_residual": residuals[1]}


@dataclass(frozen=True)
class CvxpyBackend:
    """The solver that cvxpy knows by `name`."""

    name: str
    time_limit: float | None = None  # seconds

    def solve(self, problem: Problem) -> Solution:
        seconds, options = seconds_allowed(problem, self.time_limit), _OPTIONS.get(self.name, {})
        if self.name not in _TIME_OPTIONS:
            return _solve_apart(problem, self.name, options, seconds)
        began = perf_counter()
        solution = _solve(problem, self.name, {**options, _TIME_OPTIONS[self.name]: seconds})
        if solution.status != OPTIMAL and perf_counter() - began >= seconds:
            return replace(solution, status=out_of_time(seconds))
        return solution


def _solve(problem: Problem, name: str, options: dict[str, Any]) -> Solution:
    with _CVXPY_LOCK:
        program, chains, unknown = _program(problem)
        data, reductions, inverse = program.get_problem_data(name.upper(), solver_opts=options)
    raw = reductions.solve_via_data(program, data, solver_opts=options)
    with _CVXPY_LOCK:
        answer = reductions.invert(raw, inverse)
    report = _report(name, raw, answer.attr)
    if answer.status != cp.OPTIMAL:
        return Solution(answer.status, **report)
    values = [chain.values(answer.primal_vars) for chain in chains]
    states, transitions, counts = (tuple(value[part] for value in values) for part in range(3))
    point = Point(states, transitions, counts, np.ravel(answer.primal_vars[unknown.id]))
    return Solution(OPTIMAL, point, problem.objective(point), **report)


def _solve_apart(problem: Problem, name: str, options: dict[str, Any], seconds: float) -> Solution:
    """`_solve` in another process, which is killed if it takes longer than `seconds`."""
    job = pickle.dumps(sys.path) + pickle.dumps((problem, name, options))
    try:
        done = subprocess.run(
            [sys.executable, "-P", "-c", _CHILD], input=job, capture_output=True, timeout=seconds, check=False
        )
    except subprocess.TimeoutExpired:
        return Solution(out_of_time(seconds), seconds=seconds)
    if done.returncode:
        last_words = done.stderr.decode(errors="replace").strip().rpartition("\n")[2]
        raise SolverError(last_words or f"its process ended with status {done.returncode}")
    return pickle.loads(done.stdout)


def _serve() -> None:
    """The other end of `_solve_apart`. Whatever the solver prints goes to stderr, clear of the answer."""
    with os.fdopen(os.dup(1), "wb") as answer:
        os.dup2(2, 1)
        pickle.dump(_solve(*pickle.load(sys.stdin.buffer)), answer)
