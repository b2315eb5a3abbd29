"""Import and export are netted, and tariffs and phases summed, however they are named and laid out."""

from itertools import product

import numpy as np
import pandas as pd
import pytest

from nilmtk_lbm import LBMError, read_home

KWH = 1 / 4000  # in a quarter of an hour, for each watt

DIRECTIONS = [
    ("Import (kWh)", "Export (kWh)"),
    ("kWh delivered", "kWh received"),
    ("Consumption (kWh)", "Surplus Generation (kWh)"),
    ("Bezug [kWh]", "Einspeisung [kWh]"),
    ("AT0011 - Verbrauch [kWh]", "AT0012 - Einspeisung [kWh]"),
    ("Levering kWh", "Teruglevering kWh"),
    ("Soutirage (kWh)", "Injection (kWh)"),
    ("Consumo_kWh", "Energia_vertida_kWh"),
    ("Consumo registado (kWh)", "Injeção registada (kWh)"),
    ("Energia prelevata (kWh)", "Energia immessa (kWh)"),
    ("AE_kWh", "AS_kWh"),
    ("Offtake kWh", "Injection kWh"),
    ("In (kWh)", "Out (kWh)"),
    ("E1 (kWh)", "B1 (kWh)"),
    ("Pobór [kWh]", "Oddanie [kWh]"),
    ("1-0:1.8.0 (kWh)", "1-0:2.8.0 (kWh)"),
    ("1-1:1.29.0 kWh", "1-1:2.29.0 kWh"),
    ("A+ (kWh)", "A- (kWh)"),
    ("Energy from grid (kWh)", "Energy to grid (kWh)"),
    ("gridImportKwh", "gridFeedInKwh"),
    ("energy_in_kwh_total", "energy_out_kwh_total"),
    ("Active Import Interval (kWh)", "Active Export Interval (kWh)"),
]


def flows(net):
    """What is drawn and what is returned. Some intervals have both."""
    return net.clip(0) + 8 * (net.index.minute == 0), (-net).clip(0) + 8 * (net.index.minute == 0)


def wide(columns):
    return pd.DataFrame(columns).to_csv(index_label="time")


def long(rows, **more):
    frame = pd.concat(rows, names=["kind", "time"]).dropna().rename("value").reset_index()
    return frame.assign(**more)


def register(watts, start=4321.0):
    index = watts.index.append(watts.index[-1:] + watts.index.freq)
    return pd.Series(start + np.append(0, np.cumsum(watts * KWH)), index)


def by_day(watts):
    return (watts.index.hour >= 7) & (watts.index.hour < 22)


@pytest.mark.parametrize(
    ("names", "layout"),
    [
        *product(DIRECTIONS, ["columns", "blocks"]),
        *product(DIRECTIONS[:3], ["export first", "turns", "registers"]),
    ],
)
def test_export_is_netted(sample, names, layout):
    net = sample.solar_home()
    parts = dict(zip(names, (flow * KWH for flow in flows(net)), strict=True))
    text = {
        "columns": lambda: wide(parts),
        "export first": lambda: wide(dict(reversed(parts.items()))),
        "blocks": lambda: long(parts).to_csv(index=False),
        "turns": lambda: long(parts).sort_values("time", ascending=False).to_csv(index=False),
        "registers": lambda: wide({name: register(flow / KWH) for name, flow in parts.items()}),
    }[layout]()
    meter = sample.read(text)
    sample.check(meter, net, 1e-3)
    assert (meter.exported, meter.warnings) == (names[1:], ())
    assert meter.describe()[0] == f"Column: {names[0]} - {names[1]}"


@pytest.mark.parametrize("form", ["negative", "blank at night", "one or the other", "new panels"])
@pytest.mark.parametrize("save", [wide, lambda parts: long(parts).to_csv(index=False)])
def test_ways_to_write_export(sample, form, save):
    net = sample.solar_home(days=30)  # the export's rows come after the first few thousand
    if form == "new panels":
        net[:2500] = net[:2500].abs()
    drawn, returned = net.clip(0), (-net).clip(0)
    returned = -returned if form == "negative" else returned.where(net < 0)
    drawn = drawn.where(net >= 0) if form == "one or the other" else drawn
    sample.check(sample.read(save({"Import kWh": drawn * KWH, "Export kWh": returned * KWH})), net)


def test_gap_in_either_direction_is_not_taken_for_zero(sample):
    net = sample.solar_home()
    drawn, returned = net.clip(0), (-net).clip(0)
    drawn.iloc[5], returned.iloc[50] = np.nan, np.nan
    sample.check(
        sample.read(wide({"Import (W)": drawn, "Export (W)": returned})), net.drop(net.index[[5, 50]])
    )


TARIFFS = [
    ("Import T1 kWh", "Import T2 kWh", "Export T1 kWh", "Export T2 kWh"),
    ("Afname Dag kWh", "Afname Nacht kWh", "Injectie Dag kWh", "Injectie Nacht kWh"),
    ("Bezug HT (kWh)", "Bezug NT (kWh)", "Einspeisung HT (kWh)", "Einspeisung NT (kWh)"),
    ("1.8.1 [kWh]", "1.8.2 [kWh]", "2.8.1 [kWh]", "2.8.2 [kWh]"),
    ("delivered_1_kwh", "delivered_2_kwh", "returned_1_kwh", "returned_2_kwh"),
    ("levering_normaal kWh", "levering_laag kWh", "teruglevering_normaal kWh", "teruglevering_laag kWh"),
    ("Day rate (kWh)", "Night rate (kWh)"),
    ("Peak usage (kWh)", "Off-peak usage (kWh)"),
    ("Heures pleines (kWh)", "Heures creuses (kWh)"),
    ("HCHP kWh", "HCHC kWh"),
    ("Tariff 1 (kWh)", "Tariff 2 (kWh)"),
    ("Consumption (kWh)", "Controlled load (kWh)"),
]


@pytest.mark.parametrize("names", TARIFFS)
@pytest.mark.parametrize("layout", ["zeros", "blanks", "rows", "registers"])
def test_tariffs_are_summed(sample, names, layout):
    net = sample.solar_home() if len(names) == 4 else sample.solar_home().abs()
    day = by_day(net)
    parts = [flow.where(when) for flow in (net.clip(0), (-net).clip(0)) for when in (day, ~day)]
    parts = dict(zip(names, parts, strict=False))
    text = {
        "zeros": lambda: wide({name: part.fillna(0) * KWH for name, part in parts.items()}),
        "blanks": lambda: wide({name: part * KWH for name, part in parts.items()}),
        "rows": lambda: long({name: part * KWH for name, part in parts.items()}).to_csv(index=False),
        "registers": lambda: wide({name: register(part.fillna(0)) for name, part in parts.items()}),
    }[layout]()
    meter = sample.read(text)
    sample.check(meter, net, 1e-3)
    assert (len(meter.gaps), meter.warnings) == (0, ())


@pytest.mark.parametrize(
    "shares",
    [
        {"Vue-Mains_A (kWatts)": 4e-4, "Vue-Mains_B (kWatts)": 6e-4, "Vue-Oven (kWatts)": 1e-4},
        {"mains_1": 0.4, "mains_2": 0.6, "fridge": 0.1},
        {"Leg 1 (W)": 0.4, "Leg 2 (W)": 0.6},
        {"Grid L1 (W)": 0.2, "Grid L2 (W)": 0.3, "Grid L3 (W)": 0.5, "Heat pump L1 (W)": 0.1},
        {"Vermogen fase 1": 0.2, "Vermogen fase 2": 0.3, "Vermogen fase 3": 0.5},
        {"Import (W)": 1, "Import T1 (W)": 0.5, "Import T2 (W)": 0.5},
        {"Import (kWh)": KWH, "L1 max W": 2, "L2 max W": 2, "L3 max W": 2},
        {"Peak (kW)": 0.002, "Usage (kWh)": KWH},
        {"Max demand (kW)": 0.002, "value": 1},
        {"Spare (W)": np.nan, "Flat (W)": 1},
        {"Grid (kW)": 1e-3, "Home (kW)": 2e-3, "Solar (kW)": 1e-3, "Powerwall (kW)": 1e-4},
    ],
)
def test_legs_are_summed_and_the_rest_is_passed_over(sample, shares):
    home = sample.home(freq="15min")
    sample.check(sample.read(wide({name: home * share for name, share in shares.items()})), home)


@pytest.mark.parametrize("name", ["EAN-code", "MPRN", "Meter Serial Number", "Zählernummer", "Anlage"])
def test_meter_numbers_are_never_offered(sample, name):
    home = sample.home()
    sample.check(sample.read(wide({name: 10_305_914_213, "Volume": home})), home)


@pytest.mark.parametrize("name", ["Active energy Wh ({})", "phase_{}_import_wh", "Bezug L{} (Wh)"])
def test_phases_are_netted_against_one_another(sample, name):
    net, columns = sample.solar_home(), {}
    back = name.replace("Active", "Returned").replace("import", "export").replace("Bezug", "Einspeisung")
    for phase, watts in zip(
        "123" if "L" in name else "ABC", (net - 500, net * 0 + 300, net * 0 + 200), strict=True
    ):
        columns |= {name.format(phase): watts.clip(0) / 4, back.format(phase): (-watts).clip(0) / 4}
    sample.check(sample.read(wide(columns)), net)


def test_the_grid_goes_before_the_homes_own_use(sample):
    net = sample.solar_home()
    made, (drawn, returned) = 1500 * by_day(net), flows(net)
    columns = {"Produced (W)": made, "Consumed (W)": net + made, "Exported to Grid (W)": returned}
    assert sample.read(wide(columns)).columns == ("Consumed (W)",)  # with no import, export must stay out
    text = wide(columns | {"Imported from Grid (W)": drawn})
    sample.check(sample.read(text), net)
    meter = sample.read(text, column="consumed")
    sample.check(meter, net + made)
    assert not meter.warnings


def test_power_goes_before_registers_unless_it_misses_the_export(sample):
    net = sample.solar_home()
    registers = {"Import (kWh)": register(net.clip(0)), "Export (kWh)": register((-net).clip(0))}
    assert sample.read(wide(registers | {"Power (W)": net})).columns == ("Power (W)",)
    sample.check(sample.read(wide(registers | {"Power (W)": net.clip(0)})), net, 1e-3)


def test_generation_is_export_where_nothing_is_drawn_beside_it(sample):
    net = sample.solar_home()
    meter = sample.read(wide({"Consumption (W)": net.clip(0), "Generation (W)": (-net).clip(0)}))
    sample.check(meter, net)
    assert sample.warned(meter, "taken as export")
    meter = sample.read(wide({"Import (W)": net.clip(0), "Solar (W)": 1500 * (net < 0)}))
    sample.check(meter, net.clip(0))
    assert sample.warned(meter, "only imports")


def test_words_that_are_not_known_are_told_by_the_readings(sample):
    net = sample.solar_home()
    meter = sample.read(wide({"Import (W)": net.clip(0), "Visszatáplálás (W)": (-net).clip(0)}))
    sample.check(meter, net)
    assert sample.warned(meter, "taken as export")
    use, day = net.abs(), by_day(net)
    sample.check(sample.read(wide({"Import dia (W)": use * day, "Import night (W)": use * ~day})), use)
    sample.check(sample.read(wide({"Import (W)": use, "Oven (W)": use * day / 2})), use)


def test_columns_named_by_the_user_keep_their_direction(sample):
    net = sample.solar_home()
    text = wide(dict(zip(("Import (W)", "Export (W)"), flows(net), strict=True)))
    sample.check(sample.read(text, column=["import", "export"]), net)
    assert sample.warned(sample.read(text, column="export"), "named as export")


@pytest.mark.parametrize("save", [wide, lambda parts: long(parts, unit="W").to_csv(index=False)])
def test_any_flow_can_be_taken_away(sample, save):
    net = sample.solar_home()
    text = save(dict(zip(("Kwa ndani", "Kwa nje"), flows(net), strict=True)))
    with pytest.raises(LBMError, match='"A - B"'):
        sample.read(text)
    sample.check(sample.read(text, column="Kwa ndani - Kwa nje"), net)


def test_one_of_several_meters_with_both_directions(sample):
    net = sample.solar_home()
    meters = [long(dict(zip(("Import", "Export"), flows(net * n), strict=True)), meter_id=n) for n in (1, 2)]
    text = pd.concat(meters).assign(unit="W").to_csv(index=False)
    sample.check(sample.read(text, column="2"), net * 2)


def test_export_left_out_of_a_long_table_is_named(sample):
    drawn, returned = flows(sample.solar_home())
    one = pd.DataFrame({"Import (W)": drawn, "Export (W)": returned})
    text = pd.concat({"flat": one, "shop": one * 2}, names=["meter", "time"]).to_csv()
    sample.check(sample.read(text, column="shop"), 2 * (drawn - returned))
    meter = sample.read(text, column=["shop", "import"])
    (advice,) = sample.advice(meter.warnings[0])
    sample.check(sample.read(text, **advice), 2 * (drawn - returned))


def test_a_column_of_modes_does_not_split_the_rows(sample):
    net = sample.solar_home()
    sample.check(
        sample.read(wide({"Grid (W)": net, "Mode": np.where(by_day(net), "Feed-in first", "Backup")})), net
    )


@pytest.mark.parametrize("spelling", ["ACTIVE IMPORT", "Active\xa0import", "Active import."])
def test_spellings_of_a_label_are_one(sample, spelling):
    net = sample.solar_home()
    text = long(dict(zip(("Active import", "Export"), flows(net), strict=True)), unit="W").to_csv(index=False)
    sample.check(sample.read(text.replace("Active import", spelling, 5)), net)


def test_labels_that_are_not_known_lose_nothing_silently(sample):
    net = sample.solar_home()
    (drawn, returned), day = flows(net), by_day(net)
    sample.check(
        sample.read(long({"Vételezés": drawn, "Export": returned}, unit="W").to_csv(index=False)), net
    )
    rows = long({"Import day": drawn[day], "Éjszaka": drawn[~day], "Export": returned}, unit="W")
    assert sample.warned(
        sample.read(rows.to_csv(index=False)), "'Éjszaka' has readings where the mains has none"
    )


def test_letters_alone_are_no_phases(sample):
    assert list(read_home(sample.write(wide(dict.fromkeys("abc", sample.home()))))) == ["a", "b", "c"]


def test_meter_that_was_replaced(sample):
    home = sample.home()
    text = pd.concat({"old": home[:100], "new": home[100:]}, names=["meter", "time"]).rename("W").to_csv()
    sample.check(sample.read(text, column=["old", "new"]), home)


def test_home_with_submeters_and_panels(sample):
    net = sample.solar_home()
    drawn, returned = flows(net)
    frame = read_home(sample.write(wide({"Import (W)": drawn, "Export (W)": returned, "kettle": drawn / 2})))
    assert list(frame) == ["mains", "kettle"]
    sample.check(frame["mains"], net)


def test_home_whose_battery_covers_the_night(sample):
    net = sample.solar_home().clip(upper=0)
    sample.check(sample.read(wide({"Import (W)": 0 * net, "Export (W)": -net})), net)


def test_reversed_sign_is_doubted(sample):
    assert sample.warned(sample.read(wide({"Grid (W)": -sample.solar_home()})), "exports on most nights")
    assert not sample.read(wide({"Grid (W)": sample.solar_home()})).warnings


def test_peaks_alone_are_no_mains(sample):
    with pytest.raises(LBMError, match="none looks like power"):
        sample.read(wide({"L1 max W": sample.home(), "L2 max W": sample.home()}))
