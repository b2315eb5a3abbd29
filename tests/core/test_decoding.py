import itertools

import numpy as np
import pytest

from nilmtk_lbm import LBMWarning, Model, metrics, simulate_home
from nilmtk_lbm.inference.edges import BUSY, NEARBY_SECONDS, QUIET_WATTS, Edges
from nilmtk_lbm.inference.smoothing import smooth
from nilmtk_lbm.model.chain import Chain
from nilmtk_lbm.model.population import Population
from nilmtk_lbm.model.run_length import RunLength, mean_run_steps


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
    home["mains"] += 0.4 * home["fridge"]
    home["fridge"] *= 1.4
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
    assert (new["fridge"] - home["fridge"]).abs().mean() < 0.8 * (old["fridge"] - home["fridge"]).abs().mean()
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
