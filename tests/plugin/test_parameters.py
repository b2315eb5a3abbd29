"""Building the classes, and saving and loading them."""

import json
import pickle

import pandas as pd
import pytest

import nilmtk_lbm
from nilmtk_lbm import LBMError, LBMWarning, Model, PopulationPrior


@pytest.mark.parametrize(
    ("name", "params", "method"),
    [
        ("AFHMM", {}, "afhmm"),
        ("AFHMM_PR", {}, "pr"),
        ("AFHMM_LBM", {}, "lbm"),
        ("AFHMM_LBM", {"method": "bm"}, "bm"),
    ],
)
def test_each_class_is_a_disaggregator_that_wraps_its_method(nilmtk, name, params, method, home, handed, day):
    disaggregator = getattr(nilmtk_lbm, name)(params)
    assert isinstance(disaggregator, nilmtk.disaggregate.Disaggregator)
    disaggregator.partial_fit(*handed(home))
    alone = Model.fit([home.astype("float32")], method, sample_period=600)
    assert disaggregator.model.method == method
    pd.testing.assert_frame_equal(disaggregator.explain(day).power, alone.explain(day).power)


def test_keywords_work_as_the_dict_does_and_win_over_it(AFHMM_LBM, home, handed, day):
    params = {"max_rounds": 3, "sample_period": 1200}
    method = AFHMM_LBM(params, max_rounds=1)
    method.partial_fit(*handed(home))
    assert method.model.sample_period == 1200
    assert list(method.explain(day).solves["rounds"]) == [1]
    assert params == {"max_rounds": 3, "sample_period": 1200}


@pytest.mark.parametrize(
    ("key", "nearest"),
    [
        ("pre-trained", "pretrained"),
        ("pre-trained-model-path", "pretrained-model-path"),
        ("num_states", "num_of_states"),
        ("solvr", "solver"),
    ],
)
def test_a_misspelt_key_is_rejected_with_the_nearest(AFHMM_LBM, key, nearest):
    with pytest.raises(LBMError, match=f"Did you mean '{nearest}'"):
        AFHMM_LBM({key: 1})


@pytest.mark.parametrize(
    ("params", "cause"),
    [
        ({"chunksize": 5}, "no parameter 'chunksize'"),
        ({"alpha": 2}, "alpha"),
        ({"solver": "nonesuch"}, "nonesuch"),
        ({"method": "pr"}, "AFHMM_PR"),
        ({"pretrained": "yes"}, "True or False"),
        ({"save-model-path": 3}, "folder"),
        ({"prior": {}}, "PopulationPrior"),
        ({"pretrained": True, "pretrained-model-path": "x"}, "not both"),
        (["alpha"], "dict"),
    ],
)
def test_a_bad_parameter_fails_before_any_training(AFHMM_LBM, params, cause):
    with pytest.raises(LBMError, match=cause):
        AFHMM_LBM(params)


def test_nilmbench_s_parameters_are_accepted_and_change_nothing(fit, home, trained, saved_text):
    always = {"seed": 0, "mains_mean": 410.2, "mains_std": 580.9, "device": "cuda"}
    networks = {"sequence_length": 99, "n_epochs": 10, "batch_size": 128, "learning_rate": 1e-3}
    method = fit(home, **always, **networks)
    assert saved_text(method) == saved_text(trained)
    assert method.models == {} and not hasattr(method, "n_epochs")  # with which the API would replay the data


def test_loading_keywords_are_accepted_unless_they_choose_readings(AFHMM_LBM, dataset, metered, tmp_path):
    elec, method = dataset(metered).buildings[1].elec, AFHMM_LBM()
    method.train(elec, sample_period=600, resample=True)
    with pytest.raises(LBMError, match="'sections'.*set_window"):
        method.disaggregate(elec.mains(), tmp_path / "out.h5", sections=[])
    assert len(method.disaggregate(elec.mains(), tmp_path / "out.h5", resample=True).power) == 6 * 144


def test_use_before_training_says_what_to_call(AFHMM_LBM, day, tmp_path):
    for use in (
        lambda m: m.disaggregate_chunk([day]),
        lambda m: m.explain(day),
        lambda m: m.save_model(tmp_path),
    ):
        with pytest.raises(LBMError, match="partial_fit"):
            use(AFHMM_LBM())


@pytest.mark.parametrize(("given", "counts"), [(2, [2, 2]), ({"kettle": 4}, [4, 3])])
def test_state_counts_are_an_integer_or_a_dict_by_name(fit, home, given, counts):
    watts = fit(home, num_of_states=given).model.summary()["state watts"]
    assert [len(levels.split(",")) for levels in watts] == counts


def test_a_state_count_for_an_unknown_name_is_rejected(fit, home):
    with pytest.raises(LBMError, match="'ketle'.*Did you mean 'kettle'"):
        fit(home, num_of_states={"ketle": 4})


def test_appliances_chooses_what_is_reported_and_the_rest_still_explain_their_part(fit, home, day):
    some, every = fit(home, appliances=["fridge"]), fit(home)
    pd.testing.assert_frame_equal(some.disaggregate_chunk(day), every.disaggregate_chunk(day)[["fridge"]])


def test_the_model_paths_are_folders_and_give_the_same_output(AFHMM_LBM, fit, home, day, tmp_path):
    folder = tmp_path / "new" / "model"
    first = fit(home, **{"save-model-path": str(folder)})
    second = AFHMM_LBM({"pretrained-model-path": folder})
    assert folder.is_dir()
    assert second.load_model_path
    assert not first.load_model_path
    pd.testing.assert_frame_equal(first.disaggregate_chunk(day), second.disaggregate_chunk(day))


def test_a_missing_model_path_fails_at_once(AFHMM_LBM, tmp_path):
    with pytest.raises(LBMError, match="nowhere"):
        AFHMM_LBM({"pretrained-model-path": tmp_path / "nowhere"})


def test_a_failed_load_keeps_the_model_there_was(trained, tmp_path):
    model = trained.model
    with pytest.raises(LBMError):
        trained.load_model(tmp_path / "nowhere")
    assert trained.model is model
    assert not trained.load_model_path


def test_a_loaded_model_runs_with_the_class_s_own_method_and_parameters(trained, home, day, tmp_path):
    trained.save_model(tmp_path)
    plain = nilmtk_lbm.AFHMM({"pretrained-model-path": tmp_path, "max_rounds": 1, "appliances": ["kettle"]})
    expected = Model.fit([home.astype("float32")], "afhmm", sample_period=600).explain(day, max_rounds=1)
    pd.testing.assert_frame_equal(plain.explain(day).power, expected.power[["kettle"]])


def test_training_parameters_beside_a_loaded_model_are_not_silently_ignored(AFHMM_LBM, trained, tmp_path):
    trained.save_model(tmp_path)
    with pytest.warns(LBMWarning, match="no effect: num_of_states, sample_period"):
        AFHMM_LBM(pretrained_model_path=tmp_path, num_of_states=5, sample_period=60)


def test_a_model_named_by_the_parameters_is_not_retrained(AFHMM_LBM, trained, home, handed, tmp_path):
    trained.save_model(tmp_path)
    loaded = AFHMM_LBM(pretrained_model_path=tmp_path)
    with pytest.warns(LBMWarning, match="stays as it is"):
        loaded.partial_fit(*handed(home * 2))
    pd.testing.assert_frame_equal(loaded.model.summary(), trained.model.summary())


def test_training_after_load_model_starts_afresh_and_says_so(
    trained, fit, home, handed, saved_text, tmp_path
):
    trained.save_model(tmp_path)
    trained.load_model(tmp_path)
    with pytest.warns(LBMWarning, match="afresh"):
        trained.partial_fit(*handed(home * 2))
    assert saved_text(trained) == saved_text(fit(home * 2))


def test_pretrained_needs_no_training_and_learns_only_which_names_are_wanted(nilmtk, handed):
    home = nilmtk_lbm.simulate_home(1)
    method, shipped = nilmtk_lbm.GuidedLBM({"pretrained": True}), Model.pretrained()
    assert method.model.appliances == ["kettle", "fridge", "washing machine", "microwave", "dish washer"]
    assert not method.load_model_path  # or the API would never name its appliances
    method.partial_fit(
        *handed(home[["mains", "fridge", "kettle"]].rename(columns={"fridge": "fridge freezer"}))
    )
    estimate = method.disaggregate_chunk(home["mains"])
    expected = shipped.explain(
        home["mains"], decode="runs", adapt=False, appliances=["fridge", "kettle"]
    ).power
    assert list(estimate) == ["fridge freezer", "kettle"]
    assert estimate.to_numpy() == pytest.approx(expected.to_numpy())


def test_a_model_trained_on_meters_is_plain_versioned_data_and_holds_no_meter(
    AFHMM_LBM, dataset, metered, day, tmp_path
):
    data, method = dataset(metered), AFHMM_LBM(sample_period=600)
    method.train(data.buildings[1].elec)
    data.store.close()
    method.save_model(tmp_path / "model")
    assert [path.name for path in (tmp_path / "model").iterdir()] == ["model.json"]
    assert any("version" in key for key in json.loads((tmp_path / "model" / "model.json").read_text()))
    pickled = pickle.dumps(method, 5)  # arrays stay read-only, so no kernel is compiled again
    assert b"ElecMeter" not in pickled
    pd.testing.assert_frame_equal(
        pickle.loads(pickled).disaggregate_chunk(day), method.disaggregate_chunk(day)
    )


def test_a_second_fridge_keeps_its_name_in_training_priors_and_saved_models(
    AFHMM_LBM, fit, home, day, tmp_path
):
    home[("fridge", 2)] = home["fridge"].to_numpy()[::-1] * 2
    prior = PopulationPrior.from_frames([home], sample_period=600)
    prior.save(tmp_path / "prior.json")
    fit(home.iloc[:288], prior=PopulationPrior.load(tmp_path / "prior.json")).save_model(tmp_path / "model")
    loaded = AFHMM_LBM(pretrained_model_path=tmp_path / "model")
    assert list(loaded.disaggregate_chunk(day)) == ["kettle", "fridge", ("fridge", 2)]
    pd.testing.assert_frame_equal(loaded.model.prior.table(("fridge", 2)), prior.table(("fridge", 2)))
    assert not prior.table(("fridge", 2)).equals(prior.table("fridge"))


def test_a_prior_for_a_fridge_freezer_serves_a_fridge_and_the_rest_is_learned(fit, home, trained):
    survey = (home[["fridge"]] * 3).rename(columns={"fridge": "fridge freezer"})
    prior = PopulationPrior.from_frames([survey], sample_period=600)
    learned = fit(home, prior=prior).model.prior
    pd.testing.assert_frame_equal(learned.table("fridge"), prior.table("fridge freezer"))
    pd.testing.assert_frame_equal(learned.table("kettle"), trained.model.prior.table("kettle"))
