import pytest

from nilmtk_lbm import Model, simulate_home


@pytest.fixture(scope="session")
def home():
    """Five days around the autumn clock change."""
    return simulate_home(5, seed=2, start="2024-10-25")


@pytest.fixture(scope="session")
def model(home):
    return Model.fit([home], max_rounds=1)


@pytest.fixture(scope="session")
def result(home, model):
    return model.explain(home["mains"].drop(home.loc["2024-10-26 03:00":"2024-10-26 08:59"].index))
