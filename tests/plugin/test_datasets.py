"""Reading DataSets and MeterGroups."""

import logging
import tracemalloc

import numpy as np
import pandas as pd
import pytest

from nilmtk_lbm import LBMError, LBMWarning, PopulationPrior, datasets, simulate_home
from nilmtk_lbm.datasets import dataset_frames
from nilmtk_lbm.support import names

quiet = pytest.mark.filterwarnings("ignore::nilmtk_lbm.LBMWarning")


def levels(day, *meters):
    """Meters 2, 3, ... that each read their own number, so that a frame shows which was taken."""
    return {number: (what, day * 0 + number) for number, what in enumerate(meters, 2)}


def test_frames_hold_the_readings_of_a_dataset_or_of_its_path(write_dataset, open_dataset, metered, home):
    path = write_dataset({7: metered})
    for source in (path, str(path), open_dataset(path)):
        (frame,) = dataset_frames(source, None, 600, mains=True)
        pd.testing.assert_frame_equal(frame, home, check_freq=False, check_names=False, rtol=1e-6)
        assert (frame.attrs["building"], frame.attrs["ac_type"]) == (7, "active")


@quiet
@pytest.mark.parametrize(
    ("meters", "wanted", "taken"),
    [
        (["freezer", "fridge freezer", "fridge"], ["fridge"], {"fridge": 4}),
        (["freezer", "fridge freezer"], ["fridge"], {"fridge": 3}),
        (["freezer", ("fridge", 2)], ["fridge"], {"fridge": 3}),
        (["freezer"], ["fridge", "freezer"], {"freezer": 2}),
        (["fridge freezer"], ["fridge", "freezer"], {"fridge": 2}),
        ([("fridge", 2), "fridge"], ["fridge", ("fridge", 2)], {"fridge": 3, ("fridge", 2): 2}),
        (["fridge", "kettle"], [("fridge", 2), "kettle"], {"kettle": 3}),
        ([["washing machine", "microwave"]], ["microwave", "washing machine"], {"washing machine": 2}),
        ([["washer dryer", ("washer dryer", 2)]], ["washing machine"], {"washing machine": 2}),
        (["dish washer"], ["dishwasher"], {"dishwasher": 2}),
        (["washer dryer", "washer dryer"], ["washer dryer"], {"washer dryer": 2 + 3}),
    ],
)
def test_exact_types_come_before_synonyms_and_no_meter_counts_twice(dataset, day, meters, wanted, taken):
    (frame,) = dataset_frames(dataset(levels(day.iloc[:3], *meters)), wanted, 600)
    assert frame.iloc[0].to_dict() == taken


def test_appliances_listed_on_a_site_meter_are_not_taken_for_submeters(dataset, day):
    data = dataset(levels(day, "kettle", "fridge"))
    data.buildings[1].elec[2].metadata["site_meter"] = True
    assert list(next(dataset_frames(data, None, 600))) == ["fridge"]


def test_the_meter_chosen_is_reported(AFHMM_LBM, dataset, home, caplog):
    data = dataset({4: ("fridge freezer", home["fridge"]), 9: (["toaster", "kettle"], home["kettle"])})
    method, said = (
        AFHMM_LBM(),
        r"'fridge' is the fridge freezer in building 1 \(meter 4\).*'kettle' shares meter 9",
    )
    with caplog.at_level(logging.INFO, "nilmtk_lbm"), pytest.warns(LBMWarning, match=said):
        method.train(data.buildings[1].elec, ["kettle", "fridge"], 600)
    assert method.meters.loc[1].to_dict() == {
        "kettle": "meter 9 (kettle)",
        "fridge": "meter 4 (fridge freezer)",
    }
    assert "'kettle' is meter 9" in caplog.text


def test_buildings_that_lack_an_appliance_are_skipped_and_reported(AFHMM_LBM, dataset, metered, home):
    data = dataset(
        metered, {2: ("fridge", home["fridge"] * 2)}, {1: metered[1], 2: ("toaster", home["kettle"])}
    )
    said = r"'kettle' in building 2, 3; 'fridge' in building 3\."
    with pytest.warns(LBMWarning, match=said):
        prior = PopulationPrior.from_dataset(data, appliances=["kettle", "fridge"], sample_period=600)
    method = AFHMM_LBM()
    with pytest.warns(LBMWarning, match=said):
        method.train(data.elecs(), appliances=["kettle", "fridge"], sample_period=600)
    assert list(prior.summary()["homes"]) == list(method.model.summary()["homes"]) == [1, 2]


def test_training_on_a_group_gives_the_model_of_its_frames(
    AFHMM_LBM, dataset, metered, trained, fit, home, saved_text
):
    method = fit(home * 2)
    method.train(dataset(metered).buildings[1].elec, sample_period=600)
    assert saved_text(method) == saved_text(trained)


def test_training_on_a_group_is_at_120_seconds_by_default(AFHMM_LBM, dataset):
    method = AFHMM_LBM()
    method.train(dataset({2: ("fridge", simulate_home(1, sample_period=60)["fridge"])}, period=60).elecs())
    assert method.model.sample_period == 120


def test_a_group_of_several_buildings_is_several_homes(AFHMM_LBM, nilmtk, dataset, metered):
    first, second = dataset(metered, metered).elecs()
    method = AFHMM_LBM(sample_period=600)
    method.train(nilmtk.MeterGroup(first.meters + second.meters))
    assert list(method.model.summary()["homes"]) == [2, 2]


def test_an_empty_window_is_named_with_the_appliance(AFHMM_LBM, dataset, metered):
    data = dataset(metered)
    data.set_window("2020-01-01", "2020-02-01")
    with pytest.raises(LBMError, match="'kettle'.*2020-01-01.*2020-02-01"):
        AFHMM_LBM().train(data.buildings[1].elec, ["kettle"], 600)
    with pytest.raises(LBMError, match="'kettle'.*2020-01-01.*2020-02-01"):
        PopulationPrior.from_dataset(data, ["kettle"], 600)


@quiet
def test_bad_sources_and_names_are_refused_with_the_cause(AFHMM_LBM, dataset, metered, home, tmp_path):
    data = dataset(metered)
    (tmp_path / "text.h5").write_text("time,watts")
    home.to_hdf(tmp_path / "pandas.h5", key="home")
    for source, appliances, buildings, cause in [
        (tmp_path / "absent.h5", None, None, "no file"),
        (tmp_path / "text.h5", None, None, "Cannot read"),
        (tmp_path / "pandas.h5", None, None, "Cannot read"),
        (home, None, None, "DataFrame"),
        (data, None, [9], "no building 9. Choose from: 1"),
        (data, ["ketle"], None, "Did you mean 'kettle'"),
    ]:
        with pytest.raises(LBMError, match=cause):
            list(dataset_frames(source, appliances, 600, buildings))
    with pytest.raises(LBMError, match="partial_fit"):
        AFHMM_LBM().train(home)
    with pytest.raises(LBMError, match="'toaster'"):
        AFHMM_LBM().train(data.buildings[1].elec, ["kettle", "toaster"], 600)
    data.store.close()
    with pytest.raises(LBMError, match="still open"):
        list(dataset_frames(data, None, 600))


def test_active_power_is_preferred_and_apparent_accepted(dataset, day, framed):
    both = pd.concat([framed(day * 2, "apparent"), framed(day, "active")], axis=1)
    data = dataset(*({1: ("mains", mains), 2: ("kettle", day)} for mains in (both, both.iloc[:, :1])))
    first, second = dataset_frames(data, None, 600, mains=True)
    assert (first.attrs["ac_type"], second.attrs["ac_type"]) == ("active", "apparent")
    assert second["mains"].to_numpy() == pytest.approx(2 * first["mains"].to_numpy())


def test_a_gap_in_one_of_two_site_meters_is_a_gap_in_mains(dataset, day):
    data = dataset({1: ("mains", day), 2: ("mains", day.drop(day.index[50:60])), 3: ("kettle", day)})
    expected = (day * 2).mask(day.index.isin(day.index[50:60]))
    assert next(dataset_frames(data, None, 600, mains=True))["mains"].to_numpy() == pytest.approx(
        expected.to_numpy(), nan_ok=True
    )


def test_a_reading_holds_only_as_long_as_the_metadata_allows(dataset, day):
    watts = day.drop(day.index[[10, *range(20, 24)]])
    kettle = next(dataset_frames(dataset({2: ("kettle", watts)}, max_period=1200), None, 600))["kettle"]
    assert kettle.iloc[10] == pytest.approx(day.iloc[9])
    assert list(np.flatnonzero(kettle.isna())) == [20, 21, 22, 23]


@pytest.mark.parametrize("start", ["2024-03-30", "2024-10-26"])
def test_means_are_exact_across_clock_changes_and_chunks(dataset, monkeypatch, start):
    watts = simulate_home(3, start=start, sample_period=60)["mains"].astype("float32")
    data = dataset({1: ("mains", watts), 2: ("mains", watts), 3: ("kettle", watts)}, period=60)
    monkeypatch.setattr(datasets.power, "CHUNK_ROWS", 997)
    expected = watts.astype(float).tz_convert("UTC").resample("600s").mean().tz_convert("Europe/London")
    for end in (None, watts.index[25 * 60 + 30], watts.index[26 * 60 + 30]):  # in autumn, both are 01:30
        data.store.window = type(data.store.window)(None, end)
        (frame,) = dataset_frames(data, None, 600, mains=True)
        within = expected if end is None else expected[expected.index < end]
        assert frame.index.equals(within.index)
        assert frame["mains"].to_numpy() == pytest.approx(2 * within.to_numpy())


def test_a_window_keeps_the_last_reading_and_nothing_outside(dataset, metered, home):
    data = dataset(metered)
    data.set_window(start="2024-05-10")
    assert next(dataset_frames(data, None, 600)).index.equals(home.loc["2024-05-10":].index)


def test_a_csv_store_gives_the_same_frames(nilmtk, dataset, metered, framed, tmp_path):
    data, store = dataset(metered), nilmtk.CSVDataStore(str(tmp_path / "csv"))
    for key in ("/", "/building1"):
        store.save_metadata(key, data.store.load_metadata(key))
    for number, (_, watts) in metered.items():
        store.put(f"/building1/elec/meter{number}", framed(watts))
    (expected,) = dataset_frames(data, None, 600, mains=True)
    (frame,) = dataset_frames(nilmtk.DataSet(str(tmp_path / "csv"), "CSV"), None, 600, mains=True)
    pd.testing.assert_frame_equal(frame, expected, rtol=1e-6)


def test_memory_follows_the_steps_kept_and_not_the_raw_rows(dataset, monkeypatch):
    rows = 1_000_000
    data = dataset(
        {2: ("kettle", pd.Series(1.0, pd.date_range("2024", periods=rows, freq="s", tz="UTC")))}, period=1
    )
    monkeypatch.setattr(datasets.power, "CHUNK_ROWS", 25_000)
    data.set_window("2024-01-01", "2025-01-01")
    tracemalloc.start()
    (frame,) = dataset_frames(data, None, 120)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(frame) == -(-rows // 120)
    assert peak < rows * 6  # half of the raw table


def test_two_datasets_with_the_same_meter_numbers_get_their_own_priors(dataset, home):
    small, large = (dataset({2: ("kettle", home["kettle"] * scale)}) for scale in (1, 10))
    small.buildings[1].elec["kettle"].total_energy()  # fills NILMTK's cache
    kwh = [
        PopulationPrior.from_dataset(data, ["kettle"], 600).summary()["kwh"].item() for data in (small, large)
    ]
    assert kwh[1] == pytest.approx(10 * kwh[0], rel=0.1)


def test_our_synonyms_are_those_of_nilm_metadata(nilmtk):
    from nilm_metadata import get_appliance_types

    types = get_appliance_types()
    theirs = {(kind, other) for kind, about in types.items() for other in about.get("synonyms", [])}
    # NILM Metadata hands a type's synonyms down to its subtypes, which are not the same thing.
    own = {(kind, other) for kind, other in theirs if (types[kind].get("parent"), other) not in theirs}
    assert len(own) > 10
    assert sorted(pair for pair in own if not names.is_a(*pair)) == []
    linked = [{kind, *about.get("synonyms", [])} for kind, about in types.items()]
    assert [group for group in names._SYNONYMS if not any(set(group) <= other for other in linked)] == []
