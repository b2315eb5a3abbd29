"""NILMTK's experiment API, and `compare`, on small simulated data sets."""

import numpy as np
import pandas as pd
import pytest

import nilmtk_lbm
from nilmtk_lbm import LBMError, LBMWarning, metrics

TRAIN = {"start_time": "2024-05-06", "end_time": "2024-05-10"}
TEST = {"start_time": "2024-05-10", "end_time": "2024-05-12"}
WINDOWS = {"train_end": "2024-05-10", "test_start": "2024-05-10", "sample_period": 600}


@pytest.fixture
def run_api(AFHMM_LBM, open_dataset, monkeypatch):
    import nilmtk.api

    monkeypatch.setattr(nilmtk.api, "DataSet", open_dataset)  # the API never closes its files

    def run(path, method, appliances=("kettle", "fridge"), metrics=("mae",), **more):
        def side(window):
            return {"datasets": {"test": {"path": str(path), "buildings": {1: window}}}}

        power = {"mains": ["active"], "appliance": ["active"]}
        params = {"power": power, "sample_rate": 600, "appliances": appliances, "methods": {"LBM": method}}
        return nilmtk.api.API(
            params | {"train": side(TRAIN), "test": side(TEST) | {"metrics": metrics}} | more
        )

    return run


@pytest.fixture
def compare(nilmtk):
    from nilmtk_lbm.plugin.compare import compare

    return compare


def test_the_api_takes_the_paper_s_metrics_by_name(run_api, AFHMM_LBM, write_dataset, metered):
    keys = ["nde", "sae", "dae", "cae"]
    api = run_api(
        write_dataset({1: metered}), AFHMM_LBM({}), metrics=[*(f"lbm_{key}" for key in keys), "nde"]
    )
    table = metrics.by_appliance(api.gt_overall, api.pred_overall["LBM"])
    for key, errors in zip(keys, api.errors[:4], strict=True):
        assert errors["LBM"].to_dict() == pytest.approx(table[key].to_dict())
    assert api.errors[0].to_numpy() == pytest.approx(api.errors[4].to_numpy() ** 2, rel=1e-4)


@pytest.mark.parametrize("mode", [{"chunk_size": 100}, {"DROP_ALL_NANS": False}])
def test_the_api_s_other_modes_train_the_same_model(
    run_api, AFHMM_LBM, write_dataset, metered, saved_text, mode
):
    path, joint, other = write_dataset({1: metered}), AFHMM_LBM({}), AFHMM_LBM({})
    other.n_epochs = 2
    run_api(path, joint)
    assert np.isfinite(run_api(path, other, **mode).errors[0]).all(axis=None)
    assert saved_text(other) == saved_text(joint)


def test_the_api_takes_a_second_fridge(run_api, AFHMM_LBM, write_dataset, metered, home):
    path = write_dataset({1: metered | {4: (("fridge", 2), home["fridge"] * 2)}})
    for wanted in (["kettle", ("fridge", 2)], [("fridge", 1), ("fridge", 2)]):
        errors = run_api(path, AFHMM_LBM({}), wanted, ["lbm_sae"]).errors[0]
        assert list(errors.index) == wanted
        assert errors.notna().all(axis=None)


def test_the_api_skips_training_for_a_saved_model(run_api, AFHMM_LBM, write_dataset, metered, tmp_path):
    path = write_dataset({1: metered})
    first = run_api(path, AFHMM_LBM({"save-model-path": tmp_path / "model"}))
    loaded = AFHMM_LBM({"pretrained-model-path": tmp_path / "model", "appliances": ["kettle"]})
    second = run_api(path, loaded, ["kettle"], train={"datasets": {"x": {"path": "absent.h5"}}})
    pd.testing.assert_frame_equal(second.pred_overall["LBM"], first.pred_overall["LBM"][["kettle"]])


@pytest.fixture
def brief_training(monkeypatch):
    monkeypatch.setattr("nilmtk_lbm.evidence.training.MOST_STEPS", 150)


@pytest.mark.slow
def test_guided_trains_and_runs_in_the_api(run_api, write_dataset, metered, brief_training):
    method = nilmtk_lbm.GuidedLBM({})
    api = run_api(write_dataset({1: metered}), method, ["kettle"], ["lbm_nde"])
    assert method.model.method == "guided"
    assert api.errors[0]["LBM"].item() < 1


@pytest.mark.filterwarnings("ignore:Not every building")
def test_compare_is_quiet_repeatable_and_agrees_with_the_api(
    compare, run_api, AFHMM_LBM, write_dataset, metered, capfd
):
    path = write_dataset({1: metered})
    state = np.random.get_state()[1].copy()
    table, again = (
        compare(path, [1], [1], methods=["lbm", "FHMMExact", "co", "Mean"], **WINDOWS) for _ in range(2)
    )
    assert capfd.readouterr() == ("", "")
    assert (np.random.get_state()[1] == state).all()
    assert list(table.index) == ["AFHMM_LBM", "FHMMExact", "CO", "Mean", "All zeros"]
    pd.testing.assert_frame_equal(table.drop(columns="s/day"), again.drop(columns="s/day"))
    assert table.loc["All zeros", ["NDE", "SAE", "DAE", "CAE"]].to_list() == [1, 1, 1, 1]
    pd.HDFStore(path, "a").close()  # fails if the file was left open
    assert table.loc["AFHMM_LBM", "MAE"] == pytest.approx(
        run_api(path, AFHMM_LBM({})).errors[0]["LBM"].mean(), rel=1e-4
    )


def test_compare_copes_with_ambiguous_fridges_mixed_ac_types_and_two_test_buildings(
    compare, write_dataset, metered, home, framed
):
    crowded = metered | {1: ("mains", framed(home["mains"], "apparent")), 4: ("freezer", home["fridge"] * 9)}
    doubled = {number: (what, watts * 2) for number, (what, watts) in metered.items()}
    path = write_dataset({1: metered, 2: crowded, 3: doubled})
    with pytest.warns(LBMWarning, match="Not every building has 'washing machine'"):
        table = compare(path, [1], [2, 3], methods=["Mean"], **WINDOWS)
    assert table.attrs["power"] == {"mains": "best", "appliance": ["active"]}
    truth = home.loc["2024-05-10":, ["kettle", "fridge"]]
    assert table.loc["All zeros", "MAE"] == pytest.approx(1.5 * truth.to_numpy().mean(), rel=1e-4)


@pytest.mark.slow
@pytest.mark.parametrize("period", [1800, 3600])
def test_compare_works_at_coarse_steps(compare, write_dataset, metered, brief_training, period):
    methods = {name: getattr(nilmtk_lbm, name)() for name in ("GuidedLBM", "AFHMM_LBM", "AFHMM_PR", "AFHMM")}
    methods["shipped"] = nilmtk_lbm.GuidedLBM(pretrained=True)
    given = WINDOWS | {"sample_period": period, "appliances": ["kettle", "fridge"], "methods": methods}
    table = compare(write_dataset({1: metered}), [1], [1], **given)
    assert np.isfinite(table).all(axis=None)
    assert (table.loc[["GuidedLBM", "AFHMM_LBM", "shipped"], ["NDE", "SAE"]] < 1).all(axis=None)


def test_compare_warns_of_testing_on_training_days(compare, write_dataset, metered):
    with pytest.warns(LBMWarning, match="flatters"):
        compare(
            write_dataset({1: metered}), [1], [1], appliances=["kettle"], methods=["Mean"], sample_period=600
        )


def test_compare_refuses_bad_input_with_the_cause(compare, write_dataset, metered, tmp_path):
    path = write_dataset({1: metered, 2: {2: metered[2]}})
    good = {"path": path, "train": [1], "test": [1], "appliances": ["kettle"], "methods": ["Mean"], **WINDOWS}
    for change, cause in [
        ({"path": tmp_path / "absent.h5"}, "no file"),
        ({"test": [4]}, "no building 4"),
        ({"train": []}, "needs a building"),
        ({"test": [2]}, "no mains"),
        ({"appliances": ["toaster"]}, "'toaster'.*It has: fridge, kettle"),
        ({"methods": ["FHMMExakt"]}, "Did you mean 'FHMMExact'"),
        ({"methods": {"x": 3}}, "disaggregators"),
        ({"test_start": "soon"}, "'soon'"),
        ({"test_start": "2024-10-27 01:30"}, "not one time"),
        ({"test_end": "2024-05-01"}, "start before"),
        ({"test_start": "2030-01-01"}, "no readings in common from 2030"),
        ({"sample_period": 0}, "sample_period"),
    ]:
        with pytest.raises(LBMError, match=cause):
            compare(**good | change)


def test_the_api_gets_the_shipped_model_s_heating_as_a_heat_pump(run_api, write_dataset, home, pretrained):
    pump = pd.Series(2500.0 * (home.index.hour % 3 == 0), home.index)
    mains = (home["mains"] + pump).astype("float32")
    path = write_dataset({1: {1: ("mains", mains), 2: ("heat pump", pump)}})
    api = run_api(path, nilmtk_lbm.GuidedLBM({"pretrained": True, "has": "heating"}), ["heat pump"])
    found = api.pred_overall["LBM"]["heat pump"]
    told = {"appliances": "heating", "has": "heating", "decode": "runs", "adapt": False}
    assert found.any()
    expected = pretrained.explain(mains[found.index], **told).power["heating"].resample("600s").mean()
    np.testing.assert_allclose(found, expected, atol=0.1)
