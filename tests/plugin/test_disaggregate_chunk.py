"""What comes back for a frame of mains."""

import warnings

import numpy as np
import pandas as pd
import pytest

from nilmtk_lbm import LBMError, LBMWarning, Model, simulate_home


def test_a_list_gives_a_list_and_a_lone_frame_a_lone_frame(trained, home, framed):
    first, second = framed(home["mains"].iloc[:144]), framed(home["mains"].iloc[144:200])
    before = first.copy()
    estimates = trained.disaggregate_chunk([first, second])
    assert [list(frame) for frame in estimates] == [["kettle", "fridge"]] * 2
    assert estimates[1].index.equals(second.index)
    assert estimates[0].to_numpy().sum() > 0
    pd.testing.assert_frame_equal(trained.disaggregate_chunk(first), estimates[0])
    pd.testing.assert_frame_equal(first, before)
    assert trained.disaggregate_chunk([]) == []


@pytest.mark.parametrize("rows", [0, 1, 2])
def test_zero_one_or_two_rows_get_as_many_back(trained, day, framed, rows):
    estimate = trained.disaggregate_chunk([framed(day.iloc[:rows])])[0]
    assert estimate.shape == (rows, 2)
    assert np.isfinite(estimate.to_numpy()).all()


def test_the_api_s_empty_window_gets_an_empty_frame_with_the_columns(trained):
    assert list(trained.disaggregate_chunk([pd.DataFrame()])[0]) == ["kettle", "fridge"]


@pytest.mark.parametrize(
    "given", [None, 3, "mains", np.ones((5, 1)), [np.ones((5, 1))], [pd.DataFrame({"w": [1]})]]
)
def test_what_is_not_a_frame_on_times_is_refused(trained, given):
    with pytest.raises(LBMError, match="frame|DatetimeIndex"):
        trained.disaggregate_chunk(given)


def test_the_answer_is_on_the_input_s_own_index_and_within_every_reading(trained):
    mains = simulate_home(1, sample_period=20)["mains"].sample(frac=0.6, random_state=0)
    mains = pd.concat([mains, mains.iloc[:5]])
    mains.iloc[::50] = 10  # far below its step's mean
    estimate = trained.disaggregate_chunk(mains.to_frame("any label"))
    assert estimate.index.equals(mains.index)
    assert estimate.to_numpy().min() >= 0
    assert estimate.iloc[::50].sum(axis=1).max() == pytest.approx(10)
    assert (estimate.sum(axis=1).to_numpy() <= mains.to_numpy() + 1e-6).all()


@pytest.mark.filterwarnings("ignore::nilmtk_lbm.LBMWarning")
@pytest.mark.parametrize("missing", [np.nan, np.inf, -np.inf])
def test_bad_readings_are_a_gap_that_is_estimated_through_and_never_zero_use(trained, day, missing):
    holed, gap = day.copy(), day.index[40:100]
    holed[gap] = missing
    estimate, result = trained.disaggregate_chunk(holed), trained.explain(holed)
    assert np.isfinite(estimate).all(axis=None)
    assert estimate.loc[gap, "fridge"].sum() > 0
    pd.testing.assert_frame_equal(estimate.drop(gap), trained.disaggregate_chunk(day.drop(gap)))
    assert result.power.loc[gap].isna().all(axis=None)
    assert result.daily["coverage"].to_numpy() == pytest.approx(84 / 144)


def test_mains_that_is_all_missing_still_gives_the_api_no_nan(trained, day):
    assert np.isfinite(trained.disaggregate_chunk(day * np.nan)).all(axis=None)


def test_of_several_columns_active_power_is_taken_by_its_label(
    AFHMM_LBM, trained, home, day, handed, saved_text
):
    def wide(watts):
        watts = watts.astype("float32")
        columns = {("voltage", ""): 240.0, ("power", "apparent"): watts * 3, ("power", "active"): watts}
        return pd.DataFrame(columns)

    pd.testing.assert_frame_equal(
        trained.disaggregate_chunk(wide(day)), trained.disaggregate_chunk(day.astype("float32"))
    )
    method = AFHMM_LBM()
    method.partial_fit([wide(home["mains"])], [(name, [wide(home[name])]) for name in ("kettle", "fridge")])
    assert saved_text(method) == saved_text(trained)


def test_several_columns_with_no_power_are_refused(trained, day):
    with pytest.raises(LBMError, match="voltage"):
        trained.disaggregate_chunk(pd.DataFrame({("voltage", ""): day, ("power", "reactive"): day}))


def test_apparent_power_is_accepted_and_recorded_and_a_mismatch_warns(
    AFHMM_LBM, home, day, framed, handed, tmp_path
):
    method = AFHMM_LBM({"save-model-path": tmp_path})
    method.partial_fit([framed(home["mains"], "apparent")], handed(home)[1])
    loaded = AFHMM_LBM({"pretrained-model-path": tmp_path})
    with warnings.catch_warnings():
        warnings.simplefilter("error", LBMWarning)
        loaded.disaggregate_chunk([framed(day, "apparent")])
    with pytest.warns(LBMWarning, match="trained on apparent power, but this mains is active"):
        loaded.disaggregate_chunk([framed(day, "active")])


def test_the_saved_sample_period_resamples_finer_readings_and_warns_of_coarser(trained, day, tmp_path):
    trained.save_model(tmp_path)
    model = Model.load(tmp_path)
    assert model.sample_period == 600
    fine = model.explain(simulate_home(6, sample_period=60)["mains"].iloc[:1440])
    assert fine.power.index.equals(day.index)
    with pytest.warns(LBMWarning, match="every 1,200 s"):
        trained.disaggregate_chunk(day.iloc[::2])
    with pytest.warns(LBMWarning, match="every 3,600 s"):
        assert (trained.disaggregate_chunk(day.iloc[::6]).sum() > 0).all()


@pytest.mark.parametrize(("date", "hours"), [("2024-03-31", 23), ("2024-10-27", 25)])
def test_a_day_when_the_clocks_change_is_one_whole_day(trained, date, hours):
    mains = simulate_home(1, start=date, sample_period=600)["mains"]
    result = trained.explain(mains)
    assert len(trained.disaggregate_chunk(mains)) == len(result.power) == hours * 6
    assert list(result.solves["date"]) == [pd.Timestamp(date)]
    assert list(result.daily["coverage"]) == [1, 1]
