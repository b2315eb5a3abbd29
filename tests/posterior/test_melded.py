"""The melded posterior against enumeration of every path of a short day."""

from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from scipy.special import softmax
from scipy.stats import gamma, norm

from nilmtk_lbm.lbm.chain import Chain
from nilmtk_lbm.lbm.population import Population
from nilmtk_lbm.posterior.competition import shared_out
from nilmtk_lbm.posterior.melded import Likelihood, melded_posterior, switch_probabilities
from nilmtk_lbm.posterior.prior import LARGEST_RATIO, UNLISTED_COUNT, MeldedPrior

STEPS, HOURS = 8, 3.0
PATHS = np.array(list(product(range(3), repeat=STEPS)))
CHAIN = Chain.from_levels(
    np.array([5, 105, 305.0]),
    np.array([0.7, 0.2, 0.1]),
    np.array([[0.7, 0.2, 0.1], [0.3, 0.5, 0.2], [0.3, 0.3, 0.4]]),
)
PEOPLE = Population(
    [0, 1, 2], [0.1, 0.3, 0.6], [0.2, 1, 2.6], [60, 300, 800], [0.3, 0.5, 0.6], [90, 130, 150]
)
COUNTS = np.minimum(((PATHS[:, :-1] == 0) & (PATHS[:, 1:] > 0)).sum(axis=1), 3)  # the last is 3 or more
TOTALS = HOURS * np.array([CHAIN.above_standby[PATHS].sum(axis=1) / 1000, (PATHS > 0).sum(axis=1)])
OWN = CHAIN.start[PATHS[:, 0]] * CHAIN.transitions[PATHS[:, :-1], PATHS[:, 1:]].prod(axis=1)
FLAT = Likelihood(np.ones((STEPS, 3)), np.ones((STEPS, 3, 3)))


def evidence(seed):
    random = np.random.default_rng(seed)
    return Likelihood(random.lognormal(size=(STEPS, 3)), random.lognormal(size=(STEPS, 3, 3)))


def weighed(likelihood):
    """The chain times the likelihood, for each path."""
    moves = likelihood.moves[np.arange(1, STEPS), PATHS[:, :-1], PATHS[:, 1:]].prod(axis=1)
    return OWN * moves * likelihood.states[np.arange(STEPS), PATHS].prod(axis=1)


def by_count(weights):
    return np.bincount(COUNTS, weights)


def marginals(weights):
    return np.einsum("n,ntk->tk", weights / weights.sum(), PATHS[..., None] == np.arange(3))


def factor(method, pooling):
    """Each path's factor, as the docstring of `posterior.prior` defines it, with p* by enumeration."""
    table, induced = np.append(PEOPLE.probability, UNLISTED_COUNT), by_count(OWN)
    means, variances = (x[:2, [0, 1, 2, 2]] for x in (PEOPLE.means, PEOPLE.variances))
    logs = np.zeros(len(PATHS))

    def pull(values, mean, variance):
        return norm.logpdf(values, table @ mean, np.sqrt(table @ (variance + (mean - table @ mean) ** 2)))

    for values, mean, variance, grain in zip(TOTALS, means, variances, (0.3, 3), strict=True):
        own_mean = by_count(OWN * values) / induced
        own_variance = by_count(OWN * values**2) / induced - own_mean**2
        q, p = (
            gamma.pdf(
                values[:, None] + grain,
                (m + grain) ** 2 / (v + grain**2 / 4),
                scale=(v + grain**2 / 4) / (m + grain),
            )
            for m, v in ((mean, variance), (own_mean, own_variance))
        )
        ratio = q @ table / (p @ induced) if method == "bm" else (q / p)[np.arange(len(PATHS)), COUNTS]
        if method == "pr":
            logs += pull(values, mean, variance + grain**2 / 4)
        else:
            logs += np.log(ratio.clip(1 / LARGEST_RATIO, LARGEST_RATIO)) / 2
    if method == "pr":
        logs += pull(COUNTS, np.arange(4), 0.1)
    found = np.exp(pooling * logs)
    if method == "lbm":
        found *= ((table / induced) ** pooling / (by_count(OWN * found) / induced))[COUNTS]
    return found


def posterior(likelihood, method="lbm", pooling=1.0, draws=200_000, people=PEOPLE):
    prior = MeldedPrior.build(CHAIN, people, STEPS, HOURS, method, pooling, draws)
    return melded_posterior(prior, likelihood, np.random.default_rng(0), draws)


@pytest.mark.parametrize(("method", "pooling"), [("lbm", 1), ("lbm", 0.4), ("bm", 1), ("pr", 1)])
def test_marginals_counts_and_draws_match_enumeration(method, pooling):
    likelihood = evidence(1)
    weights = weighed(likelihood) * factor(method, pooling)
    weights /= weights.sum()
    assert np.abs(marginals(weights) - marginals(weighed(likelihood))).max() > 0.025  # the factor matters
    found = posterior(likelihood, method, pooling)
    np.testing.assert_allclose(found.states, marginals(weights), atol=0.005)
    np.testing.assert_allclose(found.counts, by_count(weights), atol=0.005)
    drawn = np.bincount(found.draws @ 3 ** np.arange(STEPS)[::-1], found.weights, len(PATHS))
    np.testing.assert_allclose(drawn, weights, atol=0.003)
    assert np.abs(drawn - weights).sum() / 2 < 0.04
    seen = np.arange(STEPS) % 3 > 0
    energy = CHAIN.above_standby[PATHS[:, seen]].sum(axis=1)
    assert found.variance(CHAIN.above_standby, seen) == pytest.approx(
        np.cov(energy, aweights=weights, ddof=0), rel=0.02
    )


@pytest.mark.parametrize(("method", "pooling"), [("afhmm", 1), ("lbm", 0), ("bm", 0), ("pr", 0)])
def test_with_alpha_1_it_is_exactly_the_plain_chain(method, pooling):
    likelihood = evidence(2)
    found = posterior(likelihood, method, pooling, draws=10)
    np.testing.assert_allclose(found.states, marginals(weighed(likelihood)), atol=1e-12)


def test_the_induced_density_is_the_chain_s_own():
    induced, counts = MeldedPrior.build(CHAIN, PEOPLE, STEPS, HOURS, "lbm", 1.0).induced, by_count(OWN)
    mean, square = (np.array([by_count(OWN * values**n) / counts for values in TOTALS]) for n in (1, 2))
    np.testing.assert_allclose(induced.probability, counts, atol=1e-12)
    np.testing.assert_allclose(induced.mean, mean, rtol=2e-3)
    np.testing.assert_allclose(induced.variance, square - mean**2, rtol=2e-3)


def test_switch_probabilities_match_enumeration():
    shares, changes = np.linspace(0.1, 1, STEPS), np.diff(PATHS, prepend=PATHS[:, :1]) != 0
    weights = weighed(evidence(3)) * (shares**changes).prod(axis=1)
    found = switch_probabilities(CHAIN, replace(evidence(3), shares=shares))
    np.testing.assert_allclose(found, weights @ changes / weights.sum(), atol=1e-12)


def test_flat_evidence_returns_the_population_s_table():
    assert np.abs(by_count(OWN)[:3] - PEOPLE.probability).max() > 0.1
    np.testing.assert_allclose(posterior(FLAT).counts[:3], PEOPLE.probability, atol=0.004)


def test_flat_evidence_returns_the_shipped_tables_on_a_whole_day(pretrained):
    for appliance in pretrained._household.appliances:
        chain, people = appliance.chain, appliance.population
        prior = MeldedPrior.build(chain, people, 720, 1 / 30, "lbm", 1.0, 5000)
        flat = Likelihood(np.ones((720, chain.size)), np.ones((720, chain.size, chain.size)))
        counts = melded_posterior(prior, flat, np.random.default_rng(0), 5000).counts
        assert np.abs(counts[people.cycles.astype(int)] - people.probability).sum() / 2 < 0.08


def test_evidence_can_overrule_a_table_that_lacks_the_count():
    sure = Likelihood(np.where(np.arange(STEPS)[:, None] % 2 == np.arange(3), 1, 1e-12), FLAT.moves)
    found = posterior(sure, draws=50)
    assert found.counts[-1] > 0.99
    assert found.states.argmax(axis=1).tolist() == [0, 1] * 4


def test_an_edge_goes_to_the_appliance_that_it_suits_and_not_to_both():
    likelihoods = []
    for ratio in (3000, 30):
        moves = np.where(np.eye(3, dtype=bool), 1, np.full((STEPS, 3, 3), 0.01))
        moves[4, 0, 1] = ratio
        likelihoods.append(Likelihood(FLAT.states, moves))
    shared = shared_out([CHAIN, CHAIN], likelihoods, np.tile(np.arange(STEPS) > 0, (2, 1)), passes=12)
    alone, together = ([switch_probabilities(CHAIN, x)[4] for x in pair] for pair in (likelihoods, shared))
    odds = np.array(alone) / (1 - np.array(alone))
    assert min(alone) > 0.5
    # With one owner at most, the cases are that neither switches, or the first, or the second.
    np.testing.assert_allclose(together, softmax(np.log([1, *odds]))[1:], atol=0.002)
