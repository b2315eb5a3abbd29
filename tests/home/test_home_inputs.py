import numpy as np
import pytest

from nilmtk_lbm.home.hours import Hours
from nilmtk_lbm.home.inputs import HOURLY_INPUTS, detail_of, prepared
from nilmtk_lbm.home.quarters import quarters_of
from nilmtk_lbm.home.simulated import SIMULATORS, runs


def inputs(record):
    hours = Hours(record)
    detail = detail_of(hours.quarters(record.watts), record.resolution[:, None])
    return prepared(hours.means(record.watts), detail, np.arange(len(record.dates))).inputs


@pytest.mark.parametrize("period", [900, 3600])
def test_a_steady_load_changes_no_input(household, record_of, period):
    watts = household(40)
    assert inputs(record_of(watts + 300, period)) == pytest.approx(inputs(record_of(watts, period)), abs=1e-4)


def test_only_finer_readings_fill_the_inputs_of_the_quarters(household, record_of):
    hourly, finer = (inputs(record_of(household(8), period))[..., HOURLY_INPUTS:] for period in (3600, 1800))
    assert not hourly.any() and finer.any(axis=(0, 1)).all()


@pytest.mark.parametrize("period", [60, 300, 600, 900, 1200, 1800, 3600])
def test_quarters_are_the_means_of_the_minutes_in_them(record_of, period):
    watts = np.random.default_rng(0).uniform(0, 1000, 2 * 86400 // period)
    minutes = np.repeat(watts, period // 60).reshape(2, 24, 4, 15)
    assert Hours(record_of(watts, period)).quarters(watts) == pytest.approx(minutes.mean(axis=-1))


def test_invented_quarters_keep_each_hour_s_energy(household):
    rng, at = np.random.default_rng(0), np.arange(2000, 2500)
    rest, loads = household(365), np.array([simulate(rng) for simulate in SIMULATORS.values()])
    signs = [-1 if name == "solar" else 1 for name in SIMULATORS]
    quarters = quarters_of(rest, loads, list(SIMULATORS), at, rng)
    assert quarters.mean(axis=1) == pytest.approx((rest + signs @ loads)[at], abs=1e-3)


def test_a_charge_is_one_run_at_the_charger_s_rating():
    car = runs(np.array([2.5]), 2.75, 7000)[None, :8]
    quarters = quarters_of(np.zeros(8), car, ["electric vehicle"], np.arange(8), np.random.default_rng(0))
    assert quarters.ravel() == pytest.approx(np.repeat([0, 7000, 0], [10, 11, 11]), abs=400)
