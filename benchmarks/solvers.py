"""Time every back end on the same real days, or check "structured" against Clarabel on tasks' test days.

    python benchmarks/solvers.py --data DATA [--days 16] [--solvers structured clarabel scs]
    python benchmarks/solvers.py --data DATA --tasks [--method lbm]

DATA holds files such as ukdale/house2.csv.gz, with columns timestamp (UTC), mains and one per appliance, in
watts. docs/solver.md gives the method. The exit status is 1 if a target is missed.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import sys
from concurrent.futures import ThreadPoolExecutor
from itertools import groupby
from pathlib import Path

import numpy as np
import pandas as pd
from homes import STEPS, TASKS, five_appliances, machine, read_homes, verdict

from nilmtk_lbm import Model
from nilmtk_lbm.solvers import Problem, Solution, get_backend


class Recorder:
    """The structured back end, keeping each program and its solution."""

    name = "structured"

    def __init__(self) -> None:
        self.solves: list[tuple[Problem, Solution]] = []

    def solve(self, problem: Problem) -> Solution:
        solution = get_backend("structured").solve(problem)
        self.solves.append((problem, solution))
        return solution


def difference(solution: Solution, reference: Solution) -> float:
    return abs(solution.objective / reference.objective - 1)


def time_back_ends(data: Path, days: int, names: list[str]) -> bool:
    (training,), (test,) = (
        read_homes(data, "ukdale/house2", *span) for span in (["", "2013-07-01"], ["2013-07-01"])
    )
    recorder = Recorder()
    Model.fit([training], num_of_states=3).explain(
        test["mains"], solver=recorder, max_rounds=1, decode="relaxed"
    )
    problems = [p for p, _ in recorder.solves if len(p.mains) == STEPS and p.observed.all()][:days]
    print(f"{len(problems)} days of {STEPS} steps; states: {[len(c.power) for c in problems[0].chains]}")

    # Day by day, so that a change in the machine's speed falls on every back end alike.
    found = [{name: get_backend(name).solve(problem) for name in names} for problem in problems]
    table = pd.DataFrame(
        {
            "seconds a solve": np.mean([day[name].seconds for day in found]),
            "iterations": np.mean([day[name].iterations for day in found]),
            "solved": sum(day[name].status == "optimal" for day in found),
            "most off Clarabel": np.fmax.reduce([difference(day[name], day["clarabel"]) for day in found]),
        }
        for name in names
    ).set_axis(names)
    table["speed over Clarabel"] = table.at["clarabel", "seconds a solve"] / table["seconds a solve"]
    print(table.to_string(float_format="{:.3g}".format))
    ours = table.loc["structured"]
    speed, complete = ours["speed over Clarabel"], ours["solved"] == len(problems)
    return verdict(
        f"structured is {speed:.0f} times as fast as Clarabel (at least 10)", speed >= 10 and complete
    )


def check_span(model: Model, mains: pd.Series, days: int | None) -> dict[str, float]:
    """Every round must converge. Each day's last program is solved again by Clarabel."""
    recorder = Recorder()
    model.explain(
        mains[mains.index.normalize().isin(mains.index.normalize().unique()[:days])],
        solver=recorder,
        decode="relaxed",
    )
    last = [
        list(rounds)[-1] for _, rounds in groupby(recorder.solves, lambda solve: solve[0].mains.tobytes())
    ]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        references = list(pool.map(get_backend("clarabel").solve, [problem for problem, _ in last]))
    residuals = [
        (s.primal_residual, s.dual_residual, p.violation(s.point)) for p, s in recorder.solves if s.point
    ]
    return {
        "days": len(last),
        "solves": len(recorder.solves),
        "failed": sum(solution.status != "optimal" for _, solution in recorder.solves),
        "Clarabel failed": sum(reference.status != "optimal" for reference in references),
        "most iterations": max(solution.iterations for _, solution in recorder.solves),
        "most off Clarabel": np.fmax.reduce(list(map(difference, [s for _, s in last], references))),
        "largest residual": np.max(residuals),
    }


def check_tasks(data: Path, method: str, days: int | None) -> bool:
    rows = {}
    for name, (training, testing) in TASKS.items():
        model = Model.fit(
            [five_appliances(h) for span in training for h in read_homes(data, *span[:3])], method
        )
        for span in testing:
            rows[name, span[0]] = check_span(model, read_homes(data, *span[:3])[0]["mains"], days)
    table = pd.DataFrame.from_dict(rows, orient="index")
    print(table.to_string(float_format="{:.2g}".format))
    worst, total = table.max(), table.sum()
    off, residual, unchecked = worst["most off Clarabel"], worst["largest residual"], total["Clarabel failed"]
    return all(
        [
            verdict(
                f"{total['failed']:.0f} of {total['solves']:.0f} solves need the fallback",
                not total["failed"],
            ),
            verdict(
                f"on {total['days'] - unchecked:.0f} of {total['days']:.0f} days, the objective is within "
                f"{off:.1e} of Clarabel's (at most 1e-5, on all)",
                off <= 1e-5 and not unchecked,
            ),
            verdict(f"the largest residual is {residual:.1e} (under 1e-6)", residual < 1e-6),
        ]
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--days", type=int, help="default: 16, or with --tasks every day of each span")
    parser.add_argument(
        "--solvers", nargs="+", default=["scs"], help="to time beside structured and clarabel"
    )
    parser.add_argument("--tasks", action="store_true", help="check every test day of the tasks in homes.py")
    parser.add_argument("--method", default="lbm", help="with --tasks")
    options = parser.parse_args()
    print(machine())
    if options.tasks:
        return int(not check_tasks(options.data, options.method, options.days))
    names = list(dict.fromkeys(["structured", "clarabel", *map(str.lower, options.solvers)]))
    return int(not time_back_ends(options.data, options.days or 16, names))


if __name__ == "__main__":
    sys.exit(main())
