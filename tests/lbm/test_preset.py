"""`preset="paper"`: what it sets, where it is accepted, and its variances on real days."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from nilmtk_lbm import LBMError, Model
from nilmtk_lbm.cli import main
from nilmtk_lbm.inference import rounds
from nilmtk_lbm.lbm.variances import VariancePrior
from nilmtk_lbm.model.settings import Settings
from nilmtk_lbm.solvers import get_backend

PAPER = Settings(preset="paper", population_weight=1, decode="relaxed", max_rounds=3)


def test_the_preset_is_the_same_by_every_road(home, model, pretrained, tmp_path):
    model.replace(preset="paper").save(tmp_path)
    roads = [
        Model.fit([home], preset="paper"),
        Model.load(tmp_path),
        Model.pretrained(preset="paper"),
        pretrained.replace(adapt=True, population_weight=7).replace(preset="paper"),
    ]
    assert [road._settings for road in roads] == [PAPER] * 4
    assert roads[2].accuracy.isna().all(axis=None)


def test_other_parameters_override_it_and_are_saved_with_it(model, tmp_path):
    model.replace(preset="paper", population_weight=5, method="pr").save(tmp_path)
    assert Model.load(tmp_path)._settings == replace(PAPER, population_weight=5, method="pr")
    assert Model.load(tmp_path, preset="paper")._settings == replace(PAPER, method="pr")
    assert Model.load(tmp_path, preset="default")._settings == Settings(method="pr")


@pytest.mark.parametrize(
    ("parameters", "message"),
    [({"preset": "papre"}, "'paper'"), ({"preset": "paper", "method": "guided"}, "no learned evidence")],
)
def test_a_preset_that_cannot_be_met_is_explained(home, pretrained, parameters, message):
    for make in (pretrained.replace, lambda **given: Model.fit([home], **given)):
        with pytest.raises(LBMError, match=message):
            make(**parameters)


def test_the_answer_is_the_relaxed_one_and_ignores_the_networks(pretrained, morning):
    result = pretrained.explain(morning, preset="paper")
    bare = tuple(replace(appliance, output=None) for appliance in pretrained._household.appliances)
    blind = Model(replace(pretrained._household, appliances=bare, networks=()), PAPER)
    pd.testing.assert_frame_equal(result.power, blind.explain(morning).power)
    np.testing.assert_allclose(result.daily["kwh"], result.statistics["kwh"], rtol=0.02, atol=1e-3)
    assert result.solves["gap"].abs().max() < 2e-6


@pytest.mark.slow
def test_the_nilmtk_classes_take_it(nilmtk):
    from nilmtk_lbm import AFHMM_LBM, AFHMM_PR, GuidedLBM
    from nilmtk_lbm.plugin.compare import _methods

    for made, method in (AFHMM_LBM, "lbm"), (AFHMM_PR, "pr"):
        settings = made({"preset": "paper", "pretrained": True}).model._settings
        assert replace(settings, appliances=None) == replace(PAPER, method=method)
    with pytest.raises(LBMError, match="GuidedLBM. Use .* AFHMM_LBM"):
        GuidedLBM(preset="paper")
    compared = _methods(None, "paper")
    assert "GuidedLBM" not in compared
    assert compared["AFHMM"]._options.solving["preset"] == "paper"


def test_the_train_command_saves_it(home, tmp_path):
    home.iloc[:1440].to_csv(tmp_path / "home.csv")
    words = ["train", tmp_path / "home.csv", "--out", tmp_path / "model", "--preset", "paper", "--quiet"]
    with pytest.raises(SystemExit, match="0"):
        main([str(word) for word in words])
    assert Model.load(tmp_path / "model")._settings == PAPER


@pytest.fixture(scope="module")
def real_days(shared):
    """A model of UK-DALE house 2, and five later days of its mains."""
    home = pd.read_csv(shared / "data" / "ukdale" / "house2.csv.gz", index_col=0, parse_dates=True)
    household = Model.fit([home.loc[:"2013-06-10"].drop(columns=["toaster", "cooker"])])._household
    mains = home.loc["2013-06-12":"2013-06-16", "mains"].resample("120s").mean()
    return household, mains.to_numpy().reshape(5, 720)


def promises_kept(real_days, monkeypatch, settings):
    """Which of the preset's three promises hold on the real days."""
    household, days = real_days
    bounds, about = [], VariancePrior.about

    def noting_the_bound(*arguments):
        prior = about(*arguments)
        bounds.append(np.sqrt(prior.least[0]))
        return prior

    monkeypatch.setattr(VariancePrior, "about", noting_the_bound)
    solved = [rounds.relax(day, household, settings, get_backend("structured"))[1] for day in days]
    sigma = np.sqrt([day[-1].variances[0] for day in solved])
    return {
        "sigma differs": sigma.max() > 1.5 * sigma.min(),
        "sigma is at no bound": (sigma > 1.5 * np.array(bounds)).mean() > 0.5,
        "never rises": all((np.diff([done.whole_objective for done in day]) < 0.01).all() for day in solved),
    }


def test_on_real_days_sigma_is_the_data_s_and_the_objective_never_rises(real_days, monkeypatch):
    assert all(promises_kept(real_days, monkeypatch, PAPER).values())


def test_held_variances_break_the_promises_about_sigma(real_days, monkeypatch):
    kept = promises_kept(real_days, monkeypatch, replace(PAPER, preset="default"))
    assert kept == {"sigma differs": False, "sigma is at no bound": False, "never rises": True}


def test_a_wrong_update_breaks_the_promise_about_the_objective(real_days, monkeypatch):
    mode = VariancePrior.mode
    monkeypatch.setattr(VariancePrior, "mode", lambda prior, point: prior.centres**2 / mode(prior, point))
    assert not promises_kept(real_days, monkeypatch, replace(PAPER, preset="default"))["never rises"]
