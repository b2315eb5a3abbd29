"""Time `explain(decode="relaxed")` against Clarabel, and as the work and the threads grow.

    python benchmarks/scaling.py --data DATA [--only month steps days appliances states threads] [--quick]

DATA is as for solvers.py. docs/solver.md gives the method. The exit status is 1 if a target is missed.
"""

import os

os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import argparse
import sys
import time
import tracemalloc
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from homes import five_appliances, machine, read_homes, verdict

from nilmtk_lbm import Model
from nilmtk_lbm.solvers import Problem, Solution, get_backend


@dataclass(frozen=True)
class Timing:
    seconds: float
    solver_seconds: float
    solves: int
    iterations: int

    def __str__(self) -> str:
        milliseconds, iterations = 1000 * self.solver_seconds / self.solves, self.iterations / self.solves
        each = f"{milliseconds:.0f} ms and {iterations:.1f} iterations"
        return f"{self.seconds:.2f} s, {self.solver_seconds:.2f} s of it in {self.solves} solves of {each}"


def timed(model: Model, mains: pd.Series, **parameters: Any) -> Timing:
    began = time.perf_counter()
    result = model.explain(mains, decode="relaxed", **parameters)
    _ = result.power
    seconds, solves = time.perf_counter() - began, result.solves
    if not (solves["solver"] == parameters.get("solver", "structured")).all():
        print("       a solve fell back to another back end")
    return Timing(seconds, solves["seconds"].sum(), solves["rounds"].sum(), solves["iterations"].sum())


def days_of(mains: pd.Series, days: int) -> pd.Series:
    """Whole local days, from the first midnight."""
    first = mains.index[0].normalize() + pd.DateOffset(days=1)
    return mains[(mains.index >= first) & (mains.index < first + pd.DateOffset(days=days))]


class Weighed:
    """The structured back end, noting the most memory that a solve takes and the most that one keeps."""

    def __init__(self) -> None:
        self.peak = self.kept = 0

    def solve(self, problem: Problem) -> Solution:
        tracemalloc.start()
        solution = get_backend("structured").solve(problem)
        kept, peak = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        self.peak, self.kept = max(self.peak, peak), max(self.kept, kept)
        return solution


@dataclass
class Benchmarks:
    data: Path
    quick: bool

    @cached_property
    def home(self) -> pd.DataFrame:
        return five_appliances(read_homes(self.data, "ukdale/house2")[0])

    @cached_property
    def model(self) -> Model:
        return Model.fit([self.home.loc[:"2013-06-30"]])

    def span(self, days: int) -> int:
        return max(1, days // 15) if self.quick else days

    def best(self, runs: dict[str, Callable[[], Timing]]) -> list[Timing]:
        """Each run's best of three turns."""
        turns = [[run() for run in runs.values()] for _ in range(1 if self.quick else 3)]
        timings = [min(some, key=lambda timing: timing.seconds) for some in zip(*turns, strict=True)]
        for label, timing in zip(runs, timings, strict=True):
            print(f"       {label}: {timing}", flush=True)
        return timings

    def month(self) -> bool:
        mains = days_of(self.home.loc["2013-06-30":, "mains"], self.span(31))
        get_backend("clarabel")
        ours, theirs = timed(self.model, mains), timed(self.model, mains, solver="clarabel")
        print(f"       structured: {ours}\n       clarabel: {theirs}")
        ratio = theirs.seconds / ours.seconds
        return verdict(f"explain is {ratio:.0f} times as fast as with Clarabel (at least 10)", ratio >= 10)

    def steps(self) -> bool:
        (home,) = read_homes(self.data, "refit/house2_8s", "2014-04-19", "2014-05-03")
        mains = days_of(home["mains"], self.span(6))
        models = {f"{period} s steps": Model.fit([home], sample_period=period) for period in (120, 12)}
        coarse, fine = self.best({label: partial(timed, model, mains) for label, model in models.items()})
        solve = fine.solver_seconds / fine.solves / (coarse.solver_seconds / coarse.solves)
        iteration = fine.solver_seconds / fine.iterations / (coarse.solver_seconds / coarse.iterations)
        print(f"       a solve costs {solve:.1f} times as much, and an iteration {iteration:.1f} times")
        ratio = fine.seconds / coarse.seconds
        return verdict(f"ten times the steps cost {ratio:.1f} times the time (at most 15)", ratio <= 15)

    def days(self) -> bool:
        few = self.span(6)
        spans = {f"{days} days": days_of(self.home["mains"], days) for days in (few, 10 * few)}
        short, long = self.best({label: partial(timed, self.model, mains) for label, mains in spans.items()})
        peaks = []
        for label, mains in spans.items():
            self.model.explain(mains, solver=(scale := Weighed()), max_rounds=1, decode="relaxed")
            print(f"       {label}: a solve takes {scale.peak / 1e6:.1f} MB, leaves {scale.kept / 1e6:.1f}")
            peaks.append(scale.peak)
        ratio, growth = long.seconds / short.seconds, peaks[1] / peaks[0]
        in_time = verdict(f"ten times the days cost {ratio:.1f} times the time (at most 12)", ratio <= 12)
        return verdict(f"and {growth:.2f} times the solver's memory (no growth)", growth < 1.05) and in_time

    def appliances(self) -> bool:
        """Larger homes are the real one plus copies of it, each a week later and a tenth stronger."""
        runs, day = {}, 1440
        for copies in range(1, 5):
            parts = [self.home.shift(7 * day * copy) * 1.1**copy for copy in range(copies)]
            meters = {f"{name} {n}": part[name] for n, part in enumerate(parts) for name in part.columns[1:]}
            home = pd.DataFrame({"mains": sum(part["mains"] for part in parts), **meters}).iloc[21 * day :]
            mains = days_of(home.loc["2013-07-09":, "mains"], self.span(3))
            runs[f"{len(meters)} appliances"] = partial(timed, Model.fit([home.loc[:"2013-07-09"]]), mains)
        return self.report_growth(runs)

    def states(self) -> bool:
        training, mains = (
            self.home.loc[:"2013-06-30"],
            days_of(self.home.loc["2013-06-30":, "mains"], self.span(3)),
        )
        models = {f"{size} states": Model.fit([training], num_of_states=size) for size in range(2, 7)}
        return self.report_growth({label: partial(timed, model, mains) for label, model in models.items()})

    def report_growth(self, runs: dict[str, Callable[[], Timing]]) -> bool:
        seconds = np.array([timing.seconds for timing in self.best(runs)])
        print(f"       times the first: {', '.join(f'{ratio:.1f}' for ratio in seconds / seconds[0])}")
        return True  # these have no target

    def threads(self) -> bool:
        mains = days_of(self.home["mains"], self.span(61))
        one, two = self.best({f"n_jobs={n}": partial(timed, self.model, mains, n_jobs=n) for n in (1, 2)})
        ratio = one.seconds / two.seconds
        return verdict(f"two threads give {ratio:.2f} times the throughput (at least 1.6)", ratio >= 1.6)


def main() -> int:
    parts = ["month", "steps", "days", "appliances", "states", "threads"]
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--data", type=Path, required=True)
    parser.add_argument("--only", nargs="+", choices=parts, default=parts)
    parser.add_argument("--quick", action="store_true", help="a few days, once: shows that it runs, no more")
    options = parser.parse_args()
    print(machine())
    benchmarks = Benchmarks(options.data, options.quick)
    timed(benchmarks.model, days_of(benchmarks.home["mains"], 1))  # load the kernels
    met = []
    for part in options.only:
        print(part, flush=True)
        met.append(getattr(benchmarks, part)())
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
