"""Real processes, and what happens when they are killed."""

import json
import os
import signal
import sys

import dask
import pandas as pd
import psutil
import pytest
from fleet import faulty
from fleet.support import (
    assert_output_is,
    homes_in,
    is_gone,
    snapshot,
    start,
    users_cluster,
    wait_for,
    write_meters,
)

from nilmtk_lbm import LBMError, Model
from nilmtk_lbm.fleet.worker import Job

pytestmark = pytest.mark.slow

NAMES = [f"h{number:02}" for number in range(24)]
DAYS = 8


@pytest.fixture(scope="module")
def many(tmp_path_factory):
    return write_meters(tmp_path_factory.mktemp("many"), NAMES, days=DAYS)


@pytest.fixture(scope="module")
def users(aws_environment):
    """A client of one worker process, which Dask would pause at 800 MB, and end at 950."""
    # On a busy machine a restart can take longer than a LocalCluster waits for one.
    with (
        dask.config.set({"distributed.deploy.lost-worker-timeout": "10 minutes"}),
        users_cluster(1, processes=True, memory_limit="1GB") as client,
    ):
        yield client


def workers_started(client):
    client.wait_for_workers(1, timeout=180)
    return sum(event["action"] == "add-worker" for _, event in client.get_events("all"))


def test_no_home_stalls_or_kills_a_worker_of_the_users_cluster(run, users, model, tmp_path, out):
    meters = write_meters(tmp_path / "meters", ["a", "fatal", "greedy", "stalled", "z"])
    before, known = workers_started(users), []

    def count_tasks(done, total):
        known.append(users.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))

    report = run(faulty.url(meters), out, scheduler=users, home_timeout=10, progress=count_tasks)
    causes = dict(zip(report.failures.home, report.failures.cause, strict=True))
    assert "died" in causes["fatal"] and "not enough memory" in causes["greedy"]
    assert "not done in 10 seconds" in causes["stalled"]
    assert_output_is(out, meters, "az", model)
    assert workers_started(users) == before
    assert 0 < max(known) <= 3, "a few tasks for each thread, not one for every home"
    assert "nilmtk" not in str(users.run(lambda dask_worker: list(dask_worker.plugins)))
    (pid,) = users.run(os.getpid).values()
    wait_for(lambda: all(map(is_gone, psutil.Process(pid).children())), 60)


def test_a_home_that_takes_its_worker_with_it_does_so_three_times_and_alone(run, users, model, tmp_path, out):
    meters = write_meters(tmp_path / "meters", ["ruinous", "z"])
    before = workers_started(users)
    ((home, _, cause),) = run(faulty.url(meters), out, scheduler=users).failures.values
    assert home == "ruinous" and "worker died" in cause
    assert_output_is(out, meters, "z", model)
    assert workers_started(users) - before == 3


def test_ctrl_c_then_kill_then_a_restart_give_the_same_output(command, scheduler, model_folder, many, out):
    arguments = ["fleet", many, "--out", out, "--model", model_folder]
    model = Model.load(model_folder)

    with start(*arguments, "--workers", "1") as process:
        wait_for(lambda: homes_in(out) or process.poll() is not None)
        family = process.children(recursive=True)
        listening = [
            c.laddr.ip for p in (process, *family) for c in p.net_connections() if c.status == "LISTEN"
        ]
        os.killpg(process.pid, signal.SIGINT)
        _, errors = process.communicate(timeout=180)
    assert set(listening) == {"127.0.0.1"}
    assert (process.returncode, errors.splitlines()) == (130, ["Stopped. Nothing was left half written."])
    wait_for(lambda: all(map(is_gone, family)), 60)
    first = homes_in(out)
    assert_output_is(out, many, first, model)
    assert not os.listdir(out / "_fleet" / "drafts")

    with start(*arguments, "--workers", "1") as process:
        wait_for(lambda: len(homes_in(out)) > len(first) or process.poll() is not None)
        family = process.children(recursive=True)
        process.kill()  # it alone, which leaves its workers orphans
        wait_for(lambda: all(map(is_gone, family)), 60)
    whole, before = homes_in(out), snapshot(out)
    assert len(first) < len(whole) < len(NAMES)
    assert len(pd.read_parquet(out / "daily")) == len(whole) * DAYS * 2

    ended = command(*arguments, "--scheduler", scheduler)
    assert (
        ended.exit_code == 0 and f"{len(NAMES) - len(whole)} written, {len(whole)} unchanged" in ended.output
    )
    assert_output_is(out, many, NAMES, model)
    assert all(snapshot(out)[name] == file for name, file in before.items() if name.startswith("daily"))


SCRIPT = """
import json, os, sys
from threadpoolctl import threadpool_info
from fleet import faulty
from nilmtk_lbm.fleet import run_fleet
from nilmtk_lbm.solvers import get_backend

class Witness:
    def solve(self, problem):
        print("threads", max(pool["num_threads"] for pool in threadpool_info()), flush=True)
        return get_backend("structured").solve(problem)

print("script runs", flush=True)
environment = dict(os.environ)
meters, out, model = sys.argv[1:]
report = run_fleet(faulty.url(meters), out, model=model, workers=1, solver=Witness(), home_timeout=10)
assert dict(os.environ) == environment, os.environ.items() ^ environment.items()
print(json.dumps(report.failures.values.tolist()))
"""


def test_a_stalled_home_fails_alone_on_our_own_cluster_in_a_script_with_no_guard(
    model, model_folder, out, tmp_path
):
    meters = write_meters(tmp_path / "meters", ["a", "stalled", "z"])
    (script := tmp_path / "script.py").write_text(SCRIPT)
    variables = {"OMP_NUM_THREADS": "4", "OPENBLAS_NUM_THREADS": "4", "PYTHONPATH": os.pathsep.join(sys.path)}
    arguments = script, meters, out, model_folder
    with start(*arguments, command=[sys.executable], env=os.environ | variables) as process:
        printed, from_workers = process.communicate(timeout=600)
    assert (process.returncode, set(from_workers.splitlines())) == (0, {"threads 1"})
    first, last = printed.splitlines()
    ((home, _, cause),) = json.loads(last)
    assert (first, home) == ("script runs", "stalled") and "not done in 10 seconds" in cause
    assert_output_is(out, meters, "az", model)


def test_a_scheduler_that_goes_or_is_not_there_ends_the_run_clearly(run, meters, out, tmp_path, monkeypatch):
    monkeypatch.setattr("nilmtk_lbm.fleet.dispatch.PATIENCE_SECONDS", 0)
    file = tmp_path / "scheduler.json"
    loopback = ["--host", "127.0.0.1", "--port", "0", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    dask_command, said = [sys.executable, "-m", "dask"], []
    with start("scheduler", *loopback, "--scheduler-file", file, command=dask_command) as process:
        monkeypatch.setattr(
            "nilmtk_lbm.fleet.dispatch.warn", lambda text: (said.append(text), process.kill())
        )
        try:
            wait_for(lambda: file.exists() and file.read_text().endswith("}"))
            address = json.loads(file.read_text())["address"]
            with pytest.raises(LBMError, match="scheduler has gone"):
                run(meters, out, scheduler=address)
        finally:
            process.kill()
    assert "no workers" in said[0]
    with (
        dask.config.set({"distributed.comm.timeouts.connect": "0.3s"}),
        pytest.raises(LBMError, match="Cannot reach"),
    ):
        run(meters, out, scheduler=address)


def test_a_worker_with_another_release_ends_the_run(run, meters, out, monkeypatch):
    setup = Job.setup
    monkeypatch.setattr(
        Job, "setup", lambda job, worker: (setup(job, worker), setattr(job, "_version", "0.0.1"))
    )
    with pytest.raises(LBMError, match="this machine has 0.0.1.*same versions"):
        run(meters, out)
    assert homes_in(out) == []
