"""Green Button XML, NEM12, and tables whose times run across the top."""

import gzip

import numpy as np
import pandas as pd
import pytest

from nilmtk_lbm import LBMError, limits


def entry(content, **links):
    tags = [f'<link rel="{name.rstrip("_")}" href="{address}"/>' for name, address in links.items()]
    return f"<entry>{''.join(tags)}<content>{content}</content></entry>"


def reading_type(direction=1, uom=72, exponent=0):
    fields = {"flowDirection": direction, "powerOfTenMultiplier": exponent, "uom": uom}
    return f"<e:ReadingType>{''.join(f'<e:{k}>{v}</e:{k}>' for k, v in fields.items())}</e:ReadingType>"


def block(values, seconds=900):
    readings = (
        f"<e:IntervalReading><e:cost>7</e:cost><e:timePeriod><e:duration>{seconds}</e:duration>"
        f"<e:start>{time.timestamp():.0f}</e:start></e:timePeriod><e:value>{value}</e:value></e:IntervalReading>"
        for time, value in values.items()
    )
    return (
        f"<e:IntervalBlock><e:interval><e:start>5</e:start></e:interval>{''.join(readings)}</e:IntervalBlock>"
    )


def feed(*entries):
    spaces = 'xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi"'
    return f'<?xml version="1.0"?>\n<feed {spaces}>{"".join(entries)}</feed>'


def test_green_button_follows_its_links(sample):
    net = sample.solar_home("2024-11-02", tz="America/Chicago")
    series = {
        1: (reading_type(1, exponent=-3), block(net.clip(0) * 250)),
        2: (reading_type(19), block((-net).clip(0) / 4)),
        3: (reading_type(1, uom=169), block(net.abs())),
        4: (reading_type(1), block(net.clip(0).resample("1D").sum() / 4, 86_400)),
    }
    entries = [entry(series[n][0], self=f"/ReadingType/{n}") for n in (3, 2, 4, 1)]
    for number, (_, readings) in series.items():
        own = f"/UsagePoint/8/MeterReading/{number}"
        links = {"self": own, "related": f"{own}/IntervalBlock", "related_": f"/ReadingType/{number}"}
        entries += [entry("<e:MeterReading/>", **links), entry(readings, self=f"{own}/IntervalBlock/1")]
    summary = entry("<e:UsageSummary><e:uom>38</e:uom><e:value>9</e:value></e:UsageSummary>")
    sample.check(sample.read(feed(*entries, summary), timezone="America/Chicago"), net)


@pytest.mark.parametrize("order", [1, -1])
@pytest.mark.parametrize(
    "save", [str.encode, lambda t: t.encode("utf-16"), lambda t: gzip.compress(t.encode())]
)
def test_green_button_without_links(sample, order, save):
    net = sample.solar_home()
    parts = [reading_type(1), block(net.clip(0) / 4), reading_type(19), block((-net).clip(0) / 4)]
    sample.check(sample.read(save(feed(*map(entry, parts[::order])))), net)


@pytest.mark.parametrize("entity", ['"0"', 'SYSTEM "zero.txt"'])
def test_xml_entities_are_never_expanded(sample, entity):
    sample.write("0", "zero.txt")
    text = feed(entry(reading_type()), entry(block(sample.solar_home().astype(str) + "&more;")))
    with pytest.raises(LBMError, match="document type"):
        sample.read(text.replace("\n", f"<!DOCTYPE feed [<!ENTITY more {entity}>]>"))


def test_xml_that_cannot_be_used(sample, monkeypatch):
    good = feed(entry(reading_type()), entry(block(sample.solar_home())))
    for text, cause in [
        (good[:-500], "damaged or cut short"),
        (good.replace(">72<", ">169<"), "no Green Button readings of electricity"),
        ("<!DOCTYPE html><html>Please sign in</html>", "web page"),
        (feed("<a>" * 100), "nested"),
    ]:
        with pytest.raises(LBMError, match=cause):
            sample.read(text)
    for limit, cause in [
        ("MAX_ROWS", "rows"),
        ("MAX_XML_BYTES", "limit for XML"),
        ("MAX_XML_ENTRIES", "entries"),
    ]:
        with monkeypatch.context() as patch, pytest.raises(LBMError, match=cause):
            patch.setattr(limits, limit, 2)
            sample.read(good)


def nem12(minutes, unit, **streams):
    lines = ["100,NEM12,202410080900,MDP,RETAILER"]
    for suffix, values in streams.items():
        lines.append(
            f"200,6100000001,E1E2B1Q1,1,{suffix},N1,77,{'kVArh' if suffix == 'Q1' else unit},{minutes},"
        )
        for date, day in values.groupby(values.index.strftime("%Y%m%d")):
            lines.append(f"300,{date},{','.join(map(str, day))},A,,,20241008030000,")
    return [*lines, "900"]


@pytest.mark.parametrize(("minutes", "unit", "scale"), [(30, "KWH", 1 / 2000), (15, "Wh", 1 / 4)])
@pytest.mark.parametrize("form", ["whole", "no first record", "padded by a spreadsheet", "semicolons"])
def test_nem12(sample, minutes, unit, scale, form):
    net = sample.solar_home("2024-10-05", freq=f"{minutes}min", tz="Etc/GMT-10")  # Sydney's clocks change
    drawn, returned = net.clip(0) * scale, (-net).clip(0) * scale
    lines = nem12(minutes, unit, B1=returned, E1=drawn * 0.75, Q1=drawn, E2=drawn / 4)
    lines = lines[1:] if form == "no first record" else lines
    lines = [line + "," * (110 - line.count(",")) * form.startswith("padded") for line in lines]
    if form == "semicolons":
        lines = ["sep=;", *(line.replace(",", "; ").replace(".", ",") for line in lines)]
    sample.check(sample.read("\r\n".join(lines), timezone="Australia/Sydney"), net)


def test_nem12_revised_and_absent_readings(sample):
    home = sample.solar_home(freq="30min", tz="Etc/GMT-10").abs()
    lines = nem12(30, "Wh", E1=home)[:-1] + nem12(30, "Wh", E1=home / 2)[1:-1]
    lines += ["400,1,44,A,,", "400,45,46,N,,", "400,47,48,A,,", "900"]
    sample.check(sample.read("\n".join(lines)), home.drop(home.index[[92, 93]]))
    with pytest.raises(LBMError, match="Line 3 is not a whole record"):
        sample.read("\n".join(lines)[:200])
    with pytest.raises(LBMError, match="Ask your retailer"):
        sample.read("100,NEM13,202410080900,MDP,RETAILER\n250,6100000001,11,1\n900\n")


@pytest.mark.parametrize(("days", "how"), [(2, {}), (100, {"sep": ";", "decimal": ","})])
def test_home_assistant_energy(sample, days, how):
    net = sample.solar_home(days=days, freq="1h")
    drawn = net.clip(0) / 1000
    rows = {
        ("sensor.water", "water_consumption", "L"): drawn * np.nan,
        ("sensor.gas", "gas_consumption", "m³"): drawn,
        ("sensor.zaehler_ht", "grid_consumption", "kWh"): drawn * 0.75,
        ("sensor.zaehler_ht_cost", "grid_consumption_cost", "EUR"): drawn * 0.3,
        ("sensor.other", "grid_consumption", "kWh"): drawn / 4,
        ("sensor.zaehler_2", "grid_return", "kWh"): (-net).clip(0) / 1000,
        ("sensor.roof", "solar_production", "kWh"): drawn,
        ("sensor.house_fan", "device_consumption", "kWh"): drawn / 2,
        ("", "calculated_total_consumption", "kWh"): drawn * 2,
    }
    frame = pd.DataFrame(rows).set_axis(net.index.strftime("%FT%T.000Z")).T
    text = frame.to_csv(index_label=["entity_id", "type", "unit"], **how)
    sample.check(sample.read(text), net)
    sample.check(sample.read(text, column="sensor.house_fan"), drawn * 500)


def clock(minutes):
    return f"{minutes // 60:02}:{minutes % 60:02}"


SLOTS = {
    "starts": lambda slot: clock(30 * slot),
    "ends": lambda slot: clock(30 * slot + 30),
    "ends at 00:00": lambda slot: clock((30 * slot + 30) % 1440),
    "ranges": lambda slot: f"{clock(30 * slot)}-{clock((30 * slot + 30) % 1440)}",
    "numbers": lambda slot: f"HH{slot + 1:02}",
}


@pytest.mark.parametrize("form", SLOTS)
def test_a_row_for_each_day(sample, form):
    net = sample.solar_home(days=3, freq="30min")
    lines = ["Readings in kWh", ",".join(["Meter", "Date", "Flow", *map(SLOTS[form], range(48)), "Total"])]
    for name, flow in {"Import": net.clip(0), "Export": (-net).clip(0)}.items():
        for date, day in (flow / 2000).groupby(flow.index.strftime("%d/%m/%Y")):
            lines.append(",".join(map(str, ["K0451", date, name, *day, np.sum(day)])))
    lines.append("Total,," + ",9.5" * 49)
    sample.check(sample.read("\n".join(lines)), net)


def test_a_row_for_each_day_with_its_date_last(sample):
    home = sample.solar_home(freq="1h")
    days = pd.DataFrame(home.to_numpy().reshape(2, 24), columns=[f"{hour}:00 (Wh)" for hour in range(24)])
    sample.check(sample.read(days.assign(Wh=9, Date=["2024-06-13", "2024-06-14"]).to_csv(index=False)), home)
