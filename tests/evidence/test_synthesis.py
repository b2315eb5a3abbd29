import numpy as np
import pytest

from nilmtk_lbm import simulate_home
from nilmtk_lbm.evidence.synthetic.appliances import simulator_of
from nilmtk_lbm.evidence.synthetic.days import Synthesiser
from nilmtk_lbm.evidence.synthetic.distortion import stretched
from nilmtk_lbm.evidence.synthetic.draws import readings
from nilmtk_lbm.pipeline.homes import to_homes
from nilmtk_lbm.training.fitting import usages


def synthetic_days(frames, period=120, count=60):
    homes, _ = to_homes(frames, None, period)
    synthesiser = Synthesiser(homes, [usages(home, period / 3600) for home in homes], period, seed=0)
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
    [("kettle", 2800, 0.11), ("Dishwasher", 2100, 1.1), (("washer dryer", 2), 2000, 0.6), ("freezer", 90, 1)],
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
def test_a_synthetic_mains_holds_its_appliances(period):
    home = simulate_home(4, seed=1, sample_period=period).drop(columns="mains")
    for day in synthetic_days([home], period, 20):
        assert set(day.truth) == set(home)
        assert (day.mains >= sum(day.truth.values()) - 1e-6).all()


def test_a_home_teaches_nothing_about_an_appliance_that_it_did_not_meter():
    unmetered = simulate_home(4, seed=1)[["mains", "fridge"]]
    unmetered["mains"] += 50_000
    found = synthetic_days([unmetered, simulate_home(4, seed=2)[["mains", "fridge", "kettle"]]])
    assert {(day.mains.min() > 10_000, "kettle" in day.truth) for day in found} == {
        (True, False),
        (False, True),
    }
