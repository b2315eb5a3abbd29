import json

import numpy as np
import pytest

from nilmtk_lbm.errors import DataError, ModelFileError
from nilmtk_lbm.home import simulated
from nilmtk_lbm.home.inputs import detail_of
from nilmtk_lbm.home.large_loads import hourly_loads
from nilmtk_lbm.home.synthetic import UNKNOWN, MeteredHome, Synthesiser
from nilmtk_lbm.home.training import left_out, train
from nilmtk_lbm.storage.home_schema import home_from, home_to


def sauna(days, seed):
    evenings = np.random.default_rng(seed).random((days, 1)) < 0.4
    return (5000.0 * evenings * np.isin(np.arange(24), [19, 20])).ravel()


@pytest.fixture
def home_with_sauna(record_of, household):
    return MeteredHome(record_of(household(40) + sauna(40, 0)), {"sauna": sauna(40, 0)})


@pytest.mark.slow
def test_one_home_s_submeter_teaches_a_load_of_any_name(home_with_sauna, household):
    trained = train([home_with_sauna], steps=120)
    model = home_from(json.loads(json.dumps(home_to(trained))))
    assert model.loads == ("sauna", "always on")
    assert all(map(np.array_equal, model.networks[0], trained.networks[0]))
    truth, seen = sauna(30, 1), np.ones((30, 24))
    hourly = detail_of(np.zeros((30, 24, 4)), 3600)
    with_it, without = (
        hourly_loads(
            model, (household(30, 1) + watts).reshape(-1, 24), hourly, seen, model.prior, False
        ).watts.ravel()
        for watts in (truth, 0)
    )
    assert np.abs(with_it - truth).sum() < 0.25 * truth.sum()
    assert not without.any()


@pytest.mark.parametrize(("lacks", "classes"), [((), {UNKNOWN}), (["sauna"], {0, 1, 2, 3})])
def test_a_load_with_no_meter_is_unknown_unless_the_home_lacks_it(
    home_with_sauna, record_of, household, lacks, classes
):
    plain = MeteredHome(record_of(household(40)), {}, lacks, weight=1e9)
    synthesiser = Synthesiser([home_with_sauna, plain], ["sauna"], np.random.default_rng(0))
    assert {synthesiser.draw().classes[0] for _ in range(100)} == classes


def test_the_only_home_that_meters_a_load_is_never_left_out(home_with_sauna):
    others = [MeteredHome(home_with_sauna.record, {}) for _ in range(6)]
    assert left_out([home_with_sauna, *others], 0) == [others[4]]


@pytest.mark.parametrize(
    ("loads", "simulate", "message"),
    [
        ({}, (), "No home meters a large load"),
        ({"always on": 1}, (), "worked out from the mains"),
        ({}, ["sauna"], "cannot be simulated"),
        ({}, ["electric vehicle"], "needs a home without one"),
        ({"sauna": np.nan}, (), "'sauna' has no readings"),
        ({"sauna": 0}, (), "'sauna' has no readings"),
    ],
)
def test_homes_that_cannot_teach_are_refused(record_of, household, loads, simulate, message):
    home = MeteredHome(record_of(household(2)), {name: np.full(48, watts) for name, watts in loads.items()})
    with pytest.raises(DataError, match=message):
        train([home], simulate=simulate)


def test_runs_share_their_energy_among_the_hours_that_they_overlap():
    watts = simulated.runs(np.array([1.5, 3.25]), np.array([2, 0.5]), 1000)
    assert watts[:5] == pytest.approx([0, 500, 1000, 1000, 0]) and not watts[5:].any()


@pytest.mark.parametrize("name", simulated.SIMULATORS)
def test_a_simulated_load_uses_what_a_home_s_might(name):
    rng = np.random.default_rng(0)
    years = np.array([simulated.SIMULATORS[name](rng) for _ in range(20)])
    assert years.min() >= 0 and 500 < np.median(years.sum(axis=1)) / 1000 < 8000


@pytest.mark.parametrize(
    ("path", "value"),
    [
        (["widths"], [8, 8, 8]),
        (["widths", 0], "32"),
        (["networks"], []),
        (["networks", 0, 0, 0], 10**400),
        (["networks", 0, 0, 0], float("nan")),
        (["networks", 0, 0, 0], True),
        (["networks", 0, 1], [1]),
        (["loads", 0, "name"], "cooker"),
        (["loads", 0, "name"], ["heating"]),
        (["loads", 0, "name"], "always on"),
        (["loads", 0, "prior"], [1, 1, 1, 1]),
        (["loads", 0, "stretch"], -1),
        (["loads", 0, "verdict", 0], [0]),
        (["loads", 0, "colour"], "red"),
    ],
    ids=lambda value: str(value)[:30],
)
def test_a_damaged_document_is_refused(shipped, path, value):
    part = document = home_to(shipped)
    for key in path[:-1]:
        part = part[key]
    part[path[-1]] = value
    with pytest.raises(ModelFileError):
        home_from(document)
