import pandas as pd
import pytest

from nilmtk_lbm import simulate_home


def test_the_whole_home_is_the_same_home_with_more_in_it():
    plain, whole = simulate_home(3, seed=4), simulate_home(3, seed=4, whole_home=True)
    assert list(plain) == ["mains", "kettle", "fridge", "washing machine", "dish washer", "microwave"]
    pd.testing.assert_frame_equal(whole[plain.columns[1:]], plain.iloc[:, 1:])
    added = whole[["heating", "water heater", "electric vehicle", "tumble dryer"]].sum(axis=1)
    assert (whole["mains"] + whole["solar"] - added).to_numpy() == pytest.approx(plain["mains"].to_numpy())


@pytest.mark.parametrize("start", ["2023-01-01", "2023-07-01"])
def test_heating_and_sunshine_follow_the_year_and_the_sun(start):
    home = simulate_home(365, sample_period=3600, start=start, whole_home=True).tz_convert("UTC")
    months, hours = home.groupby(home.index.month).mean(), home.groupby(home.index.hour).mean()
    assert months.loc[1, "heating"] > 10 * months.loc[7, "heating"]
    assert months.loc[6, "solar"] > 3 * months.loc[12, "solar"] > 0
    assert hours["solar"] @ (hours.index + 0.5) / hours["solar"].sum() == pytest.approx(12, abs=0.2)
