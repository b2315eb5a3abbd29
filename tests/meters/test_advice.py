"""A flag that a refusal or a warning suggests is taken from its text, and must give the right readings."""

import numpy as np
import pandas as pd
import pytest

from nilmtk_lbm import LBMError


def wide(columns):
    return pd.DataFrame(columns).to_csv(index_label="time")


def legs_in_bare_kilowatts(sample):
    home = sample.home()
    return wide({"Mains_A": home * 4e-4, "Mains_B": home * 6e-4}), {}, home


def bare_registers(sample):
    net = sample.solar_home(freq="5min")
    drawn, returned = (900 + (s * net).clip(0).cumsum().shift(fill_value=0) / 12_000 for s in (1, -1))
    return wide({"import": drawn, "export": returned, "export T2": 0 * drawn}), {}, net[:-1]


def bare_energy(sample):
    home = sample.home(freq="30min")
    return wide({"energy": home / 2000}), {}, home


def bare_tariffs(sample):
    home = sample.home(freq="30min")
    day = home.index.hour >= 7
    return wide({"Day": home * day / 2000, "Night": home * ~day / 2000}), {}, home


def wrong_unit(sample):
    return wide({"Power (kW)": sample.home()}), {}, sample.home()


def two_meters_with_export(sample):
    net, columns = sample.solar_home(), {}
    for number in (1, 2):
        columns[f"Active energy Wh ({number})"] = (net * number).clip(0) / 4
        columns[f"Returned energy Wh ({number})"] = (-net * number).clip(0) / 4
    return wide(columns), {}, net


def two_long_meters(sample):
    net = sample.solar_home()
    rows = {(n, name): (s * n * net).clip(0) for n in (1, 2) for name, s in (("A+", 1), ("A-", -1))}
    return pd.concat(rows, names=["meter id", "register", "time"]).rename("W").to_csv(), {}, net


def export_left_out(sample):
    net = sample.solar_home()
    return wide({"Import (W)": net.clip(0), "Export (W)": (-net).clip(0)}), {"column": "import"}, net


def rows_on_change(sample):
    home = sample.home(periods=1000)
    kept = np.random.default_rng(0).random(1000) < 0.7
    kept[[0, -1]] = True
    home += np.arange(1000) / 100
    return wide({"W": home[kept]}), {}, home.where(kept).ffill()


def utc_in_spring(sample):
    home = sample.home("2024-03-30 22:00", freq="2min")
    return sample.text(home), {"timezone": "Europe/London"}, home


def utc_in_autumn(sample):
    home = sample.home("2024-10-26 22:00", freq="2min")
    return sample.text(home), {"timezone": "Europe/London"}, home


def winter_time_all_year(sample):
    home = sample.home("2024-03-09 22:00", freq="2min", tz="Etc/GMT+6")
    return sample.text(home), {"timezone": "America/Chicago"}, home


def one_day(sample):
    home = sample.home("2024-03-04 10:00")
    return sample.text(home, time="%m/%d/%Y %H:%M"), {}, home


def thousands(sample):
    home = sample.home().round() + 1000
    return sample.text(home, "time;mains", number="{:,.0f}".format, separator=";"), {}, home


# Each case, and how many flags are offered: more than one only where the file cannot tell.
CASES = {
    legs_in_bare_kilowatts: 1,
    bare_registers: 1,
    bare_energy: 1,
    bare_tariffs: 2,
    wrong_unit: 1,
    two_meters_with_export: 2,
    two_long_meters: 2,
    export_left_out: 1,
    rows_on_change: 1,
    utc_in_spring: 2,
    utc_in_autumn: 1,
    winter_time_all_year: 2,
    one_day: 2,
    thousands: 2,
}


def is_right(meter, truth):
    found = meter.watts.dropna()
    return (
        list(found.index) == list(truth.index) and np.allclose(found, truth, atol=1e-3) and not meter.warnings
    )


@pytest.mark.parametrize("case", CASES)
def test_advice_works(sample, case):
    text, options, truth = case(sample)
    try:
        message = " ".join(sample.read(text, **options).warnings)
    except LBMError as error:
        message = str(error)
    offers = sample.advice(message)
    assert len(offers) == CASES[case], message
    right = 0
    for offer in offers:
        try:
            right += is_right(sample.read(text, **options | offer), truth)
        except LBMError:
            assert case is thousands, "only a wrong guess of the decimal mark may be refused in its turn"
    assert right >= 1, message


def test_a_mean_that_is_offered_is_the_one_that_results(sample):
    text, _, home = legs_in_bare_kilowatts(sample)
    with pytest.raises(LBMError, match=rf"--unit kW \(a mean of about {home.mean():.0f} W\)"):
        sample.read(text)
