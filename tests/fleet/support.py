"""Tiny fleets, and the answers that one machine gives for them."""

import logging
import os
import subprocess
import sys
import time
from contextlib import contextmanager
from unittest import mock

import numpy as np
import pandas as pd
import psutil

from nilmtk_lbm import read_meter, simulate_home

PERIOD = 600
COMMAND = [sys.executable, "-c", "from nilmtk_lbm.cli import main; main()"]


def mains(seed, days=1, **more):
    return simulate_home(days, seed=seed, sample_period=PERIOD, **more)[["mains"]]


def write_meters(folder, names, days=1):
    folder.mkdir(parents=True, exist_ok=True)
    for seed, name in enumerate(names):
        mains(seed, days).to_csv(folder / f"{name}.csv")
    return folder


def rows_of(table, home):
    return table[table["home_id"] == home].reset_index(drop=True)


def assert_home_is(power, daily, home, result):
    """The home's rows in the two datasets are this result, to the last bit."""
    power, daily = rows_of(power, home), rows_of(daily, home)
    assert list(power["timestamp"]) == list(result.power.index)
    assert list(power["local_time"]) == list(result.power.index.tz_localize(None))
    np.testing.assert_array_equal(power[list(result.power)], result.power)
    np.testing.assert_array_equal(
        power[["mains", "unknown", "solar"]].T, [result.mains, result.unknown, result.solar]
    )
    assert set(power["sample_period"]) == {result.sample_period}
    np.testing.assert_array_equal(daily["ownership"], result.ownership[daily["appliance"]])
    pd.testing.assert_frame_equal(
        daily[list(result.daily)].astype({"date": "datetime64[ns]"}),
        result.daily.astype({"date": "datetime64[ns]"}),
        check_dtype=False,
        check_exact=True,
    )


def datasets(out, **options):
    return tuple(pd.read_parquet(f"{out}/{name}", **options) for name in ("power", "daily"))


def assert_output_is(out, meters, names, model, **options):
    power, daily = datasets(out)
    assert set(power["home_id"]) == set(daily["home_id"]) == set(names)
    for name in names:
        assert_home_is(power, daily, name, model.explain(read_meter(meters / f"{name}.csv", **options).watts))


def homes_in(out, dataset="daily"):
    return sorted(path.parent.name.removeprefix("home=") for path in (out / dataset).glob("*/*.parquet"))


def snapshot(folder):
    """Each result file, with what would show that it had been written again."""
    files = [path for path in folder.rglob("*") if path.is_file() and "_fleet" not in path.parts]
    return {
        path.relative_to(folder).as_posix(): (path.stat().st_ino, path.stat().st_mtime_ns, path.read_bytes())
        for path in files
        if path.name != "failures.csv"
    }


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "it never happened"
        time.sleep(0.01)


@contextmanager
def users_cluster(n_workers=2, **options):
    """A client of a cluster with Dask's own defaults, but on loopback alone."""
    from distributed import Client, LocalCluster, Nanny, Worker

    class Quiet(Nanny if options["processes"] else Worker):
        def __init__(self, *arguments, **more):
            super().__init__(*arguments, **more | {"dashboard": False})

    unseen = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    places = {"host": "127.0.0.1", "protocol": "tcp://", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        mock.patch.dict(os.environ),  # Dask leaves variables set
        LocalCluster(
            n_workers=n_workers, threads_per_worker=1, worker_class=Quiet, dashboard_address=None,
            scheduler_kwargs=unseen, silence_logs=logging.CRITICAL, **places, **options,
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):  # fmt: skip
        yield client


def start(*arguments, command=COMMAND, **more):
    """A process in a group of its own, as a terminal starts one."""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return psutil.Popen(
        [*command, *map(os.fspath, arguments)], text=True, start_new_session=True, **pipes, **more
    )


def is_gone(process):
    try:
        return not process.is_running() or process.status() == psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return True
