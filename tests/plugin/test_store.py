"""Estimates written as a NILMTK data set."""

import re

import numpy as np
import pandas as pd
import pytest

import nilmtk_lbm
from nilmtk_lbm import LBMError, LBMWarning


@pytest.fixture
def house(home):
    """Numbered unlike the training home, and with a synonym."""
    two_days = home.iloc[:288]
    return {
        1: ("fridge freezer", two_days["fridge"]),
        5: ("mains", two_days["mains"]),
        8: ("kettle", two_days["kettle"]),
    }


def watts(meter):
    return meter.power_series_all_data()


def test_the_output_opens_and_holds_the_result_under_the_test_house_s_numbers(
    nilmtk, trained, dataset, house, open_dataset, tmp_path
):
    store = nilmtk.HDFDataStore(str(tmp_path / "out.h5"), "w")
    result = trained.disaggregate(dataset(house).buildings[1].elec.mains(), store)
    store.close()
    output = open_dataset(tmp_path / "out.h5")
    elec = output.buildings[1].elec
    assert [elec[name].instance() for name in ("fridge", "kettle")] == [1, 8]
    assert elec.mains().instance() == 5
    assert watts(elec["kettle"]).index.equals(result.power.index)
    assert watts(elec["kettle"]).to_numpy() == pytest.approx(result.power["kettle"].to_numpy())
    assert watts(elec.mains()).to_numpy() == pytest.approx(house[5][1].to_numpy())
    output.set_window("2024-05-07", "2024-05-08")
    assert len(watts(elec["kettle"])) == 144


@pytest.mark.slow
def test_nilmtk_s_metrics_score_it_as_we_would(nilmtk, trained, dataset, house, open_dataset, tmp_path):
    from nilmtk.metrics import error_in_assigned_energy, rms_error_power

    truth = dataset(house).buildings[1].elec
    result = trained.disaggregate(truth.mains(), tmp_path / "out.h5")
    estimates = open_dataset(tmp_path / "out.h5").buildings[1].elec
    caches = [nilmtk.TmpDataStore(), nilmtk.TmpDataStore()]
    for elec, cache in zip((truth, estimates), caches, strict=True):
        for meter in elec.meters:
            meter.cache = cache
    rms, energy = rms_error_power(estimates, truth), error_in_assigned_energy(estimates, truth)
    for cache in caches:
        cache.close()
    for number, name in ((1, "fridge"), (8, "kettle")):
        error = result.power[name] - house[number][1]
        assert rms[number] == pytest.approx(np.sqrt((error**2).mean()), rel=0.02)
        assert energy[number].item() == pytest.approx(abs(error.sum()) / 6000, abs=0.04)


def test_gaps_are_left_out_and_not_written_as_zero(trained, dataset, day, open_dataset, tmp_path):
    holed = day.drop(day.index[40:80])
    trained.disaggregate(
        dataset({1: ("mains", holed), 2: ("toaster", day)}).buildings[1].elec, tmp_path / "out.h5"
    )
    assert watts(open_dataset(tmp_path / "out.h5").buildings[1].elec["fridge"]).index.equals(holed.index)


def test_buildings_share_a_file_and_none_is_overwritten(trained, dataset, house, open_dataset, tmp_path):
    data, path = dataset(house, house), tmp_path / "out.h5"
    for elec in data.elecs():
        trained.disaggregate(elec.mains(), path)
    with pytest.raises(LBMError, match="already holds building 2"):
        trained.disaggregate(data.buildings[2].elec.mains(), path)
    with pytest.raises(LBMError, match="already holds building 1"):
        trained.disaggregate(data.buildings[1].elec.mains(), data.store)
    assert [len(watts(elec["kettle"])) for elec in open_dataset(path).elecs()] == [288, 288]


@pytest.mark.slow
def test_appliances_that_the_house_does_not_meter_get_new_numbers(
    fit, home, dataset, house, open_dataset, tmp_path
):
    from nilmtk.metrics import rms_error_power

    home[("fridge", 2)], home["tea urn"] = home["fridge"] * 2, home["kettle"] / 2
    with pytest.warns(LBMWarning, match=r"no meter for \('fridge', 2\), 'tea urn'"):
        fit(home).disaggregate(dataset(house).buildings[1].elec.mains(), tmp_path / "out.h5")
    elec = open_dataset(tmp_path / "out.h5").buildings[1].elec
    assert elec["fridge", 2].instance() == 9
    assert (elec["unknown"].instance(), elec["unknown"].name) == (10, "tea urn")
    scored = type(elec)([elec["kettle"], elec["fridge"]])
    assert sorted(rms_error_power(scored, dataset(house).buildings[1].elec).index) == [1, 8]


def test_an_appliance_on_two_meters_is_paired_as_a_group(trained, dataset, day, open_dataset, tmp_path):
    from nilmtk.metergroup import iterate_through_submeters_of_two_metergroups as paired

    halves = {
        1: ("mains", day / 2),
        2: ("mains", day / 2),
        3: ("kettle", day),
        4: ("kettle", day),
        5: ("fridge", day),
    }
    truth = dataset(halves).buildings[1].elec
    result = trained.disaggregate(truth.mains(), tmp_path / "out.h5")
    estimates = open_dataset(tmp_path / "out.h5").buildings[1].elec
    assert result.mains.to_numpy() == pytest.approx(day.to_numpy())
    assert {real.instance() for _, real in paired(estimates, truth)} == {(3, 4), 5}
    total = sum(watts(meter) for meter in estimates["kettle"].meters)
    assert total.to_numpy() == pytest.approx(result.power["kettle"].to_numpy())


def test_explain_takes_a_meter(trained, dataset, metered, day):
    data = dataset(metered)
    data.set_window(end="2024-05-07")
    result = trained.explain(data.buildings[1].elec.mains())
    pd.testing.assert_frame_equal(result.power, trained.explain(day.astype("float32")).power)


def test_bad_arguments_are_refused_and_leave_no_file(nilmtk, trained, dataset, house, day, tmp_path):
    data, path = dataset(house), tmp_path / "out.h5"
    mains = data.buildings[1].elec.mains()
    nilmtk.HDFDataStore(str(tmp_path / "shut.h5"), "w").close()
    read_only = nilmtk.HDFDataStore(str(tmp_path / "shut.h5"), "r")
    for arguments, cause in [
        ((None, path), "no site meter"),
        ((day, path), "disaggregate_chunk"),
        ((mains, path, 60), "600 s"),
        ((mains, None), "HDFDataStore"),
        ((mains, tmp_path / "absent" / "out.h5"), "Cannot write"),
        ((mains, read_only), "open for writing"),
    ]:
        with pytest.raises(LBMError, match=cause):
            trained.disaggregate(*arguments)
    read_only.close()
    data.set_window("2020-01-01", "2020-01-02")
    with pytest.raises(LBMError, match="no readings from 2020-01-01"):
        trained.disaggregate(mains, path)
    assert not path.exists()


@pytest.mark.parametrize(
    ("types", "expected", "said"),
    [
        (
            ["electric space heater", "immersion heater", "heat pump", "air conditioner", "electric oven"],
            {4: "heat pump", 3: "immersion heater", 5: "air conditioner", 6: "cooker", 7: "electric vehicle"},
            r"with meter 4 \(heat pump\) alone, but also covers meter 2",
        ),
        (
            ["boiler"],
            {
                3: "heating appliance",
                4: "electric water heating appliance",
                5: "air conditioner",
                6: "cooker",
                7: "electric vehicle",
            },
            "no meter for 'heating', 'water heater', 'cooling'",
        ),
    ],
)
def test_large_loads_take_the_building_s_meters_and_real_types(
    dataset, day, open_dataset, tmp_path, types, expected, said
):
    loads = ["heating", "water heater", "cooling", "cooker", "EV"]
    truth = dataset({number: (kind, day) for number, kind in enumerate(["mains", *types], 1)})
    method = nilmtk_lbm.GuidedLBM(pretrained=True, appliances=loads, has=loads)
    with pytest.warns(LBMWarning) as caught:
        result = method.disaggregate(truth.buildings[1].elec.mains(), tmp_path / "out.h5")
    assert any(re.search(said, str(warning.message)) for warning in caught)
    elec = open_dataset(tmp_path / "out.h5").buildings[1].elec
    for name, (number, kind) in zip(loads, expected.items(), strict=True):
        assert (elec[number].name, elec[number].appliances[0].identifier.type) == (name, kind)
        assert watts(elec[number]).to_numpy() == pytest.approx(result.power[name].to_numpy())
