"""What every back end takes and gives: an immutable day's `Problem` in, a `Solution` out.

`nilmtk_lbm.lbm.program` states the problem.
"""

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from nilmtk_lbm import limits
from nilmtk_lbm.lbm.program import Point, Problem

OPTIMAL = "optimal"


def seconds_allowed(problem: Problem, time_limit: float | None) -> float:
    """How long one solve may take: `time_limit` if that is given, or else a time that suits its size."""
    if time_limit is not None:
        return time_limit
    weights = len(problem.mains) * sum(chain.transition_cost.size for chain in problem.chains)
    return max(limits.SOLVE_SECONDS, limits.SOLVE_SECONDS_PER_WEIGHT * weights)


def out_of_time(seconds: float) -> str:
    """The status of a solve that was stopped."""
    return f"stopped at the time limit of {seconds:.3g} s"


@dataclass(frozen=True, eq=False)
class Solution:
    """A back end's answer. Any status but `"optimal"` is a failure, and then `point` may be None."""

    status: str
    point: Point | None = None
    objective: float = np.nan
    gap: float = np.nan  # primal less dual objective, over max(1, |objective|); NaN if not reported
    primal_residual: float = np.nan
    dual_residual: float = np.nan
    iterations: int = 0
    seconds: float = np.nan  # inside the solver itself


@runtime_checkable
class Backend(Protocol):
    """A solver. `solve` may be called from several threads at once."""

    @property
    def name(self) -> str: ...

    def solve(self, problem: Problem) -> Solution: ...
