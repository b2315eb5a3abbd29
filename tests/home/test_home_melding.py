from dataclasses import replace

import numpy as np
import pytest
from scipy.stats import norm

from nilmtk_lbm.home.calibration import _gain
from nilmtk_lbm.home.evidence import Evidence
from nilmtk_lbm.home.melding import class_posterior, meld, stated_prior
from nilmtk_lbm.home.model import HomeModel
from nilmtk_lbm.home.survey import SPREAD, SURVEY, survey_prior

INDUCED, PRIOR, ONE = np.array([[0.4, 0.2, 0.3, 0.1]]), np.array([[0.9, 0.05, 0.03, 0.02]]), np.ones(1)
VERDICT = np.eye(4)[None]  # so the summaries are logits
MODEL = HomeModel(("sauna",), (8,), (), INDUCED, PRIOR, VERDICT, ONE, ONE, ONE)


def test_melding_gives_the_posterior_that_the_survey_s_prior_would_have():
    likelihood = np.array([[0.01, 0.3, 0.2, 0.05]])
    melded = class_posterior(MODEL, np.log(likelihood * INDUCED) + 3, PRIOR)
    assert melded == pytest.approx(likelihood * PRIOR / (likelihood * PRIOR).sum())


@pytest.mark.parametrize(("has", "lacks", "owned"), [(["sauna"], [], 1), ([], ["sauna"], 0)])
def test_the_household_s_word_outweighs_any_evidence(has, lacks, owned):
    logits = np.array([[900.0, 0, 0, 0]]) * (1 if owned else -1)
    assert class_posterior(MODEL, logits, stated_prior(MODEL, has, lacks))[0, 1:].sum() == pytest.approx(
        owned
    )


@pytest.mark.parametrize("classes", [[0.02, 0.5, 0.3, 0.18], [0.6, 0.1, 0.2, 0.1]])
def test_the_range_is_that_of_draws_from_the_mixture(classes):
    kwh = np.array([[2, 1, 4], [6, 3, 8], [12, 9, 20.0]])
    evidence = Evidence(np.log([[classes]]), 1000 * kwh.reshape(1, 1, 1, 3, 3))
    melded = meld(MODEL, evidence, INDUCED, np.ones((1, 1)))
    rng = np.random.default_rng(0)
    drawn, z = rng.choice(4, 200_000, p=classes), rng.normal(size=200_000) / norm.ppf(0.95)
    middle, low, high = np.sqrt(kwh)[drawn - 1].T
    draws = (drawn > 0) * (middle + z * np.where(z < 0, middle - low, high - middle)).clip(0) ** 2
    assert [melded.low.item(), melded.high.item()] == pytest.approx(
        np.quantile(draws, [0.05, 0.95]), rel=0.02
    )


def test_the_gain_scales_the_estimate_and_its_range():
    evidence = Evidence(np.log([[[0.01, 0.5, 0.3, 0.19]]]), 1000.0 * np.tile([6, 3, 8], (1, 1, 1, 3, 1)))
    plain, raised = (meld(replace(MODEL, gain=g * ONE), evidence, INDUCED, np.ones((1, 1))) for g in (1, 1.2))
    for field in ("watts", "low", "high"):
        assert getattr(raised, field) == pytest.approx(1.2 * getattr(plain, field), rel=1e-3)


def test_no_other_gain_leaves_less_error_in_the_totals():
    rng = np.random.default_rng(0)
    true = rng.lognormal(0, 1, 200)
    said = true * rng.lognormal(-0.2, 0.3, 200)
    least = min(np.abs(gain * said - true).sum() for gain in np.linspace(0.7, 1.5, 2000))
    assert np.abs(_gain(said, true) * said - true).sum() <= least + 1e-9


def test_panels_raise_the_odds_of_a_car_as_the_joint_prior_says():
    model = replace(
        MODEL, names=("electric vehicle", "solar"), induced=INDUCED[[0, 0]], verdict=np.eye(4)[None]
    )
    car = np.array([0.2, 0.5, 0.1, 0.1])

    def odds(panels):
        lacking = class_posterior(model, np.log([car, panels] * INDUCED), PRIOR[[0, 0]])[0, 0]
        return (1 - lacking) / lacking

    assert odds([1, 1e-9, 1e-9, 1e-9]) == pytest.approx(car[1:] @ PRIOR[0, 1:] / (car[0] * PRIOR[0, 0]))
    assert odds([1e-9, 1, 1, 1]) / odds([1, 1e-9, 1e-9, 1e-9]) == pytest.approx(
        (25 / 75) / (8 / 92), rel=0.02
    )


@pytest.mark.parametrize(
    ("owned", "least", "most"), [(0.05, 0, 0), (0.2, 0.01, 0.2), (0.5, 0.499, 0.501), (0.9, 0.9, 1)]
)
def test_only_a_load_that_is_very_probably_absent_gets_nothing(owned, least, most):
    evidence = Evidence(np.log([[[1 - owned, *[owned / 3] * 3]]]), np.ones((1, 1, 1, 3, 3)))
    melded = meld(MODEL, evidence, INDUCED, np.ones((1, 1)))
    assert least <= melded.watts.item() <= most
    assert melded.high.any() == (most > 0)


def test_the_prior_cuts_the_survey_s_homes_at_the_edges_of_the_uses():
    share, kwh = SURVEY["water heater"]
    years = np.random.default_rng(0).lognormal(0, SPREAD, 200_000)
    counts = np.histogram(years / years.mean() * kwh / 8.76, [0, 150, 400, np.inf])[0]
    prior = survey_prior(["water heater", "sauna"], np.array([[150, 400]] * 2), np.tile(INDUCED, (2, 1)))
    assert prior[0] == pytest.approx([1 - share, *(share * counts / counts.sum())], abs=0.003)
    assert prior[1] == pytest.approx(INDUCED[0])
