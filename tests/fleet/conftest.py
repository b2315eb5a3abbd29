import json
import os
import signal
import subprocess
import sys
from contextlib import contextmanager, suppress
from importlib.util import find_spec

import pytest

from nilmtk_lbm import Model, simulate_home

if not (find_spec("distributed") or os.environ.get("LBM_REQUIRE_ALL")):
    collect_ignore_glob = ["test_*.py"]
else:
    pytest.register_assert_rewrite("fleet.support")

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
# No AWS client may look for credentials anywhere, or reach any server but the test's own.
AWS = {
    "AWS_EC2_METADATA_DISABLED": "true",
    "AWS_ACCESS_KEY_ID": "testing",
    "AWS_SECRET_ACCESS_KEY": "testing",
    "AWS_DEFAULT_REGION": "us-east-1",
    "AWS_CONFIG_FILE": os.devnull,
    "AWS_SHARED_CREDENTIALS_FILE": os.devnull,
}


@pytest.fixture(scope="session")
def aws_environment():
    with pytest.MonkeyPatch.context() as patch:
        for name, value in AWS.items():
            patch.setenv(name, value)
        yield


@pytest.fixture(scope="session")
def model():
    from fleet.support import PERIOD, mains

    homes = [simulate_home(5, seed=seed, sample_period=PERIOD) for seed in (100, 101)]
    model = Model.fit(homes, appliances=["kettle", "fridge"], sample_period=PERIOD, max_rounds=2)
    model.explain(mains(0))  # compiles the kernels once, for every worker
    return model


@pytest.fixture(scope="session")
def model_folder(model, tmp_path_factory):
    model.save(folder := tmp_path_factory.mktemp("model"))
    return folder


@pytest.fixture(scope="session")
def dask_command(tmp_path_factory, aws_environment):
    """Runs `dask scheduler` or `dask worker`, on loopback."""
    folder = tmp_path_factory.mktemp("dask")

    @contextmanager
    def running(*arguments):
        process = subprocess.Popen(
            [sys.executable, "-m", "dask", *map(str, arguments), *LOOPBACK],
            cwd=folder,
            env={**os.environ, "DASK_TEMPORARY_DIRECTORY": str(folder)},
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )
        try:
            yield process
        finally:
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()

    return running


@pytest.fixture(scope="session")
def scheduler(dask_command, model, tmp_path_factory):
    """The address of a cluster with two worker processes, of two threads each."""
    from fleet.support import wait_for

    file = tmp_path_factory.mktemp("scheduler") / "scheduler.json"
    with (
        dask_command("scheduler", "--port", 0, "--scheduler-file", file),
        dask_command("worker", "--scheduler-file", file, "--nworkers", 2, "--nthreads", 2),
    ):
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        yield json.loads(file.read_text())["address"]


@pytest.fixture(scope="session")
def client(scheduler):
    from distributed import Client

    with Client(scheduler, set_as_default=False) as client:
        client.wait_for_workers(2, timeout=180)
        yield client


@pytest.fixture
def run(client, model):
    """`run_fleet` on the cluster, by default with the small model."""
    from nilmtk_lbm.fleet import run_fleet

    return lambda meters, out, **more: run_fleet(meters, out, **{"model": model, "scheduler": client, **more})


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out"


@pytest.fixture
def meters(tmp_path):
    from fleet.support import write_meters

    return write_meters(tmp_path / "meters", "abc")


@pytest.fixture
def command():
    """Runs a command in this process."""
    from typer.testing import CliRunner

    from nilmtk_lbm.cli.app import app

    return lambda *arguments: CliRunner().invoke(app, list(map(str, arguments)))
