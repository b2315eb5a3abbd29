"""Exports in the forms that their makers write."""

import numpy as np
import pandas as pd
import pytest

from nilmtk_lbm import LBMError, read_home, read_meter


def unix(moment):
    return int(moment.timestamp())


def history(**entities):
    """Home Assistant's history download: one entity after another, each in order of time."""
    lines = ["entity_id,state,last_changed"]
    for name, states in entities.items():
        lines += [f"sensor.{name},{state},{t:%Y-%m-%dT%H:%M:%S.%f}"[:-3] + "Z" for t, state in states.items()]
    return "\n".join(lines) + "\n"


def changes(watts):
    return watts[watts != watts.shift()]


def by_second(sample):
    """An hour whose power holds for irregular lengths of time."""
    seconds = sample.home(periods=3600, freq="1s")
    kept = np.random.default_rng(1).random(3600) < 0.08
    kept[[0, -1]] = True
    return seconds.where(kept).ffill()


def test_home_assistant_rows_are_weighted_by_time(sample):
    truth = by_second(sample)
    meter = sample.read(history(house_power=changes(truth)))
    sample.check(meter.watts.resample("2min").mean(), truth.resample("2min").mean(), 1e-3)
    assert meter.watts.index.to_series().diff().nunique() == 1
    assert len(meter.gaps) == 0


def test_home_assistant_unavailable_is_a_gap(sample):
    home = sample.home()
    states = home.astype(object).drop(home.index[51:60])
    states.iloc[[0, 50]] = "unknown", "unavailable"
    meter = sample.read(history(house_power=states))
    sample.check(meter, home.drop(home.index[[0, *range(50, 60)]]))
    assert [(gap.left, gap.right) for gap in meter.gaps] == [(home.index[50], home.index[60])]


def test_home_assistant_silence_of_a_day_is_a_gap(sample):
    home = pd.concat([sample.home(), sample.home("2024-01-15 22:00")])
    sample.check(sample.read(history(house_power=home)), home)


def test_home_assistant_entities(sample):
    home = sample.home()
    door = home.map(lambda watts: "on" if watts > 1000 else "off")
    assert sample.read(history(door=door, plug_voltage=home, plug_power=home)).columns == (
        "sensor.plug_power",
    )
    text = history(flat_power=home, garage_power=home * 2)
    with pytest.raises(LBMError, match="'sensor.flat_power', 'sensor.garage_power'.*--column"):
        sample.read(text)
    sample.check(sample.read(text, column="sensor.flat_power"), home)
    sample.check(sample.read(text, column="garage_power"), home * 2)


def test_home_assistant_phases_change_at_their_own_times(sample):
    one, other = by_second(sample), sample.home(periods=60)
    meter = sample.read(history(power_l1=changes(one), power_l2=other))
    sample.check(meter, one.resample("1min").mean() + other, 1e-3)


def test_home_assistant_energy_sensor(sample):
    home = sample.home()
    text = history(house_energy=1234 + home.cumsum().shift(fill_value=0) / 60_000)
    with pytest.raises(LBMError, match="--unit kWh"):
        sample.read(text)
    sample.check(sample.read(text, unit="kWh"), home[:-1], 1e-3)


def test_home_assistant_hourly_statistics_keep_their_own_step(sample):
    hourly, recent = sample.home("2024-01-10", 94, "1h"), sample.home("2024-01-13 22:01")
    text = history(house_power=pd.concat([hourly, recent]))
    meter = sample.read(text)
    sample.check(meter.watts.drop(pd.Timestamp("2024-01-13 22:00Z")), pd.concat([hourly, recent]))
    assert sample.noted(meter, "only hourly statistics") and len(meter.gaps) == 0
    sample.check(read_home(sample.write(text))["mains"], recent)
    assert sample.read(history(house_power=hourly)).step == pd.Timedelta("1h")


def test_home_assistant_statistics_of_a_register_end_their_hours(sample):
    hourly, recent = sample.home("2024-01-10", 94, "1h"), sample.home("2024-01-13 22:00")
    counts = 50 + hourly.cumsum() / 1000
    later = counts.iloc[-1] + recent.cumsum().shift(freq="1min") / 60_000
    meter = sample.read(history(house_energy=pd.concat([counts, later])), unit="kWh")
    sample.check(meter, pd.concat([hourly[1:], recent]), 1e-3)


def test_home_assistant_registers_that_rest_for_hours(sample):
    net = sample.home("2024-06-13", 2880).round(-1)
    net[(net.index.hour >= 8) & (net.index.hour < 17)] *= -1
    drawn, returned = (changes(70 + (s * net).clip(0).cumsum().shift(fill_value=0) / 60_000) for s in (1, -1))
    meter = sample.read(history(p1_meter_energy_import=drawn, p1_meter_energy_export=returned), unit="kWh")
    assert sample.kwh(meter) == pytest.approx(net.sum() / 60_000, rel=0.01)
    assert len(meter.gaps) == 0


def test_home_assistant_home(sample):
    home = sample.home()
    kettle = 2400.0 * (home > 2000)
    states = pd.concat([changes(kettle), kettle[-1:]])
    frame = read_home(sample.write(history(house_power=home, kettle=states)))
    sample.check(frame["mains"], home)
    sample.check(frame["sensor.kettle"], kettle)


def test_any_log_on_change_can_be_held(sample):
    truth = by_second(sample)
    text = sample.text(changes(truth))
    sample.check(
        sample.read(text, on_change=True).watts.resample("2min").mean(), truth.resample("2min").mean(), 1e-3
    )


@pytest.mark.parametrize("time", [unix, "%d/%m/%Y %H:%M:%S", pd.Timestamp.isoformat])
def test_emoncms_feed(sample, time):
    home = sample.home(freq="10s")
    home.iloc[30:45] = np.nan
    sample.check(sample.read(sample.text(home, "", time, lambda v: f"{v:.2f}".replace("nan", "null"))), home)


def test_emoncms_graph_with_several_feeds(sample):
    home = sample.home(freq="10s")
    header = '"Unix timestamp", "emontx:solar", "emontx:use"'
    sample.check(sample.read(sample.text(home, header, unix, lambda v: f"null, {v}", ", ")), home)
    text = sample.text(home, "", unix, lambda v: f"{v / 2}, {v}", ", ")
    with pytest.raises(LBMError, match="'column 2', 'column 3'"):
        sample.read(text)
    sample.check(sample.read(text, column="3"), home)


def test_shelly_em(sample):
    home = sample.home("2024-06-13 22:00", freq="10min")
    home.iloc[7] = -600
    header = "Date/time UTC,Active energy Wh (1),Returned energy Wh (1),Min V,Max V"
    text = sample.text(
        home, header, "%Y-%m-%d %H:%M", lambda v: f"{max(v, 0) / 6:.2f},{max(-v, 0) / 6:.2f},232.0,233.5"
    )
    meter = sample.read(text, timezone="Europe/Rome")
    sample.check(meter, home, 0.031)


@pytest.mark.parametrize("phases", [[""], ["a_", "b_", "c_"]])
def test_shelly_pro(sample, phases):
    home = sample.home()
    share = home / len(phases)
    parts = {
        "total_act_energy": share / 60,
        "total_act_ret_energy": 0,
        "max_act_power": share * 2,
        "avg_voltage": 231,
    }
    frame = pd.DataFrame({phase + name: part for phase in phases for name, part in parts.items()})
    sample.check(sample.read(frame.set_axis(home.index.map(unix)).to_csv(index_label="timestamp")), home)


def test_ukdale_channel(sample):
    home = sample.home(freq="6s").round()
    sample.check(read_meter(sample.write(sample.text(home, "", unix, int, " "), "channel_1.dat")), home)


def test_ukdale_mains(sample):
    home = sample.home("2013-03-17 19:12:43.1", freq="1s")
    text = sample.text(
        home, "", lambda t: f"{t.timestamp():.1f}", lambda v: f"{v:.2f} {v * 1.2:.2f} 240.15", " "
    )
    sample.check(read_meter(sample.write(text, "mains.dat")), home)


def test_refit_clean(sample):
    home = sample.home("2014-06-13 22:00", freq="8s", tz="Europe/London").round()
    plugs = [f"Appliance{number}" for number in range(1, 10)]
    header = ",".join(["Time,Unix,Aggregate", *plugs, "Issues"])
    path = sample.write(
        sample.text(home, header, lambda t: f"{t:%F %T},{unix(t)}", lambda v: f"{v:.0f},74" + ",0" * 9)
    )
    sample.check(read_meter(path), home)
    assert list(read_home(path)) == ["mains", *plugs]


def test_refit_raw(sample):
    home = sample.home("2014-06-13 22:00", freq="8s").round()
    repeated = pd.concat([home, home[::5]]).sort_index()
    sample.check(sample.read(sample.text(repeated, "", unix, lambda v: f"{v:.0f},74,NaN" + ",0" * 7)), home)


@pytest.mark.parametrize("name", ["ukdale/house3", "refit/house3_1day"])
def test_real_homes_match_pandas(shared, name):
    path = shared / "data" / f"{name}.csv.gz"
    expected = pd.read_csv(path, index_col=0, parse_dates=True).astype(float)
    expected.index = expected.index.as_unit("ns")
    pd.testing.assert_frame_equal(read_home(path), expected)
    pd.testing.assert_series_equal(read_meter(path).watts.dropna(), expected["mains"].dropna())


def test_real_home_without_mains(shared):
    path = shared / "data" / "ukdale" / "house1_nomains.csv.gz"
    assert list(read_home(path))[:2] == ["kettle", "fridge freezer"]
    with pytest.raises(LBMError, match="--column"):
        read_meter(path)
