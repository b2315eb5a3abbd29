"""A year of half-hours beside FHMMExact's year at two minutes, then its scaling, memory and first report.

    python benchmarks/half_hours.py

The home is simulated. FHMMExact needs NILMTK; its time is linear in the days, so it is timed on a month.
Needs Linux or macOS.
"""

import contextlib
import io
import os
import resource
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import pandas as pd
from accuracy import peer
from homes import machine, verdict
from year import apart, run_command

from nilmtk_lbm import Model, simulate_home


def best_seconds(work: Callable[[], object], runs: int = 3) -> float:
    def once() -> float:
        began = time.process_time()
        work()
        return time.process_time() - began

    return min(once() for _ in range(runs))


def half_hours(years: int) -> pd.Series:
    watts = simulate_home(365, sample_period=1800)["mains"]
    index = pd.date_range(watts.index[0], periods=years * len(watts), freq="30min")
    return pd.Series(list(watts) * years, index, name="power (W)")


def decade_bytes() -> int:
    Model.pretrained().explain(half_hours(10)).summary()
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)


def first_report(year: pd.Series) -> tuple[float, int]:
    """The command's seconds with nothing compiled, and how many kernels it compiled."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        year.to_csv(folder / "year.csv")
        os.environ["NUMBA_CACHE_DIR"] = str(folder / "kernels")
        command = [
            "disaggregate",
            folder / "year.csv",
            "--out",
            folder,
            "--timezone",
            "Europe/London",
            "--quiet",
        ]
        return apart(run_command, command)[0]["in all"], len(list(folder.rglob("*.kernel")))


def main() -> None:
    print(machine())
    peak, year, decade = apart(decade_bytes), half_hours(1), half_hours(10)
    model, month = Model.pretrained(), simulate_home(30)
    with contextlib.redirect_stdout(io.StringIO()):
        fhmm = peer("FHMMExact", {"num_of_states": 3}, [month])
        theirs = best_seconds(lambda: fhmm(month["mains"])) * 365 / 30
    ours, longer = (best_seconds(lambda mains=mains: model.explain(mains).daily) for mains in (year, decade))
    seconds, compiled = first_report(year)
    met = [
        verdict(
            f"a year takes {ours:.2f} s, 1/{theirs / ours:.0f} of FHMMExact's (under 1/20)",
            20 * ours < theirs,
        ),
        verdict(f"ten years take {longer / ours:.1f} times as long (at most 12)", longer <= 12 * ours),
        verdict(f"ten years take {peak / 1e9:.2f} GB (under 1)", peak < 1e9),
        verdict(
            f"the first report takes {seconds:.1f} s in all, and compiles {compiled} kernels", not compiled
        ),
    ]
    sys.exit(not all(met))


if __name__ == "__main__":
    main()
