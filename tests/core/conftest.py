import pytest

from nilmtk_lbm import Model, simulate_home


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
