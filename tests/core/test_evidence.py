import json
from pathlib import Path

import lightgbm
import numpy as np
import pytest

from nilmtk_lbm import LBMError, LBMWarning, Model, metrics, simulate_home
from nilmtk_lbm.evidence.context import context
from nilmtk_lbm.evidence.features import features
from nilmtk_lbm.evidence.forest import parse
from nilmtk_lbm.pipeline.model import PRETRAINED
from nilmtk_lbm.training import boosting
from nilmtk_lbm.training.distortion import warped

FORMAT_1 = Path(__file__).parent / "format-1"


@pytest.fixture
def quick(monkeypatch):
    small = {"MOST_DAYS": 100, "FIRST_ROUNDS": 15, "ON_ROUNDS": 50, "POWER_ROUNDS": 30}
    for name, value in small.items():
        monkeypatch.setattr(boosting, name, value)


def staircase():
    """A day that needs no random numbers, so that it is the same in every release of NumPy."""
    t = np.arange(720)
    pulses = 2500 * (t % 97 < 2) + 1200 * (t % 97 == 2) + 1900 * (t % 310 > 295) + 500 * (t % 200 > 180)
    return 150.0 + 90 * (t % 31 < 12) + pulses + t * t % 17


def test_features_keep_the_meaning_that_version_1_trees_rely_on():
    table = features(staircase(), 120)
    first = [parse(text) for text in Model.load(FORMAT_1 / "guided")._household.context_trees]
    table = np.vstack([table, context(first, table, 120, 1)]).astype(float)
    sums = np.abs(table) @ np.linspace(1, 2, 720)
    np.testing.assert_allclose(sums, np.loadtxt(FORMAT_1 / "feature-sums.txt"), rtol=1e-5)


def test_features_are_in_seconds_and_watts():
    coarse, fine = features(staircase(), 120), features(np.repeat(staircase(), 4), 30)[:, 1::4]
    assert np.median(np.abs(fine - coarse).mean(axis=1) / np.abs(coarse).mean(axis=1)) < 0.1


def test_lightgbm_reads_the_shipped_trees_and_gives_the_same_scores(pretrained):
    household = pretrained._household
    table = features(simulate_home(2, seed=4)["mains"].to_numpy(), 120)
    first = [parse(text) for text in household.context_trees]
    both = np.vstack([table, context(first, table, 120, 1)])
    evidence = household.appliances[2].evidence
    for text, rows in [
        (household.context_trees[0], table),
        (evidence.on_trees, both),
        (evidence.power_trees, both),
    ]:
        expected = lightgbm.Booster(model_str=text).predict(rows.T.astype(float), raw_score=True)
        np.testing.assert_allclose(parse(text)(rows), expected, atol=1e-9)


@pytest.mark.parametrize(
    "change", [("left_child=", "left_child=0 "), ("split_feature=", "split_feature=9999")]
)
def test_broken_trees_are_refused(pretrained, change):
    with pytest.raises(LBMError, match="Train the model again"):
        parse(pretrained._household.context_trees[0].replace(*change, 1))


@pytest.mark.parametrize(("stretch", "delay"), [(1, 0.4), (1.5, 0.9), (0.7, 0.2)])
def test_warping_keeps_a_load_at_its_power_and_scales_its_energy(stretch, delay):
    run = np.array([0, 500, 2000, 2000, 2000, 2000, 1000, 0.0])
    moved = warped(run, stretch, delay)
    assert moved.sum() == pytest.approx(stretch * run.sum())
    assert moved.max() == pytest.approx(2000)
    assert ((moved > 1e-6) & (moved < 1999)).sum() <= 2


def test_training_depends_on_the_seed_alone(quick, morning):
    home = simulate_home(4, seed=1)[["mains", "kettle", "fridge"]]
    first = Model.fit([home], "guided", n_jobs=1).explain(morning).power
    shuffled = Model.fit([home[["fridge", "mains", "kettle"]]], "guided", n_jobs=2).explain(morning).power
    np.testing.assert_allclose(shuffled[first.columns], first, atol=1e-6)
    assert not np.allclose(Model.fit([home], "guided", seed=1).explain(morning).power, first)


@pytest.mark.parametrize(("mains", "period"), [(True, 120), (False, 120), (True, 40), (True, 300)])
def test_evidence_beats_the_chains_alone(quick, mains, period):
    home = simulate_home(14, seed=1, sample_period=period)
    model = Model.fit([home if mains else home.drop(columns="mains")], "guided", sample_period=period)
    test = simulate_home(5, seed=2, sample_period=period)
    truth = test.drop(columns="mains")
    guided, plain = (
        metrics.nde(truth, model.explain(test["mains"], method=m).power) for m in ("guided", "lbm")
    )
    assert guided < plain


def test_an_appliance_that_never_runs_gets_no_trees_and_no_power(quick, morning):
    home = simulate_home(3, seed=1)[["mains", "kettle"]].assign(toaster=0.0)
    with pytest.warns(LBMWarning, match="'toaster' never"):
        power = Model.fit([home], "guided").explain(morning).power
    assert not power["toaster"].any()


def test_the_shipped_model_is_small_credited_and_measured(pretrained):
    assert sum(path.stat().st_size for path in PRETRAINED.iterdir()) <= 5_000_000
    assert "REFIT" in pretrained.credit
    assert set(pretrained.appliances) == {"kettle", "fridge", "washing machine", "dish washer", "microwave"}
    assert pretrained.accuracy.notna().all(axis=None)


@pytest.mark.parametrize("other", [{"method": "afhmm"}, {"decode": "relaxed"}])
def test_measured_errors_are_not_claimed_for_another_method(pretrained, other):
    assert Model.pretrained(**other).accuracy.isna().all(axis=None)
    assert pretrained.replace(method="guided", solver="scs").accuracy.equals(pretrained.accuracy)


@pytest.mark.parametrize("kept", [0, 4])
def test_an_appliance_can_be_removed_but_not_its_context_trees(pretrained, morning, tmp_path, kept):
    pretrained.save(tmp_path)
    document = json.loads((tmp_path / "model.json").read_text())
    del document["appliances"][-1]
    (tmp_path / "model.json").write_text(json.dumps(document))
    assert list(Model.load(tmp_path).explain(morning).power) == pretrained.appliances[:-1]
    del document["context_trees"][kept:]
    (tmp_path / "model.json").write_text(json.dumps(document))
    with pytest.raises(LBMError, match="does not fit context_trees"):
        Model.load(tmp_path)


def test_trees_with_nothing_to_split_on_give_the_mean():
    table = np.zeros((5, 30), dtype=np.float32)
    text = boosting._boost(boosting._POWER, 3, table, np.arange(30), None, np.random.default_rng(0))
    np.testing.assert_allclose(parse(text)(table), 14.5)
