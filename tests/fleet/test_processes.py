"""Real processes, and what happens when they are killed."""

import json
import os
import signal
import sys

import dask
import pandas as pd
import psutil
import pytest
from fleet.support import assert_output_is, homes_in, is_gone, mains, snapshot, start, wait_for, write_meters

from nilmtk_lbm import LBMError, Model

NAMES = [f"h{number:02}" for number in range(24)]


@pytest.fixture(scope="module")
def many(tmp_path_factory):
    return write_meters(tmp_path_factory.mktemp("many"), NAMES, days=4)


def witness(log):
    """The usual solver, which notes each process that it arrives in. Being local, it is pickled whole."""

    class Witness:
        def __init__(self):
            self.log = str(log)

        def __setstate__(self, state):
            self.__dict__.update(state)
            with open(self.log, "a") as file:
                print(os.getpid(), file=file)

        def solve(self, problem):
            from nilmtk_lbm.solvers import get_backend

            return get_backend("structured").solve(problem)

    return Witness()


def test_killing_a_worker_changes_nothing(run, client, model, many, out, tmp_path):
    victim, survivor = client.run(os.getpid).values()
    known, log = [], tmp_path / "arrivals"

    def kill_one(done, total):
        known.append(client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))
        if done == 6:
            os.kill(victim, signal.SIGKILL)
            wait_for(lambda: is_gone(process) and victim not in pids() and len(pids()) == 2)

    def pids():
        return list(client.run(os.getpid, on_error="ignore").values())

    process = psutil.Process(victim)
    report = run(many, out, solver=witness(log), progress=kill_one)
    assert (report.written, len(report.failures)) == (len(NAMES), 0)
    assert_output_is(out, many, NAMES, model)
    arrivals = list(map(int, log.read_text().split()))
    assert sorted(arrivals) == sorted({victim, survivor, *pids()}), "once each, the newcomer included"
    assert 0 < max(known) <= 12, "a few tasks for each of four threads, not one for every home"
    plugins = client.run(lambda dask_worker: list(dask_worker.plugins))
    assert "nilmtk" not in str(plugins)


def test_ctrl_c_then_kill_then_a_restart_give_the_same_output(command, scheduler, model_folder, many, out):
    arguments = ["fleet", many, "--out", out, "--model", model_folder]
    model = Model.load(model_folder)

    with start(*arguments, "--workers", "2") as process:
        wait_for(lambda: homes_in(out) or process.poll() is not None)
        family = process.children(recursive=True)
        listening = [
            c.laddr.ip for p in (process, *family) for c in p.net_connections() if c.status == "LISTEN"
        ]
        os.killpg(process.pid, signal.SIGINT)
        _, errors = process.communicate(timeout=60)
    assert set(listening) == {"127.0.0.1"}
    assert (process.returncode, errors.splitlines()) == (130, ["Stopped. Nothing was left half written."])
    wait_for(lambda: all(map(is_gone, family)), 20)
    first = homes_in(out)
    assert_output_is(out, many, first, model)
    assert not os.listdir(out / "_fleet" / "drafts")

    with start(*arguments, "--workers", "1") as process:
        wait_for(lambda: len(homes_in(out)) > len(first) or process.poll() is not None)
        family = process.children(recursive=True)
        process.kill()  # it alone, which leaves its workers orphans
        wait_for(lambda: all(map(is_gone, family)), 20)
    whole, before = homes_in(out), snapshot(out)
    assert len(first) < len(whole) < len(NAMES)
    assert len(pd.read_parquet(out / "daily")) == len(whole) * 4 * 2

    ended = command(*arguments, "--scheduler", scheduler)
    assert (
        ended.exit_code == 0 and f"{len(NAMES) - len(whole)} written, {len(whole)} unchanged" in ended.output
    )
    assert_output_is(out, many, NAMES, model)
    assert all(snapshot(out)[name] == file for name, file in before.items() if name.startswith("daily"))


SCRIPT = """
import json, os, sys
from threadpoolctl import threadpool_info
from nilmtk_lbm.fleet import run_fleet
from nilmtk_lbm.solvers import get_backend

class Fragile:
    def solve(self, problem):
        if len(problem.mains) == 150:
            os._exit(1)
        print("threads", max(pool["num_threads"] for pool in threadpool_info()), flush=True)
        return get_backend("structured").solve(problem)

print("script runs", flush=True)
environment = dict(os.environ)
meters, out, model = sys.argv[1:]
report = run_fleet(meters, out, model=model, workers=1, solver=Fragile(), timezone="Europe/London")
assert dict(os.environ) == environment, os.environ.items() ^ environment.items()
print(json.dumps(report.failures.values.tolist()))
"""


def test_a_home_that_kills_its_worker_fails_alone_in_a_script_with_no_guard(
    model_folder, meters, out, tmp_path
):
    mains(0, start="2024-10-27").to_csv(meters / "b.csv")  # its day of 25 hours is the fatal one
    (script := tmp_path / "script.py").write_text(SCRIPT)
    threads = {"OMP_NUM_THREADS": "4", "OPENBLAS_NUM_THREADS": "4"}
    with start(
        script, meters, out, model_folder, command=[sys.executable], env=os.environ | threads
    ) as process:
        printed, errors = process.communicate(timeout=300)
    assert (process.returncode, errors) == (0, "")
    first, *middle, last = printed.splitlines()
    assert (first, set(middle)) == ("script runs", {"threads 1"})
    ((home, _, cause),) = json.loads(last)
    assert home == "b" and "worker died" in cause
    assert_output_is(out, meters, "ac", Model.load(model_folder), timezone="Europe/London")


def test_a_scheduler_that_goes_or_is_not_there_ends_the_run_clearly(
    run, dask_command, meters, out, tmp_path, monkeypatch
):
    monkeypatch.setattr("nilmtk_lbm.fleet.dispatch.PATIENCE_SECONDS", 0)
    file = tmp_path / "scheduler.json"
    with dask_command("scheduler", "--port", 0, "--scheduler-file", file) as process:
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        address = json.loads(file.read_text())["address"]
        said = []
        monkeypatch.setattr(
            "nilmtk_lbm.fleet.dispatch.warn", lambda text: (said.append(text), process.kill())
        )
        with pytest.raises(LBMError, match="scheduler has gone"):
            run(meters, out, scheduler=address)
        assert "no workers" in said[0]
        with (
            dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}),
            pytest.raises(LBMError, match="Cannot reach"),
        ):
            run(meters, out, scheduler=address)


def test_a_worker_with_another_release_ends_the_run(run, meters, out, monkeypatch):
    monkeypatch.setattr("nilmtk_lbm.fleet.worker.__version__", "0.0.1")
    with pytest.raises(LBMError, match="this machine has 0.0.1.*same versions"):
        run(meters, out)
    assert homes_in(out) == []
