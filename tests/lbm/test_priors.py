"""Induced and population densities, for whole, short, long and gappy days."""

import numpy as np
import pytest
from lbm import reference

from nilmtk_lbm.lbm import statistics
from nilmtk_lbm.lbm.chain import Chain
from nilmtk_lbm.lbm.induced import induced_moments
from nilmtk_lbm.lbm.melding import WIDEST_SHARE, DayPrior, meld
from nilmtk_lbm.lbm.population import Population

PEOPLE = Population(
    cycles=[0, 1, 2, 5],
    probability=[0.1, 0.4, 0.3, 0.2],
    kwh=[0, 1, 1.8, 4],
    minutes=[0, 30, 50, 100],
    kwh_sd=[0.05, 0.2, 0.3, 0.5],
    minutes_sd=[1, 5, 8, 12],
)


def test_a_path_has_the_same_statistics_as_weights_and_as_readings():
    chain, seen = reference.random_chain(np.random.default_rng(0), 3, standby=7), np.ones(5, dtype=bool)
    for path in reference.paths(chain, 5):
        wanted, s = reference.statistics(chain, path, 0.5, seen), np.eye(3)[path]
        moves = s[:-1, :, None] * s[1:, None, :]
        np.testing.assert_allclose(statistics.of_weights(chain.watts / 1000, s[0], moves, seen, 0.5), wanted)
        np.testing.assert_allclose(statistics.of_readings(chain.watts[path], path > 0, 0.5), wanted)


def test_a_gap_within_a_run_adds_nothing_to_its_readings():
    watts = np.array([np.nan, 0, 1000, np.nan, 1000, 0])
    assert statistics.of_readings(watts, watts > 0, 0.5).tolist() == [1, 1, 1]


@pytest.mark.parametrize("size", [1, 2, 5])
def test_occupancy_is_where_the_chain_ends_up_from_any_start(size):
    chain = reference.random_chain(np.random.default_rng(size), size)
    np.testing.assert_allclose(chain.occupancy, chain.start @ np.linalg.matrix_power(chain.transitions, 500))


def test_a_state_that_is_never_entered_keeps_a_trace_of_occupancy():
    chain = Chain.from_levels(np.array([0.0, 100]), [0.5, 0.5], [[1, 0], [0.5, 0.5]])
    assert 0 < chain.occupancy[1] < 1e-6


@pytest.mark.parametrize("observed", ["1", "111111", "011010", "100001"])
@pytest.mark.parametrize("size", [1, 2, 4])
def test_induced_moments_equal_those_of_every_path(size, observed):
    chain = reference.random_chain(np.random.default_rng(size), size, standby=7)
    mask = np.array([step == "1" for step in observed])
    np.testing.assert_allclose(
        induced_moments(chain, mask, 0.5), reference.induced(chain, 0.5, mask), atol=1e-10
    )


@pytest.mark.parametrize("gap", [slice(0), slice(100, 400), slice(None, None, 3)])
def test_induced_moments_match_sampling(model, gap):
    random, observed, draws = np.random.default_rng(0), np.ones(720, dtype=bool), 2000
    observed[gap] = False
    for appliance in model._household.appliances[:3]:
        chain = appliance.chain
        tau = reference.statistics(chain, reference.sample_paths(chain, 720, draws, random), 1 / 30, observed)
        for exact, drawn in zip(
            induced_moments(chain, observed, 1 / 30), (tau, (tau - tau.mean(0)) ** 2), strict=True
        ):
            assert (np.abs(exact - drawn.mean(0)) < 4 * drawn.std(0) / np.sqrt(draws)).all()


@pytest.mark.parametrize("hours", [1, 6, 23, 24, 25])
def test_a_day_of_any_length_matches_drawing_its_cycles(hours):
    random, draws = np.random.default_rng(0), 100_000
    row = random.choice(4, draws, p=PEOPLE.probability)
    daily = PEOPLE.cycles[row].astype(int)
    seen = daily * (hours // 24) + random.binomial(daily, hours % 24 / 24)
    kwh = PEOPLE.kwh[row] * seen / np.maximum(daily, 1)
    people = PEOPLE.over(hours)
    for count, chance, mean in zip(people.cycles, people.probability, people.kwh, strict=True):
        assert chance == pytest.approx((seen == count).mean(), abs=0.006)
        if chance > 0.01:
            assert mean == pytest.approx(kwh[seen == count].mean(), rel=0.02)
    np.testing.assert_allclose(people.marginal()[0], PEOPLE.marginal()[0] * hours / 24, rtol=1e-3)


def test_an_appliance_that_never_stops_runs_for_all_of_a_short_day():
    people = Population([0], [1], [2.4], [1440], [0.1], [1]).over(6)
    assert (people.cycles, people.kwh, people.minutes) == (0, pytest.approx(0.6), 360)


def test_a_gap_shortens_the_prior_and_standby_alike():
    chain = reference.random_chain(np.random.default_rng(0), 3, standby=10)
    prior = DayPrior.build(chain, PEOPLE, np.arange(720) % 2 == 0, 1 / 30)
    expected = PEOPLE.marginal()[0] / 2 + [0.12, 0, 0]
    np.testing.assert_allclose(prior.regularised().target[:, 0], expected, rtol=1e-3)


def test_the_pull_is_convex_even_where_the_population_is_wider_than_the_chain():
    precision, _ = meld(np.ones((3, 2)), np.array([0.1, 50, 1]), np.zeros(3), np.array([1, 1, 0]))
    np.testing.assert_allclose(precision, [9, 1 / WIDEST_SHARE - 1, 0])


def test_the_survey_s_variance_is_honoured_wherever_it_is_below_the_chain_s():
    variance, induced = np.array([0.3, 0.9, 1.1]), np.ones(3)
    precision, target = meld(np.full((3, 1), 2.0), variance, np.zeros(3), induced)
    # The induced density times the ratio is the population's again.
    np.testing.assert_allclose(1 / (precision + 1), [0.3, 0.9, WIDEST_SHARE])
    np.testing.assert_allclose(precision * target[:, 0] / (precision + 1), 2)
