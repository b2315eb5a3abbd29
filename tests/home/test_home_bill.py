from dataclasses import replace

import numpy as np
import pytest

from nilmtk_lbm.home.always_on import DRIFT_WATTS, in_every_season, shut_down
from nilmtk_lbm.home.bill import itemise
from nilmtk_lbm.home.solar import looks_like_imports_alone
from nilmtk_lbm.support.record import Estimate, Record

CLOCK = np.arange(24)
CAR = "electric vehicle"


def appliance(watts):
    """A small-appliance model that says this, whatever it is shown."""

    def small(record):
        column = np.broadcast_to(watts, record.watts.shape)[:, None].astype(float)
        kwh = record.daily_kwh(column)
        return Estimate(column, 0.9 * kwh, 1.1 * kwh, np.ones(1))

    return small


FRIDGE = appliance(40)


def column(bill, name):
    return bill.estimate.watts[:, 1 + bill.names.index(name)]


def sunshine(days):
    clear = np.sin(np.pi * (CLOCK - 6) / 13).clip(0) ** 1.5
    return 3000 * np.outer(np.random.default_rng(1).uniform(0.2, 1.3, days).clip(max=1), clear).ravel()


def charging(days):
    rng = np.random.default_rng(2)
    hours = rng.uniform(1.5, 4, (days, 1)) * (rng.random((days, 1)) < 0.45)
    since = CLOCK - rng.integers(16, 21, (days, 1))
    return (7000 * np.clip(hours - since, 0, 1) * (since >= 0)).ravel()


def assert_adds_up(record, bill):
    watts, seen = bill.estimate.watts, ~np.isnan(record.watts)
    assert (watts >= 0).all() and (bill.solar >= 0).all()
    assert (watts.sum(axis=1) <= record.watts + bill.solar + 1e-6)[seen].all()
    kwh = record.daily_kwh(watts)
    assert (bill.estimate.low >= 0).all() and (bill.estimate.low <= kwh + 1e-9).all()
    assert (kwh <= bill.estimate.high + 1e-9).all()
    assert all(0 <= p <= 1 for p in bill.ownership.values())


@pytest.mark.parametrize("independent", [False, True])
@pytest.mark.parametrize("period", [120, 1800, 3600])
def test_the_parts_never_exceed_what_was_consumed(shipped, record_of, household, period, independent):
    watts = np.repeat(household(20) + charging(20) - sunshine(20), 3600 // period)
    watts += np.random.default_rng(0).normal(0, 80, len(watts))
    watts[len(watts) // 3 : len(watts) // 2] = np.nan
    record = record_of(watts, period)
    assert_adds_up(record, itemise(shipped, record, appliance(200), independent=independent))


@pytest.mark.parametrize(
    "watts", [[np.nan] * 48, [0] * 48, [-500] * 24, [1e6] * 24, [np.nan] * 23 + [300], [-1e6, 1e6] * 24]
)
def test_odd_records_get_an_answer_that_adds_up(shipped, record_of, watts):
    assert_adds_up(record_of(watts), itemise(shipped, record_of(watts), FRIDGE))


def test_days_of_23_and_25_hours_keep_their_energy(shipped):
    hours = np.concatenate([np.delete(CLOCK, 1), CLOCK, np.insert(CLOCK, 1, 1)]).astype(float)
    record = Record(
        np.full(72, 240.0), 3600, np.array([0, 23, 47, 72]), np.arange(3), hours, np.full(3, 3600)
    )
    bill = itemise(shipped, record, FRIDGE, lacks=shipped.names)
    assert record.daily_kwh(column(bill, "always on")) == pytest.approx([4.6, 4.8, 5])
    assert_adds_up(record, bill)


@pytest.mark.parametrize("days", [1, 60])
def test_a_steady_load_goes_to_always_on(shipped, record_of, household, days):
    before, after = (itemise(shipped, record_of(household(days) + more), FRIDGE) for more in (0, 100))
    assert (column(after, "always on") - column(before, "always on")).mean() == pytest.approx(100, abs=1)


def test_a_large_steady_load_that_lasts_all_year_is_always_on(shipped, record_of, household):
    before, after = (itemise(shipped, record_of(household(365) + more), FRIDGE) for more in (0, 1800))
    assert (column(after, "always on") - column(before, "always on")).mean() == pytest.approx(1800, abs=5)


def test_always_on_leaves_out_the_fridge(shipped, record_of, household):
    bill = itemise(shipped, record_of(household(60)), FRIDGE)
    assert column(bill, "always on").mean() == pytest.approx(90, abs=12)


def test_a_plain_home_gets_no_large_load_and_no_panels(shipped, record_of, household):
    bill = itemise(shipped, record_of(household(365)), FRIDGE)
    for name in ("heating", "cooling", "water heater", CAR):
        assert bill.ownership[name] < 0.35 and column(bill, name).mean() < 2
    assert not bill.solar.any() and bill.ownership["solar"] < 0.05 and not bill.imports_only


@pytest.mark.parametrize("clock_error", [0, 8])
def test_a_car_and_panels_are_found_whatever_the_clock(shipped, record_of, household, clock_error):
    rest, car, solar = (np.roll(part(90), clock_error) for part in (household, charging, sunshine))
    bill = itemise(shipped, record_of(rest + car - solar), FRIDGE)
    assert bill.ownership[CAR] > 0.8 and bill.ownership["solar"] > 0.95
    assert np.abs(column(bill, CAR) - car).sum() < 0.3 * car.sum()
    assert np.abs(bill.solar - solar).sum() < 0.15 * solar.sum()
    low, high = bill.solar_range
    assert 0.7 * solar.sum() < 1000 * low < solar.sum() < 1000 * high < 1.3 * solar.sum()


def test_panels_fitted_in_the_last_weeks_are_found_but_evening_export_is_not_panels(
    shipped, record_of, household
):
    late = np.arange(365 * 24) >= 335 * 24
    solar = late * sunshine(365) / 3
    bill = itemise(shipped, record_of(household(365) - solar), FRIDGE)
    assert bill.ownership["solar"] == 1 and bill.solar[late].sum() == pytest.approx(solar.sum(), rel=0.25)
    assert bill.solar[~late].sum() < 0.25 * solar.sum()
    battery = late * np.tile(3000 * (CLOCK == 18), 365)
    assert itemise(shipped, record_of(household(365) - battery), FRIDGE).ownership["solar"] < 0.5


def test_one_negative_reading_is_not_a_roof_of_panels(shipped, record_of, household):
    watts = household(90)
    watts[1000] = -200
    bill = itemise(shipped, record_of(watts), FRIDGE)
    assert bill.solar.sum() == bill.solar[1000] == 200


def test_has_and_lacks_settle_ownership(shipped, record_of, household):
    record = record_of(household(30) + charging(30))
    bill = itemise(shipped, record, FRIDGE, has=["cooling", "kettle"], lacks=[CAR])
    assert (bill.ownership["cooling"], bill.ownership[CAR]) == (1, 0)
    assert column(bill, "cooling").any() and not column(bill, CAR).any()
    assert not bill.estimate.high[:, 1 + bill.names.index(CAR)].any()


@pytest.mark.parametrize("period", [120, 3600])
def test_an_independent_day_is_the_same_alone(shipped, record_of, household, period):
    watts, steps = np.repeat(household(9) + charging(9) - sunshine(9), 3600 // period), 86400 // period
    watts[3 * steps : 4 * steps + steps // 8] = np.nan
    day = slice(4 * steps, 5 * steps)
    among, alone = (
        itemise(shipped, record_of(w, period), FRIDGE, independent=True) for w in (watts, watts[day])
    )
    assert among.estimate.watts[day] == pytest.approx(alone.estimate.watts, abs=0.1)
    assert among.solar[day] == pytest.approx(alone.solar, abs=0.1)
    assert among.estimate.high[4] == pytest.approx(alone.estimate.high[0], abs=0.01)


def test_what_sharp_readings_gave_an_appliance_is_not_counted_again(shipped, record_of, household):
    rest, machine = np.repeat(household(30), 30), np.repeat(charging(30) / 3, 30)
    bill = itemise(shipped, record_of(rest + machine, 120), appliance(machine))
    assert bill.estimate.watts[:, 0] == pytest.approx(machine)
    assert bill.estimate.watts[:, 1:] == pytest.approx(
        itemise(shipped, record_of(rest, 120), appliance(0)).estimate.watts[:, 1:], abs=0.5
    )


def test_at_coarse_steps_the_small_appliances_are_sought_in_what_the_car_leaves(
    shipped, record_of, household
):
    shown = []
    itemise(shipped, record_of(household(60) + charging(60)), lambda r: shown.append(r) or FRIDGE(r))
    (record,) = shown
    assert np.abs(record.watts - household(60)).sum() < 0.15 * charging(60).sum()


def test_a_gap_holds_what_is_usual_and_adds_nothing_to_the_range(shipped, record_of, household):
    watts = household(60) + charging(60)
    watts[720:768] = np.nan
    bill = itemise(shipped, record_of(watts), FRIDGE)
    assert column(bill, CAR)[720:768].mean() == pytest.approx(charging(60).mean(), rel=0.5)
    assert column(bill, "always on")[720:768] == pytest.approx(90, abs=15)
    assert not bill.estimate.high[30:32].any()


def test_a_car_bought_in_the_second_year_is_not_in_the_first(shipped, record_of, household):
    car = charging(730) * (np.arange(730 * 24) >= 365 * 24)
    bill = itemise(shipped, record_of(household(730) + car), FRIDGE)
    assert bill.ownership[CAR] > 0.9 and not column(bill, CAR)[: 365 * 24].any()


def test_without_a_model_of_panels_generation_is_the_export(shipped, record_of, household):
    watts = household(5) - sunshine(5)
    model = replace(shipped, names=(*shipped.names[:-1], "sauna"))
    bill = itemise(model, record_of(watts), FRIDGE)
    assert bill.solar == pytest.approx(np.maximum(-watts, 0)) and bill.ownership["solar"] == 1


def test_imports_alone_give_panels_away(shipped, record_of, household):
    bill = itemise(shipped, record_of(np.maximum(household(60) - sunshine(60), 0)), FRIDGE)
    assert bill.imports_only and not bill.solar.any()
    assert column(bill, "always on").reshape(-1, 24)[:, 2].mean() == pytest.approx(90, abs=15)


def test_a_battery_looks_like_imports_alone_but_export_and_a_coarse_register_do_not(household):
    watts = household(60).reshape(-1, 24)
    assert looks_like_imports_alone(watts * ((CLOCK > 2) & (CLOCK < 8)))
    assert not looks_like_imports_alone(watts - sunshine(60).reshape(-1, 24))
    assert not looks_like_imports_alone(1000 * np.diff(watts.cumsum() // 1000, prepend=0).reshape(-1, 24))


@pytest.mark.parametrize("left_on", [0, 50])
@pytest.mark.parametrize(("days", "away"), [(31, 4), (365, 45)])
def test_days_with_everything_off_do_not_turn_what_is_always_on_into_heating(
    shipped, record_of, household, days, away, left_on
):
    watts, off = household(days) + 600, slice(228, 228 + 24 * away)
    before = itemise(shipped, record_of(watts), FRIDGE)
    watts[off] = left_on
    after = itemise(shipped, record_of(watts), FRIDGE)
    assert_adds_up(record_of(watts), after)
    for name in ("always on", "heating"):
        change = np.delete(column(after, name) - column(before, name), off)
        assert abs(change.mean()) < 30


def test_doubt_about_the_fridge_widens_always_on_but_doubt_about_a_kettle_does_not(
    shipped, record_of, household
):
    def width(watts, doubt):
        def small(record):
            sure = appliance(watts)(record)
            return replace(sure, low=sure.low * (1 - doubt), high=sure.high * (1 + doubt))

        estimate = itemise(shipped, record_of(household(30)), small).estimate
        return (estimate.high - estimate.low)[:, -1].mean()

    assert width(40, 0.5) > 0.9 * 40 * 24 / 1000 > 1.5 * width(40, 0)
    evenings = np.tile(60 * (CLOCK == 19), 30)
    assert width(evenings, 0.5) == pytest.approx(width(evenings, 0), rel=0.01)


def test_a_heated_home_s_quiet_summer_is_not_taken_for_a_shutdown(household):
    watts = household(365).reshape(-1, 24)
    watts[np.r_[:150, 260:365]] += 900
    watts[200:210] = 45
    shut, floor = shut_down(watts)
    assert floor < 130 and shut[200:210].all() and not shut[np.r_[:199, 211:365]].any()


def test_a_lasting_rise_in_what_is_always_on_counts_but_a_winter_s_does_not():
    day = np.arange(1000)
    lasting, winters = 100.0 + 300 * (day >= 450), 100.0 + 300 * (day % 365 < 150)
    assert in_every_season(lasting, lasting, day >= 0)[0].tolist() == lasting.tolist()
    assert in_every_season(winters, winters, day % 9 > 0)[0].max() == 100 + DRIFT_WATTS


def test_panels_that_are_hidden_for_part_of_a_record_or_beside_a_stray_negative_are_noticed(household):
    net = (household(90) - sunshine(90)).reshape(-1, 24)
    imports = np.maximum(net, 0)
    assert looks_like_imports_alone(np.vstack([imports, net]))
    imports[40, 3] = -10
    assert looks_like_imports_alone(imports)


def test_a_car_that_is_bought_late_in_a_year_is_found_from_the_next(shipped, record_of, household):
    car = charging(1095) * (np.arange(1095 * 24) >= 680 * 24)
    said = column(itemise(shipped, record_of(household(1095) + car), FRIDGE), CAR)
    assert said[: 730 * 24].sum() == pytest.approx(car[: 730 * 24].sum(), rel=0.4)
    assert not said[: 365 * 24].any()
