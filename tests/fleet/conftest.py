import os
from importlib.util import find_spec

import pytest

from nilmtk_lbm import Model, simulate_home

if not (find_spec("distributed") or os.environ.get("LBM_REQUIRE_ALL")):
    collect_ignore_glob = ["test_*.py"]
else:
    pytest.register_assert_rewrite("fleet.support")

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
    model.explain(mains(0))  # compiles the kernels once, for every process
    return model


@pytest.fixture(scope="session")
def model_folder(model, tmp_path_factory):
    model.save(folder := tmp_path_factory.mktemp("model"))
    return folder


@pytest.fixture(scope="package")
def client(aws_environment, model):
    """Of two workers that are threads of this process, and so start at once."""
    from fleet.support import users_cluster

    with users_cluster(processes=False, memory_limit=None) as client:
        yield client


@pytest.fixture(scope="package")
def scheduler(client):
    return client.scheduler.address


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
