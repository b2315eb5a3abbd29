"""Which end of its interval a time marks, steps that change, and readings that are too coarse."""

import numpy as np
import pandas as pd
import pytest

from nilmtk_lbm import LBMError

HOUR = pd.Timedelta("1h")
DAYS = {"summer": "2024-06-13", "spring": "2024-03-30", "autumn": "2024-10-26"}
ZONE = "Europe/Madrid"


def elapsed(start, step):
    return (start - start.normalize() + step) / HOUR


def old_clock(start, step):
    minutes = start.hour * 60 + start.minute + step.seconds // 60
    return f"{minutes // 60:02}:{minutes % 60:02}"


ENDS = {
    "to 24:00": ("Fecha;Hora", lambda t, step: f"{t:%Y/%m/%d};{old_clock(t, step)}"),
    "to 24:00 in one cell": ("Data", lambda t, step: f"{t:%Y-%m-%d} {old_clock(t, step)}"),
    "to 00:00 of the same date": ("Data;Hora", lambda t, step: f"{t:%Y/%m/%d};{t + step:%H:%M}"),
    "to the next midnight": ("Messzeitpunkt", lambda t, step: f"{t + step:%d.%m.%Y %H:%M}"),
    "in UTC": ("timestamp", lambda t, step: f"{(t + step).tz_convert('UTC'):%FT%TZ}"),
    "named": ("Read Date and End Time", lambda t, step: f"{t + step:%d-%m-%Y %H:%M}"),
    "last minute": ("Date;End time", lambda t, step: f"{t:%F};{t + step - HOUR / 60:%H:%M}"),
    "numbered": ("Date;Period", lambda t, step: f"{t:%d/%m/%Y};{elapsed(t, step) * (HOUR / step):.0f}"),
    "by hours since midnight": (
        "Date;Time",
        lambda t, step: f"{t:%F};{int(elapsed(t, step)):02}:{elapsed(t, step) % 1 * 60:02.0f}",
    ),
}


@pytest.mark.parametrize("form", ENDS)
@pytest.mark.parametrize("season", DAYS)
@pytest.mark.parametrize("step", [HOUR, HOUR / 4])
def test_end_stamps_are_recognised(sample, form, season, step):
    home = sample.solar_home(DAYS[season], 3, step, ZONE)
    header, stamp = ENDS[form]
    text = sample.text(home * (step / HOUR), f"{header};Wh", lambda t: stamp(t, step), separator=";")
    meter = sample.read(text, timezone=ZONE)
    sample.check(meter, home)
    assert sample.noted(meter, "the end of its interval") and not meter.warnings


@pytest.mark.parametrize("header", ["time,Wh", "Start,Wh"])
def test_a_name_or_the_flag_overrules_the_pattern(sample, header):
    home = sample.solar_home(freq="1h").shift(freq=HOUR)
    options = {"stamps": "start"} if "time" in header else {}
    sample.check(sample.read(sample.text(home, header), **options), home)


@pytest.mark.parametrize("time", ["%F,%H", "%F,%I %p", "%F,%H:00 - %H:59", "x,%d/%m/%Y %H:00-%H:59"])
def test_hours_from_zero_and_ranges_start_their_intervals(sample, time):
    home = sample.solar_home(freq="1h")
    sample.check(sample.read(sample.text(home, "Date,Hour,Wh", time)), home)


def test_numbered_hours_above_a_line_of_totals(sample):
    home = sample.solar_home(freq="1h")
    text = sample.text(home, "Fecha,Hora,Wh", lambda t: f"{t:%F},{t.hour + 1}")
    sample.check(sample.read(f"{text}Total,600,9000\n"), home)


def test_linky_needs_no_whole_days(sample):
    home = sample.home("2024-01-13 09:00", 30, "30min", "Europe/Paris")
    text = sample.text(
        home.shift(1, "30min"),
        "Grandeur;Unite\nEnergie;W\nHorodate;Valeur",
        pd.Timestamp.isoformat,
        separator=";",
    )
    meter = sample.read(text)
    sample.check(meter, home)
    assert not sample.noted(meter, "assumed")


@pytest.mark.parametrize("name", ["REVISION_DATE", "Last modified", "Stand"])
@pytest.mark.parametrize("first", [True, False])
def test_a_revision_date_is_not_the_time(sample, name, first):
    home = sample.solar_home()
    index = home.index.tz_localize(None)
    columns = {name: index.normalize() + pd.Timedelta("31h"), "Date": index.date, "Clock": index.time}
    if name != "Stand":  # each row revised at a moment of its own
        columns[name] += pd.to_timedelta(np.arange(len(index)), "s")
    frame = pd.DataFrame(columns if first else dict(reversed(columns.items()))).assign(Wh=home.values / 4)
    sample.check(sample.read(frame.to_csv(index=False)), home)


@pytest.mark.parametrize("blank", ["", "0"])
def test_rows_that_pad_the_skipped_hour_are_dropped(sample, blank):
    home = sample.solar_home(DAYS["spring"], tz=ZONE)
    padding = "".join(f"2024-03-31 02:{minute:02}:00,{blank}\n" for minute in range(0, 60, 15))
    text = sample.text(home / 4, "time,Wh").replace("2024-03-31 03:00", padding + "2024-03-31 03:00")
    sample.check(sample.read(text, timezone=ZONE), home)


@pytest.mark.parametrize("parts", [(30, 40, 15, 100), (30, 100, 15, 40), (10, 90, 60, 5), (60, 4, 5, 200)])
@pytest.mark.parametrize("form", ["power", "energy", "power at the end", "energy at the end", "register"])
def test_a_step_that_changes_makes_no_gaps(sample, parts, form):
    minutes = np.repeat(parts[::2], parts[1::2])
    edges = pd.Timestamp("2024-01-13", tz="UTC") + pd.to_timedelta(np.append(0, minutes.cumsum()), "min")
    home = sample.home(periods=len(minutes)).set_axis(edges[:-1])
    written, header = (home, "W") if "power" in form else (home * minutes / 60, "Wh")
    if form == "register":
        written = pd.Series(np.append(0, written.cumsum()) + 1e6, edges)
    written = written.set_axis(edges[1:]) if "end" in form else written
    meter = sample.read(sample.text(written, f"{'end' if 'end' in form else 'start'},{header}"))
    sample.check(meter, home, 1e-4)
    assert (len(meter.gaps), meter.warnings, meter.watts.hasnans) == (0, (), False)
    assert meter.span == (edges[0], edges[-1])


def test_a_row_missing_from_the_finer_part_is_a_gap(sample):
    slow, fast = sample.home("2024-01-11 20:00", 100, "30min"), sample.home(periods=40, freq="15min")
    fast = fast.drop(fast.index[20])
    meter = sample.read(sample.text(pd.concat([slow / 2, fast / 4]), "time,Wh"))
    sample.check(meter, pd.concat([slow, fast]))
    assert list(meter.gaps.length) == [HOUR / 4]


@pytest.mark.parametrize(("tick", "minutes"), [(100, 60), (50, 30), (10, 15)])
@pytest.mark.parametrize("form", ["register", "amounts", "on change"])
def test_coarse_ticks_are_averaged(sample, tick, minutes, form):
    home = sample.home("2024-01-13", 1441, tz="Asia/Kolkata")
    counts = 5e6 + home.cumsum().shift(fill_value=0) / 60 // tick * tick
    written = {"amounts": counts.diff().shift(-1)[:-1], "on change": counts.drop_duplicates()}.get(
        form, counts
    )
    text = sample.text(written / 1000, "time,kWh")
    meter = sample.read(text, timezone="Asia/Kolkata", on_change=form == "on change")
    truth = home[:-1].resample(f"{minutes}min").mean()
    slack = tick + 45 * (form == "on change")  # a minute's use may be spread back to the last row
    sample.check(meter.watts[: len(truth) - 1], truth[:-1], 1.01 * slack * 60 / minutes)
    assert sample.kwh(meter) == pytest.approx(home[:-1].sum() / 60_000, rel=0.01)
    assert sample.warned(meter, f"counts {tick} Wh at a time, so it is averaged over {minutes} minutes")


@pytest.mark.parametrize("freq", ["5s", "1min", "5min", "15min"])
def test_coarse_registers_of_import_and_export(sample, freq):
    net = sample.solar_home(days=1, freq=freq)
    hours = pd.Timedelta(freq) / HOUR
    counts = {
        n: (6543 + (s * net).clip(0).cumsum() * hours / 1000).round(1) for n, s in (("in", 1), ("out", -1))
    }
    meter = sample.read(pd.DataFrame(counts).shift(freq=freq).to_csv(), unit="kWh")
    sample.check(meter.watts[1:], net.resample("1h").mean()[1:], 200)
    assert sample.warned(meter, "averaged over 60 minutes")


@pytest.mark.parametrize(("freq", "decimals"), [("1min", 3), ("15min", 2), ("1h", 1)])
def test_fine_enough_ticks_are_left_alone(sample, freq, decimals):
    home = sample.home(freq=freq)
    meter = sample.read(sample.text((home * (pd.Timedelta(freq) / HOUR) / 1000).round(decimals), "time,kWh"))
    assert (meter.step, meter.warnings) == (pd.Timedelta(freq), ())


@pytest.mark.parametrize(("freq", "count"), [("1D", 60), ("1D", 6), ("MS", 12), ("MS", 5)])
@pytest.mark.parametrize("is_register", [False, True])
def test_daily_and_monthly_readings_are_not_misread(sample, freq, count, is_register):
    edges = pd.date_range("2024-03-01", periods=count + 1, freq=freq, tz=ZONE)
    home = pd.Series(np.random.default_rng(0).uniform(300, 500, count), edges[:-1])
    kwh = home * (edges[1:] - edges[:-1]).total_seconds().to_numpy() / 3.6e6
    written = pd.Series(np.append(0, kwh.cumsum()) + 2345, edges) if is_register else kwh
    meter = sample.read(sample.text(written, "date,kWh", "%Y-%m-%d"), timezone=ZONE)
    sample.check(meter.watts[:-1], home[:-1], 1e-3)  # the last month's length is not known
    assert sample.warned(meter, "Download readings for every hour or less")


def test_months_are_not_taken_for_days(sample):
    bills = pd.Series([310.5, 280, 300, 250, 240], pd.date_range("2024-01-01", periods=5, freq="MS"))
    with pytest.raises(LBMError, match="--date-order"):
        sample.read(sample.text(bills, "date,kWh", "%d/%m/%Y"))
    with pytest.raises(LBMError, match="monthly totals, download"):
        sample.read(sample.text(bills, "month,kWh", "%b %Y"))


@pytest.mark.parametrize("freq", ["30min", "1h"])
def test_a_register_of_whole_kwh_is_spread_between_its_counts(sample, freq):
    index = pd.date_range("2024-01-13", "2024-01-20", freq=freq, tz="UTC")
    hours = np.arange(len(index)) * (pd.Timedelta(freq) / HOUR)
    meter = sample.read(sample.text(pd.Series(5000 + 0.23 * hours // 1, index), "time,kWh"))
    assert meter.watts.iloc[6:-6].between(190, 290).all()
    assert sample.kwh(meter) == pytest.approx(38)
    assert sample.warned(meter, "each count is spread over the time since the one before")
