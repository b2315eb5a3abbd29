import numpy as np
import pytest

from nilmtk_lbm import simulate_home
from nilmtk_lbm.evidence.synthetic import other_loads, supply
from nilmtk_lbm.evidence.synthetic.appliances import simulator_of
from nilmtk_lbm.evidence.synthetic.days import Synthesiser
from nilmtk_lbm.evidence.synthetic.distortion import stretched
from nilmtk_lbm.evidence.synthetic.draws import readings
from nilmtk_lbm.pipeline.homes import to_homes
from nilmtk_lbm.submeters import usage_of
from nilmtk_lbm.training.fitting import usages


def synthetic_days(frames, period=120, count=60, others=()):
    homes, _ = to_homes(frames, None, period)
    synthesiser = Synthesiser(
        homes, [usages(home, period / 3600) for home in homes], period, seed=0, others=others
    )
    return [synthesiser.day() for _ in range(count)]


@pytest.mark.parametrize(("stretch", "delay"), [(1, 0.4), (1.5, 0.9), (0.7, 0.2)])
def test_stretching_keeps_a_load_at_its_power_and_scales_its_energy(stretch, delay):
    run = np.array([0, 500, 2000, 2000, 2000, 2000, 1000, 0.0])
    moved = stretched(run, stretch, delay)
    assert moved.sum() == pytest.approx(stretch * run.sum())
    assert moved.max() == pytest.approx(2000)
    assert ((moved > 1e-6) & (moved < 1999)).sum() <= 2


@pytest.mark.parametrize("period", [1, 7, 120, 3600])
def test_phases_keep_their_energy_at_any_period(period):
    random = np.random.default_rng(0)
    for _ in range(20):
        watts = readings([(2.5, 2000), (10, 0), (0.3, 100)], period, random)
        assert watts.sum() * period / 60 == pytest.approx(5030)
        assert 0 <= watts.min() <= watts.max() <= 2000 + 1e-6


@pytest.mark.parametrize(
    ("name", "watts", "kwh"),
    [
        ("kettle", 2800, 0.11),
        ("Dishwasher", 2100, 1.1),
        (("washer dryer", 2), 2000, 0.85),
        ("freezer", 90, 1),
    ],
)
def test_simulated_runs_use_about_what_real_ones_do(name, watts, kwh):
    random = np.random.default_rng(0)
    runs = [readings(simulator_of(name).phases(watts, random), 60, random) for _ in range(100)]
    assert np.mean([run.sum() / 60_000 for run in runs]) == pytest.approx(kwh, rel=0.3)
    assert min(run.min() for run in runs) >= 0


def test_a_machine_unlike_the_simulated_ones_keeps_its_own_shape():
    """A washer with no heater, as is usual in North America."""
    home = simulate_home(6, seed=1)[["mains"]].assign(**{"washing machine": 0.0})
    home.loc[home.index.hour == 10, "washing machine"] = 400
    home["mains"] += home["washing machine"]
    for day in synthetic_days([home]):
        load = day.truth["washing machine"]
        changes = np.abs(np.diff(load)) > 1
        assert changes.sum() <= 4 * (np.diff(load > 0).sum() / 2 + 1)


@pytest.mark.parametrize("period", [30, 120, 900])
def test_a_synthetic_mains_holds_its_appliances(period, monkeypatch):
    monkeypatch.setattr("nilmtk_lbm.evidence.synthetic.days.SOLAR_DAYS", 0)  # panels can hide a load
    home = simulate_home(4, seed=1, sample_period=period).drop(columns="mains")
    for day in synthetic_days([home], period, 20):
        assert set(day.truth) == set(home)
        assert (day.mains >= 0.94 * sum(day.truth.values())).all()  # the voltage wanders


def test_a_home_teaches_nothing_about_an_appliance_that_it_did_not_meter():
    unmetered = simulate_home(4, seed=1)[["mains", "fridge"]]
    unmetered["mains"] += 50_000
    found = synthetic_days([unmetered, simulate_home(4, seed=2)[["mains", "fridge", "kettle"]]])
    assert {(day.mains.min() > 10_000, "kettle" in day.truth) for day in found} == {
        (True, False),
        (False, True),
    }


def test_a_recorded_other_load_is_in_the_mains_and_in_no_appliance():
    kiln = usage_of("kiln", [np.where(np.arange(720) < 30, 80_000.0, 0)], 1 / 30)
    found = synthetic_days([simulate_home(4, seed=1)], others=[kiln])
    assert 5 < sum(day.mains.max() > 40_000 for day in found) < len(found)
    assert max(load.max() for day in found for load in day.truth.values()) < 6000


def test_no_other_load_imitates_an_appliance_that_is_being_learned():
    left_out = set(other_loads.KINDS) - set(other_loads.kinds_besides(["kettle", ("Tumble Dryer", 2)]))
    assert [kind.phases for kind in left_out] == [other_loads.tumble_dryer]


def test_apparent_power_differs_for_a_motor_and_hardly_for_a_heater():
    random, rest = np.random.default_rng(0), np.full(3, 150.0)
    read = np.array([supply.apparent_power(rest, [np.array([0, 100, 3000.0])], random) for _ in range(200)])
    assert (read >= [150, 250, 3150]).all()
    motor, heater = (read[:, 1:] - read[:, :1]).T
    assert motor.min() < 70 < 110 < motor.max()
    np.testing.assert_allclose(heater, 3000, rtol=0.02)


@pytest.mark.parametrize(("name", "runs"), [("washing machine", False), ("microwave", False), ("lamp", True)])
def test_a_few_watts_are_a_run_of_a_lamp_but_not_of_a_heavy_appliance(name, runs):
    usage = usage_of(name, [np.where(np.arange(720) < 30, 10.0, 0)], 1 / 30)
    assert usage.days[0].any() == runs
