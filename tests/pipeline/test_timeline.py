"""Readings at any rate, in any zone, become the model's steps. pandas' own resampling is the reference."""

from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

from nilmtk_lbm import LBMError, LBMWarning, simulate_home, timeline


def days_of(readings, period=120):
    stamps = timeline.stamps_of(readings.index)
    grid = timeline.Grid.covering(stamps, readings.index.tz, period)
    return grid, grid.days(stamps, timeline.watts_of(readings))


def steps_of(readings, period=120):
    grid, days = days_of(readings, period)
    return pd.Series(np.concatenate(days), grid.index)


def readings_at(seconds, zone=None):
    index = pd.Timestamp("2024-01-01", tz=zone) + pd.to_timedelta(seconds, unit="s")
    return pd.Series(np.random.default_rng(0).uniform(0, 3000, len(index)), index)


@pytest.mark.parametrize("spacing", [1, 6, 7.3, 60, 120])
@pytest.mark.parametrize("zone", [None, "Asia/Kolkata"])
def test_fine_readings_are_averaged(spacing, zone):
    readings = readings_at(np.arange(0, 2 * 86400, spacing), zone)
    expected, found = readings.resample("120s").mean(), steps_of(readings)
    assert found.index.tolist() == expected.index.tolist()
    np.testing.assert_allclose(found, expected)


def test_shuffled_and_repeated_rows_change_nothing():
    readings = readings_at(np.arange(0, 2 * 86400, 50))
    muddled = pd.concat([readings, readings]).sample(frac=1, random_state=0)
    pd.testing.assert_series_equal(steps_of(muddled), steps_of(readings))


def test_jitter_leaves_no_holes():
    seconds = np.arange(0, 86400, 120) + np.random.default_rng(0).uniform(-5, 5, 720)
    readings = readings_at(np.maximum(seconds, 0))
    assert readings.resample("120s").mean().isna().sum() > 100
    assert steps_of(readings).iloc[:-1].notna().all()


@pytest.mark.parametrize("spacing", [240, 600])
def test_a_coarse_reading_holds_until_the_next(spacing):
    readings = readings_at(np.arange(0, 86400, spacing))
    np.testing.assert_allclose(steps_of(readings), np.repeat(readings, spacing // 120))


@pytest.mark.parametrize("missing", [np.nan, np.inf, -np.inf, -5.0, 1e300, "row"])
def test_a_gap_stays_a_gap(missing):
    readings, lost = readings_at(np.arange(0, 86400, 120)), [7, *range(100, 130), 719]
    if missing == "row":
        readings = readings.drop(readings.index[lost])
    else:
        readings.iloc[lost] = missing
    assert np.flatnonzero(steps_of(readings).isna()).tolist() == lost


@pytest.mark.parametrize("kind", [str, ZoneInfo])
@pytest.mark.parametrize(
    ("zone", "eve", "hours"),
    [
        ("Europe/London", "2024-03-30", 23),
        ("Europe/London", "2024-10-26", 25),
        ("Europe/Dublin", "2024-10-26", 25),
        ("Australia/Lord_Howe", "2023-09-30", 23.5),
        ("America/Sao_Paulo", "2017-10-14", 23),  # from 00:00 to 01:00
        ("America/Sao_Paulo", "2018-02-16", 25),  # from 00:00 to 23:00
        ("America/Havana", "2023-11-04", 25),  # from 01:00 to 00:00
        ("Asia/Kathmandu", "1985-12-31", 23.75),  # from 00:00 to 00:15
        ("Pacific/Apia", "2011-12-29", 24),  # 30 December never came
    ],
)
def test_days_are_local_whenever_the_clocks_change(zone, eve, hours, kind):
    first = pd.Timestamp(eve, tz=zone).tz_convert("UTC")
    index = pd.date_range(first, periods=int(60 * (48 + hours)), freq="60s").tz_convert(kind(zone))
    readings = pd.Series(np.arange(len(index), dtype=float), index)
    expected = readings.groupby(index.tz_localize(None).normalize())
    for skipped in (0, 1):
        grid, days = days_of(readings.iloc[1440 * skipped :], 60)
        assert [len(day) / 60 for day in days] == [24, hours, 24][skipped:]
        assert grid.dates.tolist() == list(expected.groups)[skipped:]
        assert [day.sum() for day in days] == expected.sum().tolist()[skipped:]


def test_steps_start_again_at_each_midnight():
    index = steps_of(readings_at(np.arange(0, 2 * 86400, 60)), 700).index
    assert (len(index), index[124]) == (248, pd.Timestamp("2024-01-02"))


@pytest.mark.parametrize(
    "form",
    [
        *(lambda s, unit=unit: s.set_axis(s.index.as_unit(unit)) for unit in ("s", "ms", "us", "ns")),
        *(
            lambda s, dtype=dtype: s.astype(dtype)
            for dtype in ("int16", "float32", "Int64", "Float64", object)
        ),
        lambda s: s.to_frame("anything"),
        lambda s: pd.DataFrame({"kettle": 0.0, "mains": s}),
        lambda s: pd.DataFrame({("power", "reactive"): 1.0, ("power", "active"): s}),
        lambda s: s.tz_localize(None),
        lambda s: s.iloc[::-1],
    ],
)
def test_every_form_of_the_same_readings_gives_the_same_answer(model, morning, form):
    mains = morning.round().iloc[:60]
    np.testing.assert_array_equal(model.explain(form(mains)).power, model.explain(mains).power)


def test_empty_rows_between_coarse_readings_change_nothing(pretrained, unseen):
    kept = unseen["mains"].iloc[:720:15]
    padded = kept.reindex(unseen.index[:720])
    pd.testing.assert_frame_equal(pretrained.explain(padded).power, pretrained.explain(kept).power)


def test_kilowatts_are_noticed(model, unseen):
    with pytest.warns(LBMWarning, match="kilowatts"):
        model.explain(unseen["mains"].iloc[:720] / 1000)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda s: s.to_numpy(), "must be a pandas Series"),
        (lambda s: s.reset_index(drop=True), "needs a DatetimeIndex"),
        (lambda s: s.set_axis(s.index.astype(str)), "needs a DatetimeIndex"),
        (lambda s: s.set_axis(s.index.where(s > s.min())), "no time"),
        (lambda s: s.astype(str) + " W", "must hold numbers"),
        (lambda s: s.index.to_series(), "must hold numbers"),
        (lambda s: pd.DataFrame({"a": s, "b": s}), "Pass the one column"),
        (lambda s: s.set_axis((np.arange(len(s)) * 120 + 10**12).astype("M8[s]")), "33658-.*1700 to 2250"),
    ],
)
def test_unusable_mains_is_explained(model, morning, spoil, message):
    with pytest.raises(LBMError, match=message):
        model.explain(spoil(morning))


def test_the_simulator_is_seeded_and_averages_exactly():
    fine, coarse = (simulate_home(2, seed=4, sample_period=period) for period in (20, 120))
    pd.testing.assert_frame_equal(simulate_home(2, seed=4), coarse)
    assert not simulate_home(2, seed=5).equals(coarse)
    np.testing.assert_allclose(fine.resample("120s").mean().iloc[:, 1:], coarse.iloc[:, 1:], atol=0.002)
    assert (coarse.iloc[:, 1:].sum(axis=1) < coarse["mains"]).all()


def test_the_simulator_starts_on_a_day_with_no_midnight():
    assert len(simulate_home(1, start="2017-10-15", timezone="America/Sao_Paulo")) == 23 * 30


@pytest.mark.parametrize("bad", [{"days": 0}, {"seed": -1}, {"start": "soon"}, {"timezone": "Mars/Olympus"}])
def test_the_simulator_explains_bad_options(bad):
    with pytest.raises(LBMError, match=str(*bad.values())):
        simulate_home(**bad)
