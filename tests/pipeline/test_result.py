"""`Result`'s tables, each worked out again from `power` with pandas."""

import pickle
import re
from ast import literal_eval
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nilmtk_lbm import LBMError, Model, simulate_home
from nilmtk_lbm.model.settings import Settings, TrainingSettings
from nilmtk_lbm.pipeline.result import on_own_index


@pytest.fixture(scope="module")
def mains():
    """From noon on the first day; then 25 hours, a day with nothing, and a day with a gap of six hours."""
    mains = simulate_home(4, seed=2, start="2024-10-26")["mains"].loc["2024-10-26 12:00":].copy()
    mains.loc["2024-10-28"] = mains.loc["2024-10-29 02:00":"2024-10-29 07:59"] = np.nan
    return mains


@pytest.fixture(scope="module")
def result(model, mains):
    return model.explain(mains)


def by_day(frame):
    return frame.groupby(frame.index.tz_localize(None).normalize())


def wide(table, column, result):
    return table.pivot(index="date", columns="appliance", values=column)[result.power.columns]


def running(model, result):
    return result.power > [a.chain.watts[0] + a.chain.on_watts for a in model._household.appliances]


def test_power_and_unknown_add_up_to_mains(model, result, mains):
    assert result.power.columns.tolist() == model.appliances
    assert result.power.index.tolist() == mains.index.tolist()
    assert str(result.power.index.tz) == "Europe/London"
    assert result.power.isna().eq(mains.isna(), axis=0).all(axis=None)
    np.testing.assert_allclose(result.power.sum(axis=1) + result.unknown, mains)
    assert result.unknown.min() >= 0


def test_daily(model, result):
    daily, on = result.daily, running(model, result).astype(float).where(result.power.notna())
    assert daily.columns.tolist() == [
        "date",
        "appliance",
        "kwh",
        "minutes",
        "cycles",
        "coverage",
        "kwh_low",
        "kwh_high",
    ]
    assert wide(daily, "coverage", result)["kettle"].tolist() == [0.5, 1, 0, 0.75]
    np.testing.assert_allclose(wide(daily, "kwh", result), by_day(result.power).sum(min_count=1) / 30_000)
    np.testing.assert_allclose(wide(daily, "minutes", result), 2 * by_day(on).sum(min_count=1))
    starts = by_day(by_day(on.dropna()).diff().eq(1)).sum()
    np.testing.assert_array_equal(wide(daily, "cycles", result).dropna(), starts)


def test_runs_cover_exactly_the_steps_that_are_on(model, result):
    covered = pd.DataFrame(False, result.power.index, result.power.columns)
    for run in result.runs.itertuples():
        steps = (covered.index >= run.start) & (covered.index < run.start + pd.Timedelta(minutes=run.minutes))
        covered.loc[steps, run.appliance] = True
        assert run.kwh == pytest.approx(result.power.loc[steps, run.appliance].sum() / 30_000)
    pd.testing.assert_frame_equal(covered, running(model, result))
    assert result.runs["start"].is_monotonic_increasing


def test_statistics_are_those_of_the_relaxed_answer(model, mains):
    result = model.explain(mains + 500, decode="relaxed")  # so that mains never trims an estimate
    np.testing.assert_allclose(result.statistics["kwh"], result.daily["kwh"], atol=0.002)
    solved = result.statistics.dropna()
    np.testing.assert_allclose([sum(xi.values()) for xi in solved["xi"]], 1, atol=0.005)


def test_solves_has_a_row_for_each_day_with_readings(result):
    solves = result.solves
    assert solves["date"].dt.day.tolist() == [26, 27, 29]
    assert set(zip(solves["solver"], solves["status"], strict=True)) == {("structured", "optimal")}
    assert (solves[["rounds", "iterations", "seconds", "objective"]] > 0).all(axis=None)
    assert solves["gap"].abs().max() < 1e-5


def test_the_summary_accounts_for_all_of_mains(result, mains):
    assert result.summary()["kwh"].sum() == pytest.approx(mains.sum() / 30_000)
    assert result.summary()["share"].sum() == pytest.approx(1)


def test_a_simulated_home_is_explained_better_than_by_zeros(model, unseen):
    truth = unseen.drop(columns="mains")
    errors = (model.explain(unseen["mains"]).power - truth).pow(2).sum()
    assert errors.sum() < 0.75 * truth.pow(2).sum().sum()


def test_estimates_on_the_input_s_own_index_stay_within_each_reading(model):
    mains = simulate_home(1, seed=2, sample_period=10)["mains"].iloc[2000:5000].sample(frac=1, random_state=0)
    mains.loc[mains.index.hour == 9] = np.nan
    estimate = on_own_index(model.explain(mains), mains)
    assert estimate.index.equals(mains.index)
    assert estimate.notna().all(axis=None)
    assert not (estimate.sum(axis=1) > mains).any()


@pytest.mark.parametrize(("rows", "watts"), [(0, 100), (1, 100), (2, 0), (100, np.nan)])
def test_every_table_exists_for_next_to_no_readings(model, morning, rows, watts):
    result = model.explain(morning.iloc[:rows] * 0 + watts)
    assert result.power.shape == (rows, 5)
    assert len(result.daily) == len(result.statistics) == 5 * (rows > 0)
    assert len(result.solves) == (rows > 0 and not np.isnan(watts))
    assert result.runs.columns.tolist() == ["appliance", "start", "minutes", "kwh", "probability"]
    assert "unknown" in repr(result)


def test_reporting_fewer_appliances_leaves_their_estimates_alone(model, morning):
    everything, some = model.explain(morning), model.explain(morning, appliances=["dishwasher", "kettle"])
    assert some.power.columns.tolist() == ["dishwasher", "kettle"]
    np.testing.assert_array_equal(some.power, everything.power[["dish washer", "kettle"]])
    np.testing.assert_allclose(some.power.sum(axis=1) + some.unknown, morning)


def test_two_of_a_kind_keep_their_names(home, morning):
    names = [("fridge", 1), ("fridge", 2)]
    frame = home[["fridge", "microwave"]].set_axis(pd.Index(names, tupleize_cols=False), axis=1)
    result = Model.fit([frame]).explain(morning)
    assert result.power.columns.tolist() == result.daily["appliance"].tolist() == names


def test_explaining_changes_neither_the_input_nor_the_model(model, morning):
    before, given = pickle.dumps(model), morning.copy()
    model.explain(morning, alpha=0.5)
    assert pickle.dumps(model) == before
    pd.testing.assert_series_equal(morning, given)


def test_progress_is_told_of_each_day(model, mains):
    told = []
    model.explain(mains, max_rounds=1, n_jobs=2, progress=lambda done, total: told.append((done, total)))
    assert told == [(1, 4), (2, 4), (3, 4), (4, 4)]


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"sample_period": 60}, "fixed when a model is trained"),
        ({"method": "guided"}, "no learned evidence"),
        ({"appliances": ["oven"]}, "no 'oven' to report"),
        ({"solver": "clarabell"}, "Did you mean 'clarabel'"),
        ({"n_jobs": 0}, "n_jobs cannot be 0"),
        ({"decode": "run"}, "Did you mean 'runs'"),
    ],
)
def test_bad_parameters_are_explained(model, morning, parameters, message):
    with pytest.raises(LBMError, match=message):
        model.explain(morning, **parameters)


def test_every_parameter_is_documented_with_its_default():
    page = (Path(__file__).parents[2] / "docs" / "parameters.md").read_text(encoding="utf-8")
    rows = dict(re.findall(r"^\| `(\w+)` \| `?(\S+?)`? \|", page, re.MULTILINE))
    documented = {name: literal_eval(default) for name, default in rows.items()}
    assert documented == {**asdict(Settings()), **asdict(TrainingSettings()), "prior": None}
