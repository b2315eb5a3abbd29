"""The same call at any step up to an hour, and with export."""

import pickle

import numpy as np
import pandas as pd
import pytest

from nilmtk_lbm import LBMError, LBMWarning, Model, simulate_home

SMALL = ["kettle", "fridge", "washing machine", "microwave", "dish washer"]


@pytest.fixture(scope="module")
def fortnight():
    """It holds the day on which the clocks go back."""
    return simulate_home(14, seed=3, start="2024-10-20", sample_period=60)


def every(minutes, watts):
    return watts.resample(f"{minutes}min").mean()


def assert_adds_up(result):
    np.testing.assert_allclose(
        result.power.sum(axis=1, skipna=False) + result.unknown - result.solar, result.mains, atol=1e-6
    )
    assert min(result.power.min().min(), result.unknown.min(), result.solar.min()) >= 0
    daily, totals = result.daily.dropna(subset="kwh"), result.summary()
    for table in (daily, totals):
        assert ((table["kwh_low"] >= 0) & (table["kwh_low"] <= table["kwh"] + 1e-9)).all()
        assert (table["kwh"] <= table["kwh_high"] + 1e-9).all()
    kwh = result.power.sum() * result.sample_period / 3.6e6
    np.testing.assert_allclose(daily.groupby("appliance", sort=False)["kwh"].sum(), kwh, atol=1e-9)
    np.testing.assert_allclose(totals["kwh"].iloc[:-1], kwh, atol=1e-9)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    ("minutes", "step"), [(3, 120), (5, 120), (10, 120), (15, 900), (30, 1800), (60, 3600)]
)
def test_any_step_keeps_the_energy_and_gives_every_appliance_some(pretrained, fortnight, minutes, step):
    result = pretrained.explain(every(minutes, fortnight["mains"]))
    assert result.sample_period == step
    assert result.mains.sum() * step == pytest.approx(fortnight["mains"].sum() * 60)
    assert (result.summary()["kwh"][SMALL] > 0.1 * fortnight[SMALL].sum() / 60_000).all()
    assert result.runs.empty
    assert_adds_up(result)


def test_coarser_readings_give_wider_ranges(pretrained, fortnight):
    def width(minutes):
        daily = pretrained.explain(every(minutes, fortnight["mains"].iloc[:7200])).daily
        return (daily["kwh_high"] - daily["kwh_low"])[daily["appliance"].isin(SMALL)].mean()

    assert width(2) < width(60)


@pytest.mark.parametrize(("first", "then", "step"), [(30, 15, 900), (15, 60, 900), (30, 2, 120)])
def test_a_step_that_changes_makes_no_gap(pretrained, fortnight, first, then, step):
    watts, change = (
        fortnight["mains"].loc[:"2024-10-23"],
        pd.Timestamp("2024-10-21 15:00", tz="Europe/London"),
    )
    mains = pd.concat([every(first, watts[watts.index < change]), every(then, watts[watts.index >= change])])
    result = pretrained.explain(mains)
    assert result.sample_period == step
    assert (result.daily["coverage"] == 1).all()
    assert result.mains.sum() * step == pytest.approx(watts.sum() * 60)
    assert (result.runs["start"] >= change.normalize()).all()
    assert_adds_up(result)


def test_hours_that_start_at_half_past_are_shared_between_steps_and_days(pretrained, fortnight):
    mains = every(60, fortnight["mains"]).iloc[:96].tz_convert("Asia/Kolkata")
    result = pretrained.explain(mains)
    np.testing.assert_allclose(result.mains.iloc[1:-1], mains.rolling(2).mean().iloc[1:])


def test_a_missing_half_hour_stays_missing(pretrained, fortnight):
    mains = every(30, fortnight["mains"]).iloc[:96]
    result = pretrained.explain(mains.drop(mains.index[[20, 21, 60]]))
    assert np.flatnonzero(result.mains.isna()).tolist() == [20, 21, 60]
    assert_adds_up(result)


@pytest.mark.parametrize(("step", "said"), [("2h", "2 hours"), ("1D", "day"), ("7D", "7 days")])
def test_readings_over_an_hour_apart_are_refused_with_what_to_download(pretrained, fortnight, step, said):
    with pytest.raises(LBMError, match=f"every {said},.*Download.*half-hourly"):
        pretrained.explain(fortnight["mains"].resample(step).mean())


def test_a_model_with_no_coarse_evidence_falls_back_on_its_population(model, fortnight):
    with pytest.warns(LBMWarning, match="too coarse for this model"):
        result = model.explain(every(30, fortnight["mains"]))
    standby = [0.024 * appliance.chain.watts[0] for appliance in model._household.appliances]
    usual = model.summary()["kwh a day"] + standby
    np.testing.assert_allclose(result.summary()["kwh"].iloc[:-1] / 14, usual, rtol=0.1)
    assert_adds_up(result)


def test_a_two_minute_model_loses_no_appliance_at_ten_minutes(model, fortnight):
    with pytest.warns(LBMWarning, match="every 600 s"):
        result = model.explain(every(10, fortnight["mains"].iloc[:4320]))
    assert (result.summary()["kwh"][SMALL] > 0.01).all()


def test_export_is_no_gap_even_to_a_model_that_has_not_learned_solar(model, morning):
    morning.iloc[10:13] = -40
    with pytest.warns(LBMWarning, match="negative at 3 steps") as caught:
        result = model.explain(morning)
    assert caught[0].filename == __file__
    assert result.unknown.notna().all()
    assert np.flatnonzero(result.solar).tolist() == [10, 11, 12]
    assert result.ownership["solar"] == 1
    assert_adds_up(result)


@pytest.mark.parametrize("minutes", [2, 30])
def test_the_shipped_model_finds_generation_that_was_used_at_home(pretrained, fortnight, minutes):
    consumed = every(minutes, fortnight["mains"])
    hours = consumed.index.hour + consumed.index.minute / 60
    clouds = np.random.default_rng(0).uniform(0.3, 1, 32)[consumed.index.day]
    solar = pd.Series(
        2500 * clouds * np.maximum(np.cos((hours - 12.5) / 11 * np.pi), 0) ** 1.5, consumed.index
    )
    result = pretrained.explain(consumed - solar)
    exported = (solar - consumed).clip(lower=0).sum()
    assert abs(result.solar.sum() - solar.sum()) < (solar.sum() - exported) / 2
    assert_adds_up(result)
    assert not pretrained.explain(consumed).solar.any()


def test_a_result_pickles_with_its_program_still_unsolved(morning):
    result = Model.pretrained().explain(morning, progress=lambda done, total: None)
    assert len(pickle.loads(pickle.dumps(result)).solves) == 1


def test_coarse_readings_cannot_adapt_a_model_and_say_why(pretrained, fortnight):
    with pytest.warns(LBMWarning, match="too coarse to show"):
        adapted = pretrained.adapt(every(30, fortnight["mains"]))
    pd.testing.assert_frame_equal(adapted.summary(), pretrained.summary())


def test_the_program_is_still_there_up_to_five_steps(pretrained, fortnight):
    mains = fortnight["mains"].iloc[:1440]
    assert [len(pretrained.explain(every(minutes, mains)).solves) for minutes in (5, 15)] == [1, 0]
    with pytest.warns(LBMWarning, match="Short runs"):
        relaxed = pretrained.explain(every(5, mains) + 500, decode="relaxed")
    np.testing.assert_allclose(relaxed.statistics["kwh"][:5], relaxed.daily["kwh"][:5], atol=0.01)


def test_the_total_of_a_load_that_may_be_absent_ranges_from_nothing(pretrained, fortnight):
    hourly = every(60, fortnight["mains"])
    unsure, told = (pretrained.explain(hourly, has=has) for has in ([], ["dish washer"]))
    assert 0.1 < unsure.ownership["dish washer"] < 0.9
    assert unsure.summary().loc["dish washer", "kwh_low"] == 0 < told.summary().loc["dish washer", "kwh_low"]


@pytest.mark.parametrize("minutes", [15, 30, 60])
def test_part_of_a_day_in_intervals_keeps_its_energy_and_lists_no_runs(pretrained, fortnight, minutes):
    watts = fortnight["mains"].loc[:"2024-10-22"]
    late = watts.loc["2024-10-21 13:00":"2024-10-21 23:59"]
    result = pretrained.explain(pd.concat([watts.drop(late.index), every(minutes, late)]).sort_index())
    assert result.mains.sum() * 2 == pytest.approx(watts.sum())
    assert set(result.runs["start"].dt.day) == {20, 22}


def test_daily_totals_before_the_half_hours_are_said_to_be_left_out(pretrained, fortnight):
    watts = fortnight["mains"].loc[:"2024-10-26"]
    days, halves = watts.loc[:"2024-10-24"].resample("1D").mean(), every(30, watts.loc["2024-10-25":])
    with pytest.warns(LBMWarning, match="only a reading every day. That time is left out"):
        pretrained.explain(pd.concat([days, halves]))


@pytest.mark.parametrize("minutes", [10, 30, 60])
def test_a_logger_that_repeats_a_slow_meter_gives_what_the_meter_does(pretrained, fortnight, minutes):
    slow = every(minutes, fortnight["mains"])
    repeated = pretrained.explain(slow.reindex(fortnight.index, method="ffill"))
    assert repeated.runs.empty
    np.testing.assert_allclose(
        repeated.summary()["kwh"], pretrained.explain(slow).summary()["kwh"], rtol=0.02, atol=0.05
    )


def test_a_lone_fridge_is_not_taken_for_a_slow_meter(pretrained):
    index = pd.date_range("2024-01-01", periods=1440, freq="1min")
    result = pretrained.explain(pd.Series(100.0 + 90 * (np.arange(1440) // 30 % 2), index))
    assert (result.runs["appliance"] == "fridge").sum() > 12


def test_a_model_of_half_hours_lists_no_kettle_runs_but_counts_their_minutes(fortnight):
    result = Model.fit([fortnight], sample_period=1800).explain(fortnight["mains"])
    assert "kettle" not in set(result.runs["appliance"]) and (result.runs["probability"] > 0.5).all()
    assert result.summary().loc["kettle", "minutes"] > 0
    washes = (fortnight["dish washer"].gt(10).rolling(60).max().diff() > 0).sum()
    assert result.summary().loc["dish washer", "cycles"] == pytest.approx(washes, rel=0.5)


def test_has_and_lacks_take_everyday_names(pretrained, fortnight):
    stated = {
        "has": ["storage heaters", "Hot water", "freezer"],
        "lacks": ["EV", "solar panel", "electric dryer"],
    }
    owned = pretrained.explain(every(60, fortnight["mains"].clip(lower=0)), **stated).ownership
    assert (owned[["heating", "water heater", "fridge"]] == 1).all()
    assert (owned[["electric vehicle", "solar", "tumble dryer"]] == 0).all()


@pytest.mark.parametrize(
    ("name", "load"), [("freezer", "fridge"), ("washer dryer", "washing machine"), ("heat pump", "heating")]
)
def test_lacking_one_kind_does_not_remove_the_whole_load(pretrained, fortnight, name, load):
    with pytest.raises(LBMError, match=f"{load!r} covers more than that"):
        pretrained.explain(every(60, fortnight["mains"]), lacks=[name])


@pytest.mark.parametrize("code", [-999, -9999])
def test_a_logger_s_fault_code_is_a_gap_and_not_sunshine(pretrained, fortnight, code):
    watts = every(30, fortnight["mains"])
    watts.iloc[100:108] = code
    with pytest.warns(LBMWarning, match=f"8 of the fault code {code}"):
        result = pretrained.explain(watts)
    assert result.mains.isna().sum() == 8 and not result.solar.any()


def test_export_that_happens_to_be_a_fault_code_is_kept(pretrained):
    watts = simulate_home(20, sample_period=1800, start="2023-06-01", whole_home=True)["mains"].round()
    watts.iloc[(watts + 999).abs().argmin()] = -999
    assert pretrained.explain(watts).mains.notna().all()


def test_months_of_zeros_before_moving_in_change_nothing_after(pretrained, fortnight):
    lived = every(30, fortnight["mains"])
    whole = lived.reindex(
        pd.date_range("2024-08-01", lived.index[-1].tz_localize(None), freq="30min", tz=lived.index.tz),
        fill_value=0,
    )
    result = pretrained.explain(whole)
    assert_adds_up(result)
    pd.testing.assert_frame_equal(result.summary(), pretrained.explain(lived).summary(), atol=1e-3)


@pytest.mark.parametrize("repeated", [False, True])
def test_training_leaves_out_the_days_that_are_too_coarse(fortnight, repeated):
    early, late = fortnight.loc[:"2024-10-28"], fortnight.loc["2024-10-29":]
    coarse = every(30, early).reindex(early.index, method="ffill") if repeated else every(30, early)
    with pytest.warns(LBMWarning, match="too coarse for steps of 120 s, so they are left out"):
        model = Model.fit([pd.concat([coarse, late])])
    kettle = model.explain(late["mains"]).power["kettle"]
    assert kettle.max() > 1500 and kettle.mean() == pytest.approx(late["kettle"].mean(), rel=0.4)


def years(*homes):
    """Hourly fortnights, each repeated for a year."""
    watts = np.concatenate([np.resize(home.to_numpy()[: 14 * 24], 365 * 24) for home in homes])
    return pd.Series(watts, pd.date_range("2021-01-01", periods=len(watts), freq="1h", tz="UTC"))


def test_each_year_of_a_long_record_has_its_own_small_appliances(pretrained, fortnight):
    busy = every(60, fortnight["mains"])
    quiet = every(60, fortnight["fridge"]) + 60
    alone, joined = pretrained.explain(years(busy)), pretrained.explain(years(quiet, busy))
    np.testing.assert_allclose(
        joined.power[SMALL].iloc[365 * 24 :].sum(), alone.power[SMALL].sum(), rtol=0.02
    )
    np.testing.assert_allclose(joined.ownership[SMALL], alone.ownership[SMALL], atol=0.02)


def test_one_day_of_fine_readings_hardly_changes_the_ranges_of_a_year(pretrained, fortnight):
    hourly, day = years(every(60, fortnight["mains"])), every(2, fortnight["mains"]).iloc[:720]
    day.index = pd.date_range("2022-01-01", periods=720, freq="2min", tz="UTC")
    before, after = (pretrained.explain(mains).summary() for mains in (hourly, pd.concat([hourly, day])))
    np.testing.assert_allclose(after["kwh_high"][SMALL], before["kwh_high"][SMALL], rtol=0.03)
