import os
import signal
import subprocess
import sys
from pathlib import Path

import pytest

from nilmtk_lbm import Model, simulate_home
from nilmtk_lbm.home import training

SHARED = Path(__file__).resolve().parents[2] / "shared"

# A shell ignores Ctrl-C in background jobs, and so would every process that the tests start and interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    """Every test on real readings belongs to the second test command."""
    for item in items:
        if "shared" in item.fixturenames:
            item.add_marker(pytest.mark.slow)


def unavailable(reason):
    """Skip, except in CI, where every test must run."""
    if os.environ.get("LBM_REQUIRE_ALL"):
        pytest.fail(reason)
    pytest.skip(reason)


@pytest.fixture(scope="session")
def require():
    def check(condition, reason):
        if not condition:
            unavailable(reason)

    return check


@pytest.fixture(scope="session")
def shared():
    if not (SHARED / "data").is_dir():
        unavailable("needs the UK-DALE and REFIT excerpts in ../shared/data")
    return SHARED


@pytest.fixture(scope="session")
def nilmtk():
    try:
        import nilmtk
    except ImportError:
        unavailable("needs NILMTK: pip install '.[nilmtk]' on Python 3.11")
    return nilmtk


@pytest.fixture(scope="session")
def hdf5_folder(shared, nilmtk, tmp_path_factory):
    """A folder with ukdale.h5 and refit.h5. Set LBM_HDF5_DIR to use a pair that is already built."""
    if ready := os.environ.get("LBM_HDF5_DIR"):
        return Path(ready)
    folder = tmp_path_factory.mktemp("hdf5")
    subprocess.run(
        [sys.executable, shared / "data" / "make_hdf5.py", folder], check=True, capture_output=True
    )
    return folder


@pytest.fixture(scope="session")
def home():
    return simulate_home(14, seed=1)


@pytest.fixture(scope="session")
def model(home):
    return Model.fit([home])


@pytest.fixture(scope="session")
def pretrained():
    return Model.pretrained()


@pytest.fixture(scope="session")
def unseen():
    """Three later days of another home, the second with 25 hours."""
    return simulate_home(3, seed=2, start="2024-10-26")


@pytest.fixture
def morning(unseen):
    return unseen["mains"].iloc[180:420].copy()


@pytest.fixture
def brief_training(monkeypatch):
    """Large loads are learned in three steps. Gives the homes that they are learned from."""
    given, train = [], training.train

    def brief(homes, seed, **options):
        given.extend(homes)
        return train(homes, seed, steps=3, **options)

    monkeypatch.setattr(training, "train", brief)
    monkeypatch.setattr(training, "_WAITING", 50)
    return given
