import importlib.util

import numpy as np
import pandas as pd
import pytest

from nilmtk_lbm import LBMError, LBMWarning, metrics, simulate_home


@pytest.fixture
def truth():
    return simulate_home(5, seed=2).drop(columns="mains")


@pytest.fixture
def estimate():
    noise = np.random.default_rng(0).uniform(0, 35, (3600, 5))
    return simulate_home(5, seed=3).drop(columns="mains") + noise


@pytest.fixture
def worked():
    """Two days of four readings, small enough to score on paper."""
    index = pd.date_range("2024-01-01", periods=8, freq="6h")
    truth = pd.DataFrame({"a": [0, 100, 0, 100, 0, 100, 100, 0], "b": [0, 0, 300, 0, 0, 0, 0, 100]}, index)
    estimate = pd.DataFrame(
        {"a": [0, 100, 0, 0, 100, 100, 100, 0], "b": [0, 0, 200, 0, 0, 50, 0, 100]}, index
    )
    return truth, estimate


def test_figures_match_the_benchmark_s_scorer(shared, truth, estimate):
    spec = importlib.util.spec_from_file_location("score", shared / "bench" / "score.py")
    scorer = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(scorer)
    expected = scorer.metrics(estimate, truth)
    means = metrics.by_appliance(truth, estimate).mean()
    for key in ("NDE", "SAE", "DAE", "CAE"):
        assert getattr(metrics, key.lower())(truth, estimate) == pytest.approx(expected[key], rel=1e-12)
    for key in ("MAE", "F1", "SAE", "DAE", "CAE"):
        assert means[key.lower()] == pytest.approx(expected[key], rel=1e-12)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("nde", (100**2 * 3 + 50**2) / (100**2 * 5 + 300**2)),
        ("sae", (200 / 400 + 150 / 400) / 2),
        ("dae", (2 / 4 + 1 / 2) / 2),
        ("cae", (2 / 3 + 1 / 2) / 2),
        ("paper_sae", (200 / 2 / 500 + 150 / 2 / 300) / 2),
        ("paper_dae", (1 / 2 / 3 + 2 / 2 / 3) / 2),
        ("paper_cae", (1 / 2 / 3 + 2 / 2 / 2) / 2),
    ],
)
def test_each_form_matches_a_worked_example(worked, name, value):
    assert getattr(metrics, name)(*worked) == pytest.approx(value)


def test_the_truth_scores_zero_and_all_zeros_score_one(truth):
    for name in ("nde", "sae", "dae", "cae"):
        assert getattr(metrics, name)(truth, truth) == 0
        assert getattr(metrics, name)(truth, truth * 0) == pytest.approx(1)
    assert metrics.paper_sae(truth, truth * 0) == pytest.approx(1 / 5)


def test_a_series_scores_as_its_row_of_the_table(truth, estimate):
    table = metrics.by_appliance(truth, estimate)
    for name in truth:
        for key in ("nde", "sae", "dae", "cae"):
            assert getattr(metrics, key)(truth[name], estimate[name].rename(None)) == pytest.approx(
                table.loc[name, key]
            )


def test_columns_are_matched_by_name_and_rows_by_time(truth, estimate):
    shuffled = estimate.iloc[::-1, ::-1].tz_convert("UTC").rename(columns={"fridge": "fridge freezer"})
    shuffled.index = shuffled.index.as_unit("s")
    pd.testing.assert_frame_equal(
        metrics.by_appliance(truth, shuffled.assign(unknown=5)), metrics.by_appliance(truth, estimate)
    )


def test_a_gap_on_either_side_is_left_out_of_both(truth, estimate):
    gap = truth.index[500:1500]
    expected = metrics.by_appliance(truth.drop(gap), estimate.drop(gap))
    holed_truth, holed_estimate = truth.copy(), estimate.copy()
    holed_truth.loc[gap[:400]], holed_estimate.loc[gap[400:]] = np.nan, np.inf
    pd.testing.assert_frame_equal(metrics.by_appliance(holed_truth, holed_estimate), expected)
    pd.testing.assert_frame_equal(metrics.by_appliance(truth, estimate.drop(gap)), expected)
    assert expected.notna().all(axis=None)


@pytest.mark.parametrize(("start", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_days_are_local_whatever_their_length(start, hours):
    truth = pd.Series(0.0, pd.date_range(start, periods=hours + 24, freq="h", tz="Europe/London"))
    same_day, next_day = truth.copy(), truth.copy()
    truth.iloc[0] = same_day.iloc[hours - 1] = next_day.iloc[hours] = 500
    assert (metrics.sae(truth, same_day), metrics.sae(truth, next_day)) == (0, 2)


def test_an_unused_appliance_is_named_and_does_not_make_the_mean_nan(truth, estimate):
    with pytest.warns(LBMWarning, match="'kettle'"):
        error = metrics.sae(truth.assign(kettle=0.0), estimate)
    assert error == pytest.approx(metrics.sae(truth.drop(columns="kettle"), estimate))
    table = metrics.by_appliance(truth.assign(kettle=0.0, fridge=np.nan), estimate)
    assert list(table.index[table["sae"].isna()]) == ["kettle", "fridge"]


def test_thresholds_are_one_number_or_by_name(worked):
    assert metrics.dae(*worked, on_watts=60) == pytest.approx((2 / 4 + 0) / 2)
    assert metrics.dae(*worked, on_watts={"b": 60}) == pytest.approx((2 / 4 + 0) / 2)
    assert metrics.dae(*worked, on_watts={"a": 60}) == metrics.dae(*worked)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda y: metrics.nde(y.to_numpy(), y), "ndarray"),
        (lambda y: metrics.nde(y, y[["a"]]), "no column for 'b'"),
        (lambda y: metrics.nde(y.reset_index(drop=True), y), "DatetimeIndex"),
        (lambda y: metrics.nde(y.tz_localize("UTC"), y), "time zone"),
        (lambda y: metrics.nde(y, y.shift(9, "D")), "same times"),
        (lambda y: metrics.nde(y.iloc[:0], y.iloc[:0]), "same times"),
        (lambda y: metrics.nde(y, y.iloc[::2]), "resample"),
        (lambda y: metrics.nde(y, y.astype(str) + "W"), "numbers"),
        (lambda y: metrics.dae(y, y, on_watts={"c": 5}), "'c'"),
        (lambda y: metrics.dae(y, y, on_watts=-1), "on_watts"),
    ],
)
def test_bad_input_is_refused_with_the_cause(worked, call, cause):
    with pytest.raises(LBMError, match=cause):
        call(worked[0])
