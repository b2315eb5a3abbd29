"""Power, energy and registers, and the choice of column."""

import numpy as np
import pandas as pd
import pytest

from nilmtk_lbm import LBMError, read_home

MINUTE = pd.Timedelta("1min")


@pytest.mark.parametrize(
    ("name", "per_watt", "unit"),
    [
        ("Power (W)", 1, "W"),
        ("watts", 1, "W"),
        ("Power [kW]", 1e-3, "kW"),
        ("powerKW", 1e-3, "kW"),
        ("MAINS_KW", 1e-3, "kW"),
        ("Power (K W)", 1e-3, "kW"),
        ("Demand kWh/h", 1e-3, "kW"),
        ("Leistung in Kilowatt", 1e-3, "kW"),
        ("energy_wh", 1 / 60, "Wh"),
        ("Consumption (kWh)", 1 / 60_000, "kWh"),
    ],
)
def test_unit_from_the_header(sample, name, per_watt, unit):
    home = sample.home()
    meter = sample.read(sample.text(home * per_watt, f"time,{name}"))
    sample.check(meter, home)
    assert meter.unit == unit
    assert not sample.noted(meter, "assumed")


@pytest.mark.parametrize(
    ("header", "suffix", "options"),
    [
        ("time,value", "", {"unit": "kw"}),
        ("time,Power (W)", "", {"unit": "kW"}),
        ("time,value", " kW", {}),
        ("time,value,unit", ",kW", {}),
        ("Unit: kW\ntime,value", "", {}),
    ],
)
def test_unit_from_elsewhere(sample, header, suffix, options):
    home = sample.home()
    sample.check(
        sample.read(sample.text(home / 1000, header, number=lambda v: f"{v}{suffix}"), **options), home
    )


def test_watts_are_assumed_aloud(sample):
    assert sample.noted(sample.read(sample.text(sample.home())), "watts are assumed")


@pytest.mark.parametrize(
    ("name", "scale", "message"),
    [
        ("mains", 1e-3, "too little for a home. Give --unit kW "),
        ("Power (W)", 1e-3, "too little for a home. Give --unit kW "),
        ("Power (kW)", 1, "too much for a home. Give --unit W "),
        ("mains", 1e3, "too much for a home"),
        ("energy", 1, "may be energy"),
        ("Power (mW)", 1, "say which with --unit"),
        ("voltage", 1, "none looks like power"),
        ("mains", 0, "is zero"),
        ("mains", -1, "is negative"),
    ],
)
def test_sizes_and_names_that_make_no_sense(sample, name, scale, message):
    with pytest.raises(LBMError, match=message):
        sample.read(sample.text(sample.home() * scale, f"time,{name}"))


def test_energy_before_a_gap_is_not_spread_over_it(sample):
    home = sample.home()
    home = home.drop(home.index[[50, 52, *range(100, 130)]])
    meter = sample.read(sample.text(home / 60, "time,Wh"))
    sample.check(meter, home)
    assert list(meter.gaps.length) == [MINUTE, MINUTE, 30 * MINUTE]


def test_energy_where_the_rate_changes(sample):
    slow, fast = sample.home("2024-01-13 17:00", 30, "10min"), sample.home()
    meter = sample.read(sample.text(pd.concat([slow / 6, fast / 60]), "time,Wh"))
    sample.check(meter, pd.concat([slow, fast]))


@pytest.mark.parametrize(("header", "options"), [("Interval end,Wh", {}), ("time,Wh", {"stamps": "end"})])
def test_energy_stamped_at_the_end(sample, header, options):
    home = sample.home()
    sample.check(sample.read(sample.text(home.shift(freq=MINUTE) / 60, header), **options), home)


def register(home, start=8_765_000.0):
    """Watt-hours at the start of each minute, and at the end of the last."""
    index = home.index.append(home.index[-1:] + MINUTE)
    return pd.Series(start + np.concatenate([[0], np.cumsum(home / 60)]), index)


@pytest.mark.parametrize(("name", "scale", "start"), [("kWh", 1e-3, 8e6), ("Wh", 1, 8e6), ("kWh", 1e-3, 0)])
def test_register(sample, name, scale, start):
    home = sample.home()
    meter = sample.read(sample.text(register(home, start) * scale, f"time,Reading ({name})"))
    sample.check(meter, home, 1e-4)
    assert meter.quantity == "cumulative register"


@pytest.mark.parametrize(
    ("fault", "unobserved"),
    [
        ("reset", [99]),
        ("new meter", [99]),
        ("dip", [99, 100]),
        ("zeros", range(99, 105)),
        ("gap", range(99, 130)),
    ],
)
def test_register_faults_become_gaps(sample, fault, unobserved):
    home = sample.home()
    counts = register(home)
    if fault in ("reset", "new meter"):
        counts.iloc[100:] += 5e6 if fault == "new meter" else -counts.iloc[100]
    elif fault == "dip":
        counts.iloc[100] -= 20
    else:
        counts.iloc[100 : unobserved[-1] + 1] = 0 if fault == "zeros" else np.nan
    meter = sample.read(sample.text(counts, "time,Wh"))
    sample.check(meter, home.drop(home.index[list(unobserved)]), 1e-4)


def test_register_without_a_unit_is_not_taken_for_watts(sample):
    home = sample.home()
    text = sample.text(register(home, 900_000) / 1000)
    with pytest.raises(LBMError, match=r"keeps rising.*Give --unit kWh \(a mean of about \d+ W\)\."):
        sample.read(text)
    sample.check(sample.read(text, unit="kWh"), home, 1e-4)


def test_cumulative_can_be_denied(sample):
    home = sample.home().sort_values(ignore_index=True).set_axis(sample.home().index)
    sample.check(sample.read(sample.text(home / 60, "time,Wh"), cumulative=False), home)


def test_negative_readings_are_kept_and_absurd_ones_dropped(sample):
    home = sample.home()
    home.iloc[20:23], home.iloc[60] = -350, 65535
    meter = sample.read(sample.text(home))
    sample.check(meter, home.drop(home.index[60]))
    assert sample.noted(meter, "1 reading over 60,000 W")


def test_coarse_readings_keep_their_step(sample):
    home = sample.home(freq="30min")
    meter = sample.read(sample.text(home / 2000, "time,kWh"))
    sample.check(meter, home)
    assert meter.step == 30 * MINUTE


def test_slow_consumption_without_a_unit_is_not_taken_for_watts(sample):
    with pytest.raises(LBMError, match="may be energy.*--unit Wh"):
        sample.read(sample.text(sample.home(freq="5min") / 12, "time,consumption"))


def wide(sample, columns, home):
    frame = pd.DataFrame({name: home * scale for name, scale in columns.items()})
    return sample.write(frame.to_csv(index_label="time")).read_text()


@pytest.mark.parametrize(
    "columns",
    [
        {"kettle": 0.5, "Mains": 1},
        {"kettle_power": 0.5, "mains_power": 1},
        {"Total (W)": 1, "Kettle (W)": 0.5},
        {"Voltage": 0.5, "Current (A)": 0.004, "Power": 1, "Power factor": 0.001, "Cost": 0.1},
        {"Apparent power (VA)": 1.1, "Active power (W)": 1, "Reactive power": 0.3},
        {"Export (kW)": 0.0001, "Import (kW)": 0.0011},
        {"Energy (Wh)": 3, "Power (W)": 1},
        {"Gas (kWh)": 0.001, "Electricity (kWh)": 1 / 60_000},
        {"Power L1": 0.2, "Power L2": 0.3, "Power L3": 0.5},
        {"Power L1": 0.1, "Power L2": 0.1, "Power sum": 1},
    ],
)
def test_the_mains_is_found_by_name(sample, columns):
    home = sample.home()
    sample.check(sample.read(wide(sample, columns, home)), home)


@pytest.mark.parametrize("column", [["up", "down (kW)"], ("UP", "down"), "up+down", "up,down"])
def test_columns_are_summed(sample, column):
    home = sample.home()
    text = wide(sample, {"up": 0.25, "down (kW)": 0.00075, "shed": 3}, home)
    sample.check(sample.read(text, column=column), home)


def test_a_sum_is_unobserved_where_a_phase_is(sample):
    home = sample.home()
    frame = pd.DataFrame({"L1": home / 2, "L2": home.drop(home.index[9]) / 2})
    sample.check(sample.read(frame.to_csv()), home.drop(home.index[9]))


def test_doubt_about_the_column_asks_for_the_flag(sample):
    text = wide(sample, {"heat pump power": 1, "flat energy (Wh)": 1}, sample.home())
    with pytest.raises(LBMError, match="'heat pump power', 'flat energy .Wh.'.*--column"):
        sample.read(text)
    with pytest.raises(LBMError, match="Did you mean 'heat pump power'"):
        sample.read(text, column="heatpump power")
    with pytest.raises(LBMError, match="Several readings"):
        sample.read(text.replace("heat pump power,flat energy (Wh)", "mains,mains"))


def test_long_table_of_several_meters(sample):
    home = sample.home()
    text = pd.concat({101: home * 2, 102: home}, names=["meter_id", "time"]).rename("watts").to_csv()
    with pytest.raises(LBMError, match="'101', '102'.*--column"):
        sample.read(text)
    sample.check(sample.read(text, column="102"), home)


def test_home_with_submeters(sample):
    home = sample.home()
    columns = {
        "Aggregate (kW)": 1e-3,
        "Dehumidifier (W)": 0.1,
        "voltage": 1,
        "second fridge": 0.2,
        "oven": np.nan,
    }
    frame = read_home(sample.write(wide(sample, columns, home)), timezone="Europe/London")
    assert list(frame) == ["mains", "Dehumidifier", "second fridge"]
    for name, share in zip(frame, (1, 0.1, 0.2), strict=True):
        sample.check(frame[name], home * share)
    assert str(frame.index.tz) == "Europe/London"
    assert "Left out, as empty: 'oven'." in frame.attrs["notes"]


def test_home_of_registers(sample):
    home = sample.home()
    kettle = 2400.0 * (home > 2000) * (np.arange(len(home)) < 10)
    frame = pd.DataFrame({"mains": register(home), "kettle": register(kettle, 100)})
    found = read_home(sample.write(frame.to_csv()), unit="Wh")
    sample.check(found["mains"], home, 1e-4)
    sample.check(found["kettle"], kettle, 1e-4)


@pytest.mark.parametrize("columns", [{"mains (kW)": 1e-3, "kettle": 1e-3}, {"fridge": 1e-4, "kettle": 1e-3}])
def test_appliances_in_unmarked_kilowatts_are_refused(sample, columns):
    with pytest.raises(LBMError, match="--unit"):
        read_home(sample.write(wide(sample, columns, sample.home())))
