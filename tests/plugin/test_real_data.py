"""The two whole experiments, on HDF5 files converted from UK-DALE and REFIT."""

import numpy as np
import pytest

from nilmtk_lbm import PopulationPrior

FIVE = ["kettle", "fridge", "washing machine", "dish washer", "microwave"]
pytestmark = pytest.mark.filterwarnings("ignore::nilmtk_lbm.LBMWarning")


def test_in_an_unseen_house_lbm_halves_the_built_ins_error_and_beats_zeros_and_the_mean(
    AFHMM_LBM, hdf5_folder, open_dataset, monkeypatch
):
    import nilmtk.api
    from nilmtk.disaggregate import CO, FHMMExact, Mean

    def side(windows):
        buildings = {
            number: {"start_time": start, "end_time": end} for number, (start, end) in windows.items()
        }
        return {"datasets": {"UK-DALE": {"path": str(hdf5_folder / "ukdale.h5"), "buildings": buildings}}}

    monkeypatch.setattr(nilmtk.api, "DataSet", open_dataset)
    np.random.seed(0)
    api = nilmtk.api.API(
        {
            "power": {"mains": ["apparent"], "appliance": ["active"]},
            "sample_rate": 120,
            "appliances": FIVE,
            "methods": {
                "LBM": AFHMM_LBM({}),
                "FHMM": FHMMExact({"num_of_states": 3}),
                "CO": CO({}),
                "Mean": Mean({}),
            },
            "train": side({1: (None, None), 5: (None, None)}),
            "test": side({2: ("2013-07-01", "2013-07-11")}) | {"metrics": ["mae"]},
        }
    )
    mae = api.errors[0].mean()
    assert mae["LBM"] < mae["FHMM"] / 2
    assert mae["LBM"] < mae["CO"] / 2
    assert mae["LBM"] < api.gt_overall.to_numpy().mean()
    assert mae["LBM"] < mae["Mean"]


def test_a_refit_prior_and_uk_dale_chains_write_a_file_that_nilmtk_scores(
    nilmtk, AFHMM_LBM, hdf5_folder, open_dataset, tmp_path
):
    from nilmtk.metrics import mean_normalized_error_power, rms_error_power

    refit, ukdale = open_dataset(hdf5_folder / "refit.h5"), open_dataset(hdf5_folder / "ukdale.h5")
    prior = PopulationPrior.from_dataset(refit, appliances=["kettle", "fridge"], sample_period=120)
    assert (prior.summary()["homes"] >= 15).all()
    method = AFHMM_LBM({"prior": prior})
    method.train(ukdale.buildings[5].elec, appliances=["kettle", "fridge"], sample_period=120)
    assert method.model.prior.summary().equals(prior.summary())

    ukdale.set_window("2013-07-01", "2013-07-04")
    truth, store = ukdale.buildings[2].elec, nilmtk.HDFDataStore(str(tmp_path / "out.h5"), "w")
    result = method.disaggregate(truth.mains(), store)
    store.close()
    estimates = open_dataset(tmp_path / "out.h5").buildings[2].elec
    rms = rms_error_power(estimates, truth)
    assert np.isfinite(mean_normalized_error_power(estimates, truth)).all()
    assert sorted(rms.index) == [8, 14]
    for name in ("kettle", "fridge"):
        error = result.power[name] - truth[name].power_series_all_data(sample_period=120)
        assert rms[truth[name].instance()] == pytest.approx(np.sqrt((error**2).mean()), rel=0.02)
