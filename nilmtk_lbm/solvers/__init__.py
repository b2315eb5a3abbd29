"""Back ends that solve one day's program. See docs/solver.md."""

from nilmtk_lbm.lbm.program import ChainTerm, Point, PopulationTerm, Problem
from nilmtk_lbm.solvers.choice import get_backend, solve_checked
from nilmtk_lbm.solvers.contract import Backend, Solution

__all__ = [
    "Backend",
    "ChainTerm",
    "Point",
    "PopulationTerm",
    "Problem",
    "Solution",
    "get_backend",
    "solve_checked",
]
