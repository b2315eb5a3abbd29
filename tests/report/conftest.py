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


@pytest.fixture(scope="session")
def half_hours():
    """The net watts of a solar home, from 10 April to 18 July."""
    return simulate_home(100, sample_period=1800, start="2023-04-10", whole_home=True)["mains"]


@pytest.fixture(scope="session")
def whole_bill(half_hours, pretrained):
    return pretrained.explain(half_hours, has=["electric vehicle"], lacks=["cooling", "dish washer"])
