"""Timestamps, time zones and clock changes."""

import pandas as pd
import pytest

from nilmtk_lbm import LBMError

TIMES = {
    "iso": "%Y-%m-%dT%H:%M:%S",
    "iso in utc": "%Y-%m-%dT%H:%M:%S.000Z",
    "iso with an offset": lambda t: t.tz_convert("Asia/Kolkata").isoformat(),
    "offset without a colon": lambda t: t.tz_convert("America/New_York").strftime("%Y-%m-%d %H:%M:%S %z"),
    "zone's letters": lambda t: t.tz_convert("Europe/Paris").strftime("%Y-%m-%d %H:%M %Z"),
    "year first with slashes": "%Y/%m/%d %H:%M",
    "day first": "%d/%m/%Y %H:%M:%S",
    "day first with dots": "%d.%m.%Y %H:%M",
    "two-digit year": "%d/%m/%y %H:%M",
    "month first": "%m/%d/%Y %H:%M",
    "month first unpadded": lambda t: f"{t.month}/{t.day}/{t.year} {t.hour % 12 or 12}:{t:%M:%S}\u202f{t:%p}",
    "month's name": "%d %b %Y %H:%M",
    "month's name first": '"%B %d, %Y %I:%M %p"',
    "javascript": "%a %b %d %Y %H:%M:%S GMT+0000 (Greenwich Mean Time)",
    "ctime": "%a %b %d %H:%M:%S %Y",
    "compact": "%Y%m%dT%H%M%S",
    "digits only": "%Y%m%d%H%M%S",
    "midnight without a time": lambda t: t.strftime("%d/%m/%Y %H:%M").removesuffix(" 00:00"),
    "midnight as 24:00": lambda t: t.strftime("%Y-%m-%d %H:%M").replace("14 00:00", "13 24:00"),
    "unix seconds": lambda t: int(t.timestamp()),
    "unix seconds with a fraction": lambda t: t.timestamp(),
    "unix milliseconds": lambda t: int(t.timestamp()) * 1000,
    "unix nanoseconds": lambda t: int(t.timestamp()) * 10**9,
    "spreadsheet days": lambda t: round(t.timestamp() / 86400 + 25569, 8),
}


@pytest.mark.parametrize("form", TIMES)
def test_time_form(sample, form):
    home = sample.home()
    sample.check(sample.read(sample.text(home, time=TIMES[form])), home)


@pytest.mark.parametrize(
    ("header", "time"),
    [
        ("Date,Time,Power", "%d/%m/%Y,%H:%M:%S"),
        ("Time,Date,Power", "%I:%M %p,%Y-%m-%d"),
        ("date,time,W", "%Y%m%d,%H:%M"),
        ("", "%Y-%m-%d,%H:%M"),
        ("Exported,End,Start,W", lambda t: f"2024-02-01 09:30,{t + pd.Timedelta('1min')},{t}"),
    ],
)
def test_several_time_columns(sample, header, time):
    home = sample.home()
    sample.check(sample.read(sample.text(home, header, time)), home)


def test_time_column_can_be_named(sample):
    home = sample.home()
    text = sample.text(home, "logged,measured,W", lambda t: f"{t + pd.Timedelta('7s')},{t}")
    sample.check(sample.read(text, time_column="measured"), home)


def test_fractions_of_a_second(sample):
    home = sample.home(freq="1250ms")
    sample.check(sample.read(sample.text(home, time="%Y-%m-%d %H:%M:%S.%f")), home)


@pytest.mark.parametrize(("time", "order"), [("%d/%m/%Y %H:%M", "dmy"), ("%m/%d/%Y %H:%M", "mdy")])
def test_date_order(sample, time, order):
    two_days, one_day = sample.home("2024-03-04 22:00"), sample.home("2024-03-04 10:00")
    meter = sample.read(sample.text(two_days, time=time))
    sample.check(meter, two_days)
    assert sample.noted(meter, "the days follow one another")
    with pytest.raises(LBMError, match="line 2.*--date-order dmy or --date-order mdy"):
        sample.read(sample.text(one_day, time=time))
    sample.check(sample.read(sample.text(one_day, time=time), date_order=order), one_day)


def test_dates_that_contradict_the_order_are_refused(sample):
    text = sample.text(sample.home(), time="%d/%m/%Y %H:%M")
    with pytest.raises(LBMError, match="'13/01/2024 22:00'.*Check --date-order"):
        sample.read(text, date_order="mdy")
    with pytest.raises(LBMError, match="in one order"):
        sample.read(text.replace("14/01", "01/14"))


def test_rows_without_a_time_are_counted_or_refused(sample):
    home = sample.home()
    text = sample.text(home)
    meter = sample.read(text.replace("2024-01-13 22:05:00", "2024-01-13 22:65:00"))
    sample.check(meter, home.drop(home.index[5]))
    assert sample.noted(meter, "line 7 is '2024-01-13 22:65:00'")
    with pytest.raises(LBMError, match="line 122 .* 120 rows"):
        sample.read(text.replace("2024-01-14", "the next day"))


CHANGES = [
    ("Europe/London", "2024-03-30 22:00"),
    ("Europe/London", "2024-10-26 22:00"),
    ("Europe/Berlin", "2024-03-30 22:00"),
    ("Europe/Berlin", "2024-10-26 22:00"),
    ("America/New_York", "2024-11-02 22:00"),
    ("Australia/Sydney", "2024-04-06 22:00"),
]


@pytest.mark.parametrize(("zone", "start"), CHANGES)
@pytest.mark.parametrize("named", [True, False])
@pytest.mark.parametrize("order", [1, -1])
def test_local_times_across_a_clock_change(sample, zone, start, named, order):
    home = sample.home(start, 240, "2min", zone)
    meter = sample.read(sample.text(home[::order]), timezone=zone if named else None)
    sample.check(meter, home)
    assert meter.timezone == str(meter.watts.index.tz) == zone
    assert len(meter.gaps) == 0
    assert sample.noted(meter, "clock changes fit") != named


def test_both_clock_changes_in_one_file(sample):
    home = pd.concat([sample.home(start, 240, "2min", "Europe/London") for _, start in CHANGES[:2]])
    sample.check(sample.read(sample.text(home, time="%d/%m/%Y %H:%M")), home)


def test_repeated_hour_sorted_by_the_clock(sample):
    home = sample.home("2024-10-26 22:00", 240, "2min", "Europe/London")
    meter = sample.read(sample.text(home.iloc[home.index.tz_localize(None).argsort(kind="stable")]))
    sample.check(meter, home)
    assert sample.noted(meter, "each time twice")


def test_repeated_hour_of_shuffled_rows_is_left_out(sample):
    home = sample.home("2024-10-26 22:00", 240, "2min", "Europe/London")
    meter = sample.read(sample.text(home.sample(frac=1, random_state=0)), timezone="Europe/London")
    sample.check(meter, home[home.index.hour != 1])
    assert sample.warned(meter, "is left out")


def test_utc_times_given_as_local_are_caught(sample):
    spring, autumn = (sample.home(start, 240, "2min") for _, start in CHANGES[:2])
    with pytest.raises(LBMError, match="2024-03-31 01:00:00.*--file-timezone UTC"):
        sample.read(sample.text(spring), timezone="Europe/London")
    assert sample.warned(sample.read(sample.text(autumn), timezone="Europe/London"), "--file-timezone UTC")
    meter = sample.read(sample.text(spring), timezone="europe/london", file_timezone="UTC")
    sample.check(meter, spring)
    assert meter.timezone == "Europe/London"


@pytest.mark.parametrize(("_", "start"), CHANGES[:2])
def test_times_without_a_zone_or_a_change_stand_as_written(sample, _, start):
    home = sample.home(start, 240, "2min")
    meter = sample.read(sample.text(pd.concat([home, home])))
    sample.check(meter, home)
    assert sample.noted(meter, "stand as written")


@pytest.mark.parametrize(
    ("zone", "start"), [*CHANGES, ("Asia/Tokyo", "2024-06-01"), ("Asia/Beirut", "2022-03-26 22:00")]
)
def test_offsets_give_local_days(sample, zone, start):
    home = sample.home(start, 240, "2min", zone)
    meter = sample.read(sample.text(home, time=pd.Timestamp.isoformat))
    sample.check(meter, home)
    assert list(meter.watts.index.tz_localize(None)) == list(home.index.tz_localize(None))


@pytest.mark.parametrize("form", ["iso in utc", "unix seconds"])
def test_utc_times_give_utc_days_unless_told(sample, form):
    home = sample.home("2024-06-01 22:00")
    text = sample.text(home, time=TIMES[form])
    assert sample.noted(sample.read(text), "UTC days")
    meter = sample.read(text, timezone="Europe/London")
    sample.check(meter, home)
    assert meter.watts.index[0].hour == 23


@pytest.mark.parametrize(
    "header", ["Time (Europe/Paris),W", "Time zone: Europe/Paris\ntime,W", "Time UTC+2,W"]
)
def test_zone_stated_in_the_file(sample, header):
    home = sample.home("2024-06-01", tz="Europe/Paris")
    sample.check(sample.read(sample.text(home, header)), home)


def test_offsets_on_some_rows_only(sample):
    home = sample.home("2024-06-01", tz="Europe/Paris")
    text = sample.text(home, time=pd.Timestamp.isoformat).replace("+02:00", "", 9)
    with pytest.raises(LBMError, match="line 2.*--timezone"):
        sample.read(text)
    sample.check(sample.read(text, timezone="Europe/Paris"), home)


def test_different_readings_at_one_time(sample):
    home = sample.home()
    meter = sample.read(sample.text(pd.concat([home, home[5:7] + 100])))
    sample.check(meter, home + [50 * (row in (5, 6)) for row in range(len(home))])
    assert sample.noted(meter, "2 times with different readings")
    with pytest.raises(LBMError, match="several meters"):
        sample.read(sample.text(pd.concat([home, home + 100])))


def test_seconds_dropped_by_a_spreadsheet(sample):
    home = sample.home(freq="10s")
    sample.check(sample.read(sample.text(home, time="%d/%m/%Y %H:%M")), home.resample("1min").mean())
    with pytest.raises(LBMError, match="with the seconds"):
        sample.read(sample.text(home / 360, "time,Wh", "%d/%m/%Y %H:%M"))
