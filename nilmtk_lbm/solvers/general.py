"""Back ends through cvxpy: Clarabel, SCS, or any other installed solver of quadratic programs."""

import threading
from dataclasses import dataclass
from typing import Any

import cvxpy as cp
import numpy as np
from scipy import sparse

from nilmtk_lbm.solvers.contract import OPTIMAL, ChainTerm, Point, Problem, Solution
from nilmtk_lbm.support.arrays import Array

_OPTIONS: dict[str, dict[str, Any]] = {
    "clarabel": {"max_threads": 1},
    "scs": {"eps_abs": 1e-5, "eps_rel": 1e-5},
    "osqp": {"max_iter": 200_000},
}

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
                statistics = self._statistics(problem, chain)[pulled] @ self.weights
                deviation = statistics - term.target[pulled] @ self.counts
                self.cost += cp.sum_squares(cp.multiply(np.sqrt(term.precision[pulled]), deviation)) / 2

    def _statistics(self, problem: Problem, chain: ChainTerm) -> Array:
        seen = problem.observed.astype(float)
        on = np.arange(self.size) > 0
        energy, duration = (
            self.to_states.T @ np.kron(problem.step_hours * seen, by_state) for by_state in (chain.power, on)
        )
        cycles = np.concatenate([np.zeros(self.size), np.kron(seen[1:], np.outer(~on, on).ravel())])
        return np.array([energy, duration, cycles])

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

    def solve(self, problem: Problem) -> Solution:
        options = dict(_OPTIONS.get(self.name, {}))
        with _CVXPY_LOCK:
            program, chains, unknown = _program(problem)
            data, reductions, inverse = program.get_problem_data(self.name.upper(), solver_opts=options)
        raw = reductions.solve_via_data(program, data, solver_opts=options)
        with _CVXPY_LOCK:
            answer = reductions.invert(raw, inverse)
        report = _report(self.name, raw, answer.attr)
        if answer.status != cp.OPTIMAL:
            return Solution(answer.status, **report)
        values = [chain.values(answer.primal_vars) for chain in chains]
        states, transitions, counts = (tuple(value[part] for value in values) for part in range(3))
        point = Point(states, transitions, counts, np.ravel(answer.primal_vars[unknown.id]))
        return Solution(OPTIMAL, point, problem.objective(point), **report)
