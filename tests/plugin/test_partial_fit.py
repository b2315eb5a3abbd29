"""Training on frames, at once and in chunks."""

import numpy as np
import pandas as pd
import pytest

from nilmtk_lbm import LBMError, LBMWarning, Model, simulate_home


@pytest.fixture
def other():
    return simulate_home(6, seed=1, sample_period=600)[["mains", "kettle", "fridge"]]


def chunks(home, rows=100):
    """As NILMTK cuts them: in mid-day, and each with the first row of the next."""
    return [home.iloc[start : start + rows + 1] for start in range(0, len(home) - 1, rows)]


def homes_in(method, appliance="kettle"):
    return method.model.summary().loc[appliance, "homes"]


def test_chunks_add_up_to_the_model_of_the_whole_with_days_joined(
    AFHMM_LBM, trained, home, handed, saved_text
):
    method = AFHMM_LBM()
    for chunk in chunks(home, 200):
        method.partial_fit(*handed(chunk))
    assert saved_text(method) == saved_text(trained)


def test_homes_that_arrive_side_by_side_stay_apart(AFHMM_LBM, fit, home, other, handed, saved_text):
    method = AFHMM_LBM()
    for pair in zip(chunks(home), chunks(other), strict=True):
        method.partial_fit(*handed(*pair), 0)
    assert saved_text(method) == saved_text(fit(home, other))


def test_replayed_epochs_of_one_home_after_another_count_once(
    AFHMM_LBM, fit, home, other, handed, saved_text
):
    method = AFHMM_LBM()
    for epoch in range(3):
        for chunk in [*chunks(home), *chunks(other)]:
            method.partial_fit(*handed(chunk), epoch)
    assert saved_text(method) == saved_text(fit(home, other))
    assert homes_in(method) == 2


def test_a_frame_that_does_not_carry_on_is_another_home(fit, home, handed):
    method = fit(home.iloc[:288])
    method.partial_fit(*handed(home.iloc[432:]))
    assert homes_in(method) == 2


def test_frames_of_one_call_are_never_joined(fit, home):
    assert homes_in(fit(home.iloc[:432], home.iloc[432:])) == 2


def test_empty_chunks_change_nothing_and_do_not_part_a_home(
    AFHMM_LBM, trained, home, handed, saved_text, recwarn
):
    method, nothing = AFHMM_LBM(), pd.DataFrame()
    for chunk in (home.iloc[:300], home.iloc[300:]):
        method.partial_fit([nothing], [("kettle", [nothing]), ("fridge", [nothing])])
        method.partial_fit(*handed(home.iloc[:0]))
        method.partial_fit(*handed(chunk))
    assert saved_text(method) == saved_text(trained)
    assert not [w for w in recwarn if w.category is LBMWarning]


def test_joint_training_fits_before_it_returns_and_chunked_training_once(
    AFHMM_LBM, home, handed, monkeypatch
):
    fits, real = [], Model.fit
    monkeypatch.setattr(Model, "fit", lambda *args, **options: fits.append(1) or real(*args, **options))
    AFHMM_LBM().partial_fit(*handed(home))
    assert len(fits) == 1
    method = AFHMM_LBM()
    for chunk in chunks(home):
        method.partial_fit(*handed(chunk), 0)
    assert len(fits) == 1
    assert method.model is method.model
    assert len(fits) == 2


def test_chunked_training_saves_when_it_fits(AFHMM_LBM, home, handed, day, tmp_path):
    method = AFHMM_LBM({"save-model-path": tmp_path / "model"})
    method.partial_fit(*handed(home), 0)
    method.disaggregate_chunk([day])
    assert Model.load(tmp_path / "model").appliances == ["kettle", "fridge"]


@pytest.mark.parametrize("period", [30, 120, 900])
def test_the_sample_period_is_that_of_the_frames_even_with_rows_dropped(fit, period):
    home = simulate_home(2, sample_period=period)[["mains", "fridge"]]
    assert fit(home.drop(home.index[5::7]).drop(home.index[:4])).model.sample_period == period


def test_meters_on_different_indexes_are_lined_up_by_time(AFHMM_LBM, trained, home, framed, saved_text):
    fine = (
        home["mains"]
        .astype("float32")
        .reindex(home.index.union(home.index + pd.Timedelta("300s")), method="ffill")
    )
    method = AFHMM_LBM()
    method.partial_fit(
        [framed(fine)],
        [
            ("kettle", [framed(home["kettle"].iloc[::-1])]),
            ("fridge", [framed(home["fridge"].tz_convert("UTC"))]),
        ],
    )
    assert saved_text(method) == saved_text(trained)


@pytest.mark.parametrize("mains", [None, [], [None], [pd.DataFrame()]])
def test_a_home_with_no_mains_trains_chains_and_priors(AFHMM_LBM, trained, home, handed, mains):
    method = AFHMM_LBM()
    method.partial_fit(mains, handed(home)[1])
    pd.testing.assert_frame_equal(method.model.summary(), trained.model.summary())


def test_an_appliance_that_a_home_did_not_meter_is_not_taken_as_unused(fit, trained, home, other):
    both = fit(home, other.assign(kettle=np.nan))
    pd.testing.assert_series_equal(both.model.summary().loc["kettle"], trained.model.summary().loc["kettle"])
    assert homes_in(both, "fridge") == 2


def test_an_appliance_with_no_readings_is_named_with_its_window_and_may_come_later(
    fit, home, other, handed, day
):
    named = r"no readings of 'kettle'.*2024-05-06.*2024-05-11"
    with pytest.warns(LBMWarning, match=named):
        method = fit(home.assign(kettle=np.nan))
    with pytest.raises(LBMError, match=named):
        method.disaggregate_chunk([day])
    method.partial_fit(*handed(other))
    assert list(method.disaggregate_chunk(day)) == ["kettle", "fridge"]
    assert (homes_in(method), homes_in(method, "fridge")) == (1, 2)


def test_an_unmeasured_appliance_that_is_not_reported_does_not_stop_the_rest(fit, home, day):
    method = fit(home.assign(kettle=np.nan), appliances=["fridge"], num_of_states={"kettle": 2})
    assert list(method.disaggregate_chunk(day)) == ["fridge"]


def test_nan_infinite_and_negative_training_readings_are_missing_not_zero(fit, home, saved_text):
    hole = home.index[200:280]
    models = []
    for value in (np.nan, np.inf, -5.0, 0.0):
        home.loc[hole, ["kettle", "fridge"]] = value
        models.append(saved_text(fit(home)))
    assert models[0] == models[1] == models[2] != models[3]


@pytest.mark.parametrize("watts", [0.0, 40.0])
def test_an_always_off_or_constant_appliance_trains_with_a_warning_by_name(fit, home, day, watts):
    with pytest.warns(LBMWarning, match="'router'"):
        method = fit(home.assign(router=watts))
    assert method.disaggregate_chunk(day + watts)["router"].median() == pytest.approx(watts)


@pytest.mark.filterwarnings("ignore::nilmtk_lbm.LBMWarning")
@pytest.mark.parametrize("rows", [1, 2])
def test_one_or_two_rows_train(fit, home, day, rows):
    assert np.isfinite(fit(home.iloc[:rows], sample_period=600).disaggregate_chunk(day)).all(axis=None)


def test_no_rows_at_all_name_the_appliances_when_the_model_is_used(fit, home, day):
    with pytest.raises(LBMError, match="'kettle', 'fridge'.*empty"):
        fit(home.iloc[:0]).disaggregate_chunk(day)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (lambda x: ([x, x], [("kettle", [x])]), "2 for 'mains', 1 for 'kettle'"),
        (lambda x: ([x], [x]), r"\(name, frames\)"),
        (lambda x: ([x], [("kettle", 3)]), "list of frames"),
        (lambda x: ([x], [("kettle", [x.to_numpy()])]), "'kettle'.*ndarray"),
        (lambda x: ([x], [("kettle", [x.reset_index(drop=True)])]), "DatetimeIndex"),
        (lambda x: ([x], [("kettle", [x.astype(str) + "W"])]), "numbers"),
        (lambda x: ([x], [("kettle", [x.tz_localize(None)])]), "time zone"),
        (lambda x: ([x], [("kettle", [x]), ("kettle", [x])]), "twice"),
        (lambda x: ([x], [("Mains", [x])]), "not an appliance"),
    ],
)
def test_a_malformed_call_is_refused_and_loses_nothing(trained, day, saved_text, arguments, cause):
    before = saved_text(trained)
    with pytest.raises(LBMError, match=cause):
        trained.partial_fit(*arguments(day))
    assert saved_text(trained) == before


def test_a_call_that_fails_in_fitting_is_not_kept(fit, home, other, handed, saved_text):
    method = fit(home, sample_period=600)
    with pytest.raises(LBMError, match="a reading every"):
        method.partial_fit(*handed(other.iloc[::12]))
    method.partial_fit(*handed(other))
    assert saved_text(method) == saved_text(fit(home, other))


def test_frames_are_neither_changed_nor_shared(AFHMM_LBM, trained, home, saved_text):
    frames = {name: home[[name]].astype("float32").astype(float) for name in home}
    method, before = AFHMM_LBM(), frames["kettle"].copy()
    method.partial_fit([frames.pop("mains")], [(name, [frame]) for name, frame in frames.items()], 0)
    pd.testing.assert_frame_equal(frames["kettle"], before)
    frames["kettle"].iloc[:] = 0.0
    pd.testing.assert_frame_equal(method.model.summary(), trained.model.summary())
