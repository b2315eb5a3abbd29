import json
from pathlib import Path

import numpy as np
import pytest
from scipy.special import expit

from nilmtk_lbm import LBMError, LBMWarning, Model, metrics, simulate_home
from nilmtk_lbm.evidence import training as learning
from nilmtk_lbm.evidence.inputs import features
from nilmtk_lbm.evidence.prediction import read_days
from nilmtk_lbm.evidence.synthetic import other_loads
from nilmtk_lbm.evidence.synthetic.draws import add_run, readings
from nilmtk_lbm.inference.day import DayExplainer
from nilmtk_lbm.model.settings import Settings
from nilmtk_lbm.pipeline.model import PRETRAINED
from nilmtk_lbm.solvers import get_backend
from nilmtk_lbm.storage.model_file import _network_name

FORMAT_1 = Path(__file__).parents[1] / "storage" / "format-1"


def read(household, mains):
    return DayExplainer(household, Settings(method="guided"), get_backend("structured")).read(mains)


@pytest.fixture
def steps(monkeypatch):
    return lambda count: monkeypatch.setattr(learning, "MOST_STEPS", count)


def staircase():
    """A day that needs no random numbers, so that it is the same in every release of NumPy."""
    t = np.arange(720)
    pulses = 2500 * (t % 97 < 2) + 1200 * (t % 97 == 2) + 1900 * (t % 310 > 295) + 500 * (t % 200 > 180)
    return 150.0 + 90 * (t % 31 < 12) + pulses + t * t % 17


@pytest.mark.parametrize("name", ["guided", "guided-30s"])
def test_networks_of_format_1_still_read_a_day_as_they_did(name):
    household = Model.load(FORMAT_1 / name)._household
    (reading,) = read(household, np.repeat(staircase(), 120 // household.sample_period)[:400])
    found = np.column_stack([expit(reading.log_odds), reading.watts / 1000])
    np.testing.assert_allclose(found, np.loadtxt(FORMAT_1 / f"{name}-reading.txt"), atol=1e-4)


def test_features_are_in_seconds_and_watts():
    coarse, fine = features(staircase(), 120), features(np.repeat(staircase(), 4), 30)
    np.testing.assert_allclose(fine[1::4, : coarse.shape[1]][:700], coarse[:700], atol=1e-3)


def test_a_reading_lines_up_with_the_mains(pretrained):
    kettle = pretrained._household.names.index("kettle")
    for length, at in [(720, 300), (690, 301), (37, 20)]:
        mains = np.full(length, 200.0)
        mains[at : at + 2] += [2400, 1100]
        reading = read(pretrained._household, mains)[kettle]
        assert np.flatnonzero(reading.log_odds > 0).tolist() == [at, at + 1]
        np.testing.assert_allclose(reading.watts[at : at + 2], [2400, 1100], rtol=0.15)


def test_a_constant_added_to_the_mains_changes_no_evidence(pretrained):
    days = np.stack([staircase(), staircase() + 700])
    for answer in read_days(pretrained._household.networks, 120, days):
        np.testing.assert_array_equal(answer[0], answer[1])


def found_kwh(model, name, mains):
    """The networks' mean energy for each of the days (N, 720)."""
    household = model._household
    log_odds, watts = read_days(household.networks, 120, mains)
    return (expit(log_odds) * watts)[..., household.appliances[household.names.index(name)].output].sum(
        1
    ) / 30e3


@pytest.mark.parametrize("load", ["tumble_dryer", "hob", "_immersion_heater", "_heat_pump", "_car"])
def test_the_shipped_networks_leave_other_heavy_loads_alone(pretrained, load):
    random, days = np.random.default_rng(7), np.zeros((20, 720))
    for day in days:
        add_run(day, readings(getattr(other_loads, load)(random), 120, random), 200)
    mains = days + 150 + 90 * (np.arange(720) % 31 < 12)
    taken = sum(found_kwh(pretrained, name, mains).sum() for name in ("washing machine", "dish washer"))
    assert taken < 0.1 * days.sum() / 30e3


def test_the_shipped_networks_count_drying_that_follows_a_wash(pretrained):
    random = np.random.default_rng(0)
    wash = np.concatenate([[60, 90], np.full(7, 2100), random.uniform(60, 220, 35), [300, 480, 450, 120]])
    drying = np.concatenate([np.full(6, 1300), np.tile([500, 1100, 1300, 800], 7), np.full(4, 170)])
    days = np.full((3, 720), 150.0)
    for day, run in zip(days, [wash, np.append(wash, drying), drying], strict=True):
        add_run(day, run, 300)
    washed, dried_too, dried_alone = found_kwh(pretrained, "washing machine", days)
    assert dried_too - washed > 0.6 * drying.sum() / 30e3
    assert dried_alone < 0.3 * drying.sum() / 30e3


@pytest.mark.slow
def test_training_depends_on_the_seed_alone(steps, morning):
    steps(60)
    home = simulate_home(4, seed=1)[["mains", "kettle", "fridge"]]
    first = Model.fit([home], "guided", n_jobs=1).explain(morning).power
    shuffled = Model.fit([home[["fridge", "mains", "kettle"]]], "guided", n_jobs=2).explain(morning).power
    np.testing.assert_allclose(shuffled[first.columns], first, atol=1e-6)
    assert not np.allclose(Model.fit([home], "guided", seed=1).explain(morning).power, first)


@pytest.mark.slow
@pytest.mark.parametrize(("mains", "period"), [(True, 120), (False, 120), (True, 40), (True, 300)])
def test_evidence_times_runs_better_than_the_chains_alone(steps, mains, period):
    if period != 120:  # at two minutes, phased chains are so good here that networks need all their training
        steps(600)
    home = simulate_home(14, seed=1, sample_period=period)
    model = Model.fit([home if mains else home.drop(columns="mains")], "guided", sample_period=period)
    test = simulate_home(25, seed=2, sample_period=period)
    truth = test.drop(columns="mains")
    guided, plain = (
        metrics.by_appliance(truth, model.explain(test["mains"], method=m).power) for m in ("guided", "lbm")
    )
    assert guided["nde"].mean() < plain["nde"].mean()
    assert guided.loc["fridge", "f1"] > plain.loc["fridge", "f1"]
    assert guided["f1"].median() > 0.9  # not the mean: in five-minute steps it misses the microwave


def test_an_appliance_that_never_runs_gets_no_evidence_and_no_power(steps, morning):
    steps(60)
    home = simulate_home(3, seed=1)[["mains", "kettle"]].assign(toaster=0.0)
    with pytest.warns(LBMWarning, match="'toaster' never"):
        power = Model.fit([home], "guided").explain(morning).power
    assert not power["toaster"].any()


def test_the_shipped_model_is_small_credited_and_measured(pretrained):
    assert sum(path.stat().st_size for path in PRETRAINED.iterdir()) < 10_000_000
    assert all(source in pretrained.credit for source in ("REFIT", "Plegma", "tracebase"))
    five = ["kettle", "fridge", "washing machine", "dish washer", "microwave"]
    assert pretrained.accuracy.loc[five].notna().all(axis=None)


@pytest.mark.parametrize("other", [{"method": "afhmm"}, {"decode": "relaxed"}])
def test_measured_errors_are_not_claimed_for_another_method(pretrained, other):
    assert Model.pretrained(**other).accuracy.isna().all(axis=None)
    assert pretrained.replace(method="guided", solver="scs").accuracy.equals(pretrained.accuracy)


@pytest.mark.slow
def test_many_appliances_train_with_progress_and_are_saved(steps, morning, tmp_path):
    steps(60)
    home, told = simulate_home(5, seed=1), []
    home = home.assign(**{f"plug {n}": np.roll(home["kettle"], 50 * n) for n in range(6)})
    model = Model.fit([home], "guided", progress=lambda *counts: told.append(counts)).replace(progress=False)
    assert told[-1] == (learning.ROUNDS, learning.ROUNDS)
    assert model._household.networks[0].outputs >= 20
    model.save(tmp_path)
    assert Model.load(tmp_path).explain(morning).power.equals(model.explain(morning).power)


def test_appliances_can_be_removed_and_reordered_but_not_their_networks(pretrained, morning, tmp_path):
    pretrained.save(tmp_path)
    document = json.loads((tmp_path / "model.json").read_text())
    document["appliances"] = document["appliances"][:0:-1]
    (tmp_path / "model.json").write_text(json.dumps(document))
    before, after = (read(m._household, morning.to_numpy()) for m in (pretrained, Model.load(tmp_path)))
    np.testing.assert_array_equal([r.log_odds for r in after], [r.log_odds for r in before[:0:-1]])
    (tmp_path / "model.json").write_text(json.dumps({**document, "networks": []}))
    with pytest.raises(LBMError, match="not one that the networks give"):
        Model.load(tmp_path)


@pytest.mark.parametrize(
    "change",
    [
        {"widths": [16, 16, 16]},
        {"widths": [17]},
        {"outputs": 10**9},
        {"layers": None},
        {"layers": [["a"], {}, [10**400]]},
        {"extra": 1},
    ],
)
def test_a_network_from_some_other_program_is_refused(tmp_path, change):
    document = json.loads((FORMAT_1 / "guided" / "model.json").read_bytes())
    text = json.dumps(json.loads((FORMAT_1 / "guided" / document["networks"][0]).read_bytes()) | change)
    (tmp_path / _network_name(text)).write_text(text)
    (tmp_path / "model.json").write_text(json.dumps({**document, "networks": [_network_name(text)]}))
    with pytest.raises(LBMError, match="a network"):
        Model.load(tmp_path)
