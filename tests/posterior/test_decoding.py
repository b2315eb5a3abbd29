"""Days explained by the posterior, on homes whose truth is known."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from nilmtk_lbm import LBMWarning, Model, metrics, simulate_home
from nilmtk_lbm.constants import UNAIDED
from nilmtk_lbm.inference import day as day_module
from nilmtk_lbm.inference.day import DayExplainer
from nilmtk_lbm.lbm.chain import Chain
from nilmtk_lbm.posterior.edges import FEWEST_NEARBY, NEARBY_SECONDS, Edges
from nilmtk_lbm.posterior.likelihood import refitted
from nilmtk_lbm.posterior.phases import Phased
from nilmtk_lbm.posterior.readout import likely_runs, run_watts
from nilmtk_lbm.solvers import get_backend


def explainer_of(model, **settings):
    return DayExplainer(model._household, model.replace(**settings)._settings, get_backend("structured"))


def test_decoding_finds_the_fridge_that_the_relaxed_answer_loses(model, unseen):
    truth = unseen.drop(columns="mains")
    runs, relaxed = (model.explain(unseen["mains"], decode=how).power for how in ("runs", "relaxed"))
    decoded, raw = metrics.by_appliance(truth, runs), metrics.by_appliance(truth, relaxed)
    assert decoded.at["fridge", "f1"] > 0.8 > raw.at["fridge", "f1"]
    assert decoded.at["fridge", "cae"] < 0.2
    assert decoded["mae"].mean() < raw["mae"].mean()


def test_adapting_moves_the_powers_to_the_home_and_leaves_the_model_alone(model):
    home = simulate_home(7, seed=3)
    home["mains"] += 0.4 * home["fridge"] + 0.25 * home["dish washer"]
    before = model.summary()
    adapted = model.adapt(home["mains"])
    assert model.summary().equals(before)
    again = adapted.adapt(home["mains"])
    trained, once, twice = (
        float(m.summary().at["fridge", "state watts"].split()[-1]) for m in (model, adapted, again)
    )
    assert trained + 15 < once < twice
    assert twice == pytest.approx(1.4 * 88, rel=0.1)
    old, new = (m.explain(home["mains"]).power for m in (model, adapted))
    old_error, new_error = ((x["dish washer"] - 1.25 * home["dish washer"]).abs().mean() for x in (old, new))
    assert new_error < 0.8 * old_error
    assert model.explain(home["mains"], adapt=True).power.equals(new)


def test_adapting_to_too_little_says_so(model, morning):
    with pytest.warns(LBMWarning, match="not adapted"):
        assert model.adapt(morning).summary().equals(model.summary())


@pytest.mark.parametrize("period", [20, 300])
def test_other_sample_periods_find_the_fridge_and_the_kettle(period):
    model = Model.fit([simulate_home(10, seed=1, sample_period=period)], sample_period=period)
    home = simulate_home(2, seed=2, sample_period=period)
    found = metrics.by_appliance(home[["fridge", "kettle"]], model.explain(home["mains"]).power)
    assert (found["f1"] > 0.5).all()


@pytest.mark.parametrize("period", [7, 30, 120, 3600])
def test_the_scale_of_edges_is_the_nearby_median_however_short_the_day(period):
    random, width = np.random.default_rng(0), max(round(NEARBY_SECONDS / period), FEWEST_NEARBY)
    for steps in [*range(1, 34), 720]:
        mains = random.uniform(100, 900, steps)
        changes = np.abs(np.diff(mains, prepend=mains[0]))
        mirrored = np.append(changes, changes[::-1])
        windows = (np.arange(steps)[:, None] + np.arange(width) - width // 2) % len(mirrored)
        median = np.sort(mirrored[windows])[:, width // 2]
        np.testing.assert_allclose(
            Edges.of(mains, period, UNAIDED).scale, UNAIDED.quiet_watts + UNAIDED.busy * median
        )


def washing(days, heated=True, seed=0):
    """Each day has a wash at ten, which heats for 32 minutes and tumbles for 64, and a boil at four."""
    random = np.random.default_rng(seed)
    washer, kettle = np.zeros((2, days, 720))
    washer[:, 300:348] = random.uniform(60, 240, (days, 48))
    washer[:, 304:320] += 1900 * heated
    kettle[:, 480:482] = [2800, 600]
    index = pd.date_range("2024-01-01", periods=720 * days, freq="2min")
    home = pd.DataFrame({"washing machine": washer.ravel(), "kettle": kettle.ravel()}, index)
    return home.assign(mains=home.sum(axis=1) + random.normal(200, 2, len(home)))


@pytest.fixture(scope="module")
def laundry():
    return Model.fit([washing(10)])


def test_jitter_is_the_median_change_within_a_state(laundry):
    # Two uniform draws over a width w differ by a median of w (1 - 1 / sqrt 2).
    assert laundry._household.appliances[0].chain.watts_jitter[1] == pytest.approx(180 * 0.293, rel=0.15)


def test_a_ragged_mains_shows_the_whole_of_a_wash(laundry):
    home = washing(2, seed=1)
    found = metrics.by_appliance(home[["washing machine"]], laundry.explain(home["mains"]).power)
    assert found["f1"].item() > 0.9


def test_a_survey_of_larger_machines_does_not_rule_out_every_run(laundry):
    washer, kettle = laundry._household.appliances
    larger = replace(washer.population, kwh=20 * washer.population.kwh, kwh_sd=washer.population.kwh_sd + 20)
    household = replace(laundry._household, appliances=(replace(washer, population=larger), kettle))
    found = Model(household, laundry._settings).explain(washing(1, seed=1)["mains"]).power
    assert (found["washing machine"] > 30).sum() > 40


def test_a_brief_run_keeps_the_step_that_holds_the_end_of_it(laundry):
    home = washing(1, seed=1)
    assert np.flatnonzero(laundry.explain(home["mains"]).power["kettle"] > 100).tolist() == [480, 481]


@pytest.mark.parametrize("watts", [65, 90, 125])
def test_a_day_s_edges_give_a_fridge_its_power(watts):
    moves = np.array([[0.95, 0.05], [0.1, 0.9]])
    fridge = Chain.from_levels(np.array([5, 95.0]), np.array([2 / 3, 1 / 3]), moves)
    mains = np.random.default_rng(0).normal(200, 2, 720) + watts * (np.arange(720) % 30 < 10)
    found = refitted(fridge, Edges.of(mains, 120, UNAIDED), UNAIDED)
    assert found.above_standby[1] == pytest.approx(watts, rel=0.05)


def test_a_run_needs_a_peak_and_a_doubtful_one_keeps_its_lowest_state():
    constants = replace(UNAIDED, peak=0.5, extent=0.5, sure=1.0)
    on = np.array([0.3, 0.4, 0, 0.3, 0.6, 0.3, 0.2, 0.9])
    running = likely_runs(on, constants)
    assert np.flatnonzero(running).tolist() == [3, 4, 5, 7]
    chain = Chain.from_levels(np.array([0, 100, 2000.0]), np.full(3, 1 / 3), np.full((3, 3), 1 / 3))
    found = run_watts(chain, on, np.array([100, 100, 100, 200, 2000, 50, 100, 1000]), running, constants)
    np.testing.assert_allclose(found, [0, 0, 0, 100, 1200, 50, 0, 900])


@pytest.mark.parametrize("period", [900, 1800, 3600])
@pytest.mark.parametrize(
    "method", ["lbm", "bm", "pr", "afhmm", pytest.param("guided", marks=pytest.mark.slow)]
)
def test_in_long_steps_every_appliance_keeps_its_energy(home, period, method, monkeypatch):
    monkeypatch.setattr("nilmtk_lbm.evidence.training.MOST_STEPS", 300)
    model = Model.fit([home], method, sample_period=period)
    power = model.explain(home["mains"]).power
    truth = home[model.appliances].resample(f"{period}s").mean()
    assert (power.mean() / truth.mean()).between(0.3, 1.6).all()
    assert (power.corrwith(truth)[["kettle", "dish washer"]] > 0.15).all()
    day = explainer_of(model)(home["mains"].resample(f"{period}s").mean().to_numpy()[: 86400 // period])
    np.testing.assert_allclose(day.running.sum(axis=0), day.on.sum(axis=0), atol=0.5)
    away = model.explain(150 + 0 * home["mains"]).power
    assert away["dish washer"].mean() < 0.2 * truth["dish washer"].mean()


@pytest.mark.parametrize("guided", [False, True])
def test_the_mean_finds_the_totals_and_the_ranges_hold_the_truth(model, pretrained, guided):
    chosen, home = pretrained if guided else model, simulate_home(10, seed=4)
    explainer = explainer_of(chosen, decode="mean")
    answers = [explainer(day) for day in home["mains"].to_numpy().reshape(10, -1)]
    truth = home[chosen._household.names].to_numpy().reshape(10, 720, -1).mean(axis=1) * 0.024
    kwh = np.array([answer.watts.mean(axis=0) * 0.024 for answer in answers])
    low, high = np.array([(answer.low, answer.high) for answer in answers]).swapaxes(0, 1)
    assert kwh.sum() == pytest.approx(truth.sum(), rel=0.15)
    assert ((low <= kwh + 1e-9) & (kwh <= high + 1e-9)).all()
    assert ((low - 0.01 <= truth) & (truth <= high + 0.01)).mean() > 0.85
    assert (high - low).sum() < 2 * truth.sum()


def test_every_decode_reads_the_same_posterior(pretrained, unseen):
    mains = unseen["mains"].to_numpy()[:720].copy()
    mains[300:420] = np.nan
    mean, runs, relaxed = (explainer_of(pretrained, decode=how)(mains) for how in ("mean", "runs", "relaxed"))
    standby = [appliance.chain.watts[0] for appliance in pretrained._household.appliances]
    for other in (runs, relaxed):
        np.testing.assert_array_equal(other.on, mean.on)
        np.testing.assert_array_equal(other.running, mean.running)
        np.testing.assert_array_equal(other.watts[300:420], mean.watts[300:420])
    assert mean.running.any()
    assert not mean.running[300:420].any()
    assert ((runs.watts <= standby) | runs.running)[~np.isnan(mains)].all()


@pytest.mark.parametrize("steps", [0, 1, 720])
def test_a_day_with_no_reading_has_no_runs_and_no_energy(pretrained, steps):
    answer = explainer_of(pretrained)(np.full(steps, np.nan))
    assert answer.watts.shape == (steps, 5)
    assert np.isfinite(answer.watts).all()
    assert not answer.running.any()
    assert not answer.high.any()


def test_deep_in_a_gap_the_chain_gives_its_long_run_mean(model, unseen):
    mains = unseen["mains"].to_numpy()[:720].copy()
    mains[100:700] = np.nan
    chains = [Phased.of(appliance.chain).chain for appliance in model._household.appliances]
    expected = [chain.occupancy @ chain.watts for chain in chains]
    np.testing.assert_allclose(explainer_of(model, method="afhmm")(mains).watts[450], expected, rtol=0.01)


def test_with_evidence_the_program_is_solved_only_when_asked_for(pretrained, morning, monkeypatch):
    calls, relax = [], day_module.relax
    monkeypatch.setattr(day_module, "relax", lambda *args, **more: calls.append(1) or relax(*args, **more))
    result = pretrained.explain(morning, adapt=False)
    assert len(result.daily)
    assert not calls
    solved = pretrained.explain(morning, adapt=False, decode="relaxed")
    pd.testing.assert_frame_equal(result.statistics, solved.statistics)
    assert result.solves["objective"].equals(solved.solves["objective"])
    assert len(calls) == 2


def test_without_evidence_the_answer_depends_on_the_relaxed_program(model, unseen):
    """The noise scales reach nothing but the program."""
    household, mains = model._household, unseen["mains"].iloc[:720]
    deaf = Model(replace(household, noise=replace(household.noise, sigma_watts=1e4)), model._settings)
    heard, unheard = (m.explain(mains, decode="mean").power for m in (model, deaf))
    assert (heard - unheard).abs().sum().sum() > 0.02 * heard.sum().sum()


@pytest.mark.parametrize(("watts", "least", "most"), [(160, 140, 180), (35, 30, 65)])
def test_the_shipped_model_learns_an_unusual_fridge(pretrained, watts, least, most):
    index = pd.date_range("2024-01-01", periods=7 * 720, freq="2min")
    on = np.arange(len(index)) % 31 < 12
    mains = pd.Series(np.random.default_rng(0).normal(120, 2, len(on)) + watts * on, index)
    found = pretrained.explain(mains, adapt=True, decode="runs").power["fridge"][on].median()
    assert least < found < most
