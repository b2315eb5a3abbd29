"""A year of 6-second readings, from CSV to report: time by stage, peak memory, the report's size, and --help.

    python benchmarks/year.py [--days 365] [--model MODEL] [--jobs N] [--keep DIR]

The home is simulated. The command runs in its own process, after a one-day run that compiles the kernels.
Needs Linux or macOS. With Playwright and Chromium, it also times opening the report.
"""

import argparse
import multiprocessing
import resource
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from importlib.util import find_spec
from pathlib import Path


def write_meter(path, days):
    import pandas as pd

    from nilmtk_lbm import simulate_home

    mains = simulate_home(days, sample_period=6, start="2023-01-01")["mains"]
    local = pd.Series(mains.to_numpy().round(1), mains.index.tz_localize(None), name="power (W)")
    local.to_csv(path)
    return len(local)


def run_command(arguments):
    """Seconds in each stage of the real command, and this process's peak memory in bytes."""
    began, seconds = time.perf_counter(), {}
    from nilmtk_lbm import Model, meters
    from nilmtk_lbm.cli import main, output

    def time_calls(owner, name, stage):
        function = getattr(owner, name)

        def timed(*args, **keywords):
            start = time.perf_counter()
            answer = function(*args, **keywords)
            seconds[stage] = time.perf_counter() - start
            return answer

        setattr(owner, name, timed)

    time_calls(meters, "read_meter", "reading")
    time_calls(Model, "explain", "solving")
    time_calls(output, "save", "writing")
    try:
        main([str(argument) for argument in arguments])
    except SystemExit as ended:
        if ended.code:
            raise
    seconds["in all"] = time.perf_counter() - began
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak if sys.platform == "darwin" else peak * 1024


def apart(function, *arguments):
    """Call a function in a new interpreter, so that its memory is its own."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def help_seconds():
    began = time.perf_counter()
    subprocess.run([sys.executable, "-m", "nilmtk_lbm", "--help"], check=True, capture_output=True)
    return time.perf_counter() - began


def opening_seconds(report):
    from screenshot import load, new_page

    with new_page() as page:
        began = time.perf_counter()
        load(page, report)
        return time.perf_counter() - began


def measure(folder, days, options):
    for name, length in (("day", 1), ("year", days)):
        rows = apart(write_meter, folder / f"{name}.csv", length)
        command = ["disaggregate", folder / f"{name}.csv", "--out", folder / name, *options]
        seconds, peak = apart(run_command, [*command, "--timezone", "Europe/London", "--quiet"])
    report = folder / "year" / "report.html"
    print(f"{days} days: {rows:,} rows, {(folder / 'year.csv').stat().st_size / 1e6:.0f} MB of CSV")
    for stage, length in seconds.items():
        print(f"{stage:<20}{length:.1f} s")
    print(f"reading / solving   {seconds['reading'] / seconds['solving']:.2f}")
    print(f"peak memory         {peak / 1e9:.2f} GB")
    print(f"report              {report.stat().st_size / 1e6:.1f} MB")
    if find_spec("playwright") and shutil.which("chromium"):
        print(f"opening the report  {opening_seconds(report):.1f} s")
    print(f"--help              {statistics.median(help_seconds() for _ in range(5)):.2f} s (median of 5)")


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--model", help="a saved model; by default the pretrained one")
    parser.add_argument("--jobs", help="by default, one for each core")
    parser.add_argument("--keep", type=Path, help="a folder in which to leave the files")
    given = parser.parse_args()
    options = [f"--{name}={value}" for name in ("model", "jobs") if (value := getattr(given, name))]
    with tempfile.TemporaryDirectory() as scratch:
        folder = (given.keep or Path(scratch)).resolve()
        folder.mkdir(parents=True, exist_ok=True)
        measure(folder, given.days, options)


if __name__ == "__main__":
    main()
