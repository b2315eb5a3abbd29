import itertools
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from nilmtk_lbm import LBMWarning, Model, metrics, simulate_home
from nilmtk_lbm.inference.edges import BUSY, NEARBY_SECONDS, QUIET_WATTS, Edges
from nilmtk_lbm.inference.refitting import refitted
from nilmtk_lbm.inference.run_length import RunLength
from nilmtk_lbm.inference.runs import power
from nilmtk_lbm.inference.smoothing import smooth
from nilmtk_lbm.lbm.chain import Chain, mean_run_steps
from nilmtk_lbm.lbm.population import Population


@pytest.mark.parametrize("seed", range(4))
def test_smoothing_matches_a_sum_over_every_path(seed):
    random = np.random.default_rng(seed)
    steps, size, stages = 5, 3, 2
    first, moves = random.random(size), random.random((steps, size, size))
    advance, stop, carry_on = np.array([random.random(), 0]), random.random(stages), random.random(stages)

    def factor(t, before, after):
        (j, r), (k, s) = before, after
        if j == 0:
            return moves[t, j, k] * (s == 0)
        if k == 0:
            return moves[t, j, k] * stop[r]
        return moves[t, j, k] * carry_on[r] * {0: 1 - advance[r], 1: advance[r]}.get(s - r, 0)

    places = [(0, 0), *itertools.product(range(1, size), range(stages))]
    states, pairs = np.zeros((steps, size)), np.zeros((steps, size, size))
    for path in itertools.product(places, repeat=steps):
        weight = first[path[0][0]] / (stages if path[0][0] else 1)
        weight *= np.prod([factor(t, path[t - 1], path[t]) for t in range(1, steps)])
        visited = [k for k, _ in path]
        states[range(steps), visited] += weight
        pairs[range(1, steps), visited[:-1], visited[1:]] += weight
    found_states, found_pairs = smooth(first, moves, advance, stop, carry_on)
    np.testing.assert_allclose(found_states, states / states[0].sum(), atol=1e-12)
    np.testing.assert_allclose(found_pairs, pairs / states[0].sum(), atol=1e-12)


def test_melded_run_lengths_follow_the_population_not_the_chain():
    chain = Chain.from_levels(
        np.array([0, 100.0]), np.array([0.9, 0.1]), np.array([[0.99, 0.01], [0.2, 0.8]])
    )
    assert mean_run_steps(chain) == pytest.approx(5)
    people = Population([1], [1], [0.1], [80], [0.01], [8])
    length = RunLength.melded(chain, people, 1 / 30, 1.0)
    random, lengths = np.random.default_rng(0), []
    for _ in range(2000):
        stage, steps = 0, 1
        while random.random() > 0.2 * length.stop[stage]:
            stage, steps = stage + (random.random() < length.advance[stage]), steps + 1
        lengths.append(steps)
    assert np.mean(lengths) == pytest.approx(40, rel=0.25)
    assert np.std(lengths) < 0.7 * np.mean(lengths)  # the chain's own are geometric, with a ratio of 0.9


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
    random, width = np.random.default_rng(0), max(round(NEARBY_SECONDS / period), 1)
    for steps in [*range(1, 34), 720]:
        mains = random.uniform(100, 900, steps)
        changes = np.abs(np.diff(mains, prepend=mains[0]))
        mirrored = np.append(changes, changes[::-1])
        windows = (np.arange(steps)[:, None] + np.arange(width) - width // 2) % len(mirrored)
        median = np.sort(mirrored[windows])[:, width // 2]
        np.testing.assert_allclose(Edges.of(mains, period).scale, QUIET_WATTS + BUSY * median)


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


def test_energy_per_cycle_rules_out_a_ragged_hour_with_no_heating(laundry):
    mains = washing(2, heated=False, seed=1)["mains"]
    latent, regularised = (laundry.explain(mains, method=m).power["washing machine"] for m in ("lbm", "pr"))
    assert not latent.any()
    assert (regularised > 30).sum() > 48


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
    assert refitted(fridge, Edges.of(mains, 120), 1 / 30).above_standby[1] == pytest.approx(watts, rel=0.04)
    seldom = replace(fridge, transitions=np.array([[0.999, 0.001], [0.1, 0.9]]))
    assert refitted(seldom, Edges.of(mains, 120), 1 / 30) is seldom


@pytest.mark.parametrize(("off", "watts"), [(0.6, 100), (0.99, 100 * 0.7 / 0.9)])
def test_a_likely_run_is_marked_down_unless_the_appliance_cycles_all_day(off, watts):
    chain = Chain.from_levels(np.array([0, 100.0]), np.full(2, 0.5), np.tile([off, 1 - off], (2, 1)))
    on = np.array([False, True, True, False])
    found = power(200 + 100.0 * on, chain, np.column_stack([1 - 0.7 * on, 0.7 * on]), on, 0.7 * on, None)
    np.testing.assert_allclose(found, watts * on)
