"""Run a fleet of simulated homes: completeness, speed-up, Dask's overhead and memory.

    python benchmarks/fleet.py [--homes 1000] [--sample 100] [--days 7] [--model MODEL]

Each run is a fresh process, timed from its start to its exit, so imports, loading the kernels and starting
the cluster all count. The exit status is 1 if a target is missed.
"""

import argparse
import math
import os
import platform
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import psutil

ZONE = "Europe/London"
DAY = 86_400
MILLION = 1_000_000
THREADS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


@dataclass(frozen=True)
class Run:
    status: int
    seconds: float
    cpu_seconds: float  # of the process and all that it started
    client_cpu_seconds: float
    client_mb: float  # peak resident; on one machine the scheduler lives in the client's process
    worker_mb: float  # the largest worker's


def name_of(number: int) -> str:
    return f"h{number:05}"


def is_bad(number: int) -> bool:
    return number % 100 == 50


def write_home(folder: Path, days: int, number: int) -> None:
    from nilmtk_lbm import simulate_home

    mains = simulate_home(days, seed=number, timezone=ZONE)[["mains"]].round(1).tz_localize(None)
    text = mains.to_csv()
    if is_bad(number):
        kinds = ("", "not a meter file\n" * 50, mains.iloc[::60].to_csv(), "timestamp,mains\n", "PAR1" + text)
        text = kinds[number // 100 % len(kinds)]
    (folder / f"{name_of(number)}.csv").write_text(text)


def plain_loop(meters: Path, out: Path, model_folder: str | None) -> None:
    """The same reading, solving and Parquet files, with no Dask, checksums, lock or care for crashes."""
    from nilmtk_lbm import LBMError, Model, read_meter
    from nilmtk_lbm.fleet.tables import parquet_files

    model = Model.load(model_folder) if model_folder else Model.pretrained()
    for file in sorted(meters.iterdir()):
        with suppress(LBMError):
            result = model.explain(read_meter(file, timezone=ZONE).watts)
            for dataset, content in parquet_files(file.stem, ZONE, result, {}).items():
                (folder := out / dataset / f"home={file.stem}").mkdir(parents=True)
                (folder / "part.parquet").write_bytes(content)
    assert "distributed" not in sys.modules


def family_bytes(worker: psutil.Process) -> int:
    """A worker does its homes in a child process."""
    return sum(process.memory_info().rss for process in (worker, *worker.children(recursive=True)))


def measure(command: list[object], environment: dict[str, str]) -> Run:
    before, began = os.times(), time.perf_counter()
    client_bytes = worker_bytes = client_cpu = 0.0
    with tempfile.TemporaryFile("w+") as errors:
        process = subprocess.Popen(list(map(str, command)), env=environment, stderr=errors)
        client = psutil.Process(process.pid)
        while process.poll() is None:
            with suppress(psutil.Error):
                client_bytes = max(client_bytes, client.memory_info().rss)
                client_cpu = sum(client.cpu_times()[:2])
                worker_bytes = max([worker_bytes, *map(family_bytes, client.children())])
            with suppress(subprocess.TimeoutExpired):
                process.wait(0.25)
        seconds, after = time.perf_counter() - began, os.times()
        errors.seek(0)
        if process.returncode not in (0, 1) or "Traceback" in errors.read():
            errors.seek(0)
            sys.exit(errors.read())
    cpu = sum(after[2:4]) - sum(before[2:4])
    return Run(process.returncode, seconds, cpu, client_cpu, client_bytes / 1e6, worker_bytes / 1e6)


class Bench:
    def __init__(self, scratch: Path, model: str | None) -> None:
        self.scratch, self.out = scratch, scratch / "out"
        self._model = ["--model", model] if model else []
        # Compiled modules are kept, as after `pip install`, however this environment was made.
        self._environment = {**os.environ, "PYTHONPYCACHEPREFIX": str(scratch / "bytecode")}
        self._environment |= dict.fromkeys(THREADS, "1")
        self._environment.pop("PYTHONDONTWRITEBYTECODE", None)

    def make_homes(self, homes: int, days: int) -> None:
        (folder := self.scratch / "all").mkdir()
        with ProcessPoolExecutor() as pool:
            list(pool.map(partial(write_home, folder, days), range(homes), chunksize=20))

    def run(self, homes: int, workers: int | None, *, again: bool = False) -> Run:
        """The first so many homes on so many workers, or with None in a plain loop."""
        if not (meters := self.scratch / str(homes)).exists():
            meters.mkdir()
            for name in (f"{name_of(number)}.csv" for number in range(homes)):
                os.link(self.scratch / "all" / name, meters / name)
        if not again:
            shutil.rmtree(self.out, ignore_errors=True)
        if workers is None:
            command = [__file__, "--loop", meters, self.out]
        else:
            command = ["-c", "from nilmtk_lbm.cli import main; main()", "fleet", meters, "--out", self.out]
            command += ["--workers", workers, "--timezone", ZONE, "--quiet"]
        return measure([sys.executable, *command, *self._model], self._environment)

    def is_complete(self, homes: int, days: int, run: Run) -> bool:
        """Whether every day of each good home is in both datasets, and the bad homes alone are listed."""
        import pandas as pd

        bad = {name_of(number) for number in range(homes) if is_bad(number)}
        good = set(map(name_of, range(homes))) - bad
        steps = pd.read_parquet(self.out / "power", columns=["home", "unknown"]).groupby(
            "home", observed=True
        )
        dates = pd.read_parquet(self.out / "daily").groupby("home", observed=True)["date"].nunique()
        counts = steps["unknown"].count()
        return (
            set(counts.index) == set(dates.index) == good
            and counts.nunique() == 1
            and (dates == days).all()
            and sorted(pd.read_csv(self.out / "failures.csv")["home"]) == sorted(bad)
            and run.status == bool(bad)
        )


def print_runs(runs: dict[str, Run]) -> None:
    print("| Run | Seconds | CPU seconds | Client, MB | Largest worker, MB |\n|---|--:|--:|--:|--:|")
    for name, run in runs.items():
        worker = f"{run.worker_mb:.0f}" if run.worker_mb else ""
        print(f"| {name} | {run.seconds:.1f} | {run.cpu_seconds:.1f} | {run.client_mb:.0f} | {worker} |")


def print_targets(complete: bool, loop: Run, one: Run, two: Run, large: Run) -> bool:
    speed_up, overhead = one.seconds / two.seconds, one.seconds / loop.seconds - 1
    client, worker = large.client_mb / two.client_mb, large.worker_mb / two.worker_mb
    rows = [
        ("Good homes all written, bad ones all listed", "yes" if complete else "no", "yes", complete),
        ("Throughput of two workers over one", f"{speed_up:.2f}", "at least 1.7", speed_up >= 1.7),
        ("Time of one worker over a plain loop", f"{overhead:+.1%}", "under +15%", overhead < 0.15),
        ("Client's memory, large run over small", f"{client:.2f}", "at most 1.5", client <= 1.5),
        ("Workers' memory, large run over small", f"{worker:.2f}", "at most 1.5", worker <= 1.5),
    ]
    print("\n| Measure | Result | Target | |\n|---|--:|--:|---|")
    for *cells, met in rows:
        print(f"| {' | '.join(cells)} | {'met' if met else 'MISSED'} |")
    return all(met for *_, met in rows)


def print_million(large: Run, homes: int, days: int, size: int, client_seconds: float) -> None:
    """What the large run's rate implies; `homes` is its good ones and `size` its output in bytes."""
    core_seconds = 2 * large.seconds / (homes * days)
    print(f"\nOn two workers: {homes / large.seconds:.2f} homes a second,", end=" ")
    print(f"or {core_seconds:.3f} core-seconds a home-day.\n")
    print("| A million homes a day, each of | Core-hours | Cores, all day | Output, GB |\n|---|--:|--:|--:|")
    for span in sorted({1, days}):
        work, gigabytes = MILLION * span * core_seconds, MILLION * span * size / (homes * days) / 1e9
        length = f"{span} day{'s' * (span > 1)}"
        print(f"| {length} | {work / 3600:,.0f} | {math.ceil(work / DAY)} | {gigabytes:,.0f} |")
    print(
        f"\nThe client and scheduler together took {1000 * client_seconds:.0f} ms of CPU a home, which for a "
        f"million homes a day is {MILLION * client_seconds / DAY:.0%} of one core."
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--homes", type=int, default=1000, help="homes in the large run; 1%% are bad")
    parser.add_argument("--sample", type=int, default=100, help="homes in the runs that are compared")
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--repeats", type=int, default=3, help="of the compared runs, whose medians count")
    parser.add_argument("--model", help="a saved model; by default the pretrained one")
    parser.add_argument("--loop", nargs=2, type=Path, help=argparse.SUPPRESS)
    given = parser.parse_args()
    if given.loop:
        return plain_loop(*given.loop, given.model)
    if not 2 <= given.sample < given.homes:
        parser.error("--sample must be at least 2, and under --homes")
    print(f"{platform.machine()}, {os.cpu_count()} cores, Python {platform.python_version()}\n", flush=True)
    with tempfile.TemporaryDirectory() as scratch:
        bench = Bench(Path(scratch), given.model)
        bench.make_homes(given.homes, given.days)
        bench.run(1, 1)  # compiles the kernels and the modules
        rounds = [
            [bench.run(given.sample, workers) for workers in (None, 1, 2)] for _ in range(given.repeats)
        ]
        loop, one, two = map(median_run, zip(*rounds, strict=True))
        large = bench.run(given.homes, 2)
        complete = bench.is_complete(given.homes, given.days, large)
        size = sum(file.stat().st_size for file in bench.out.rglob("*.parquet"))
        again = bench.run(given.homes, 2, again=True)
    small, every = f"{given.sample:,} homes", f"{given.homes:,} homes"
    names = (f"{small}, plain loop", f"{small}, one worker", f"{small}, two workers", f"{every}, two workers")
    print_runs({**dict(zip(names, (loop, one, two, large), strict=True)), "The same again, unchanged": again})
    met = print_targets(complete, loop, one, two, large)
    good = sum(not is_bad(number) for number in range(given.homes))
    each_further = (large.client_cpu_seconds - two.client_cpu_seconds) / (given.homes - given.sample)
    print_million(large, good, given.days, size, each_further)
    sys.exit(0 if met else 1)


def median_run(runs: tuple[Run, ...]) -> Run:
    seconds = statistics.median_low(run.seconds for run in runs)
    return next(run for run in runs if run.seconds == seconds)


if __name__ == "__main__":
    main()
