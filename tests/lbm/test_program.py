"""A day's program against the paper's posterior, and the rounds that solve it."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest
from lbm import reference
from scipy.stats import gamma, norm
from solvers.conftest import Recorder

from nilmtk_lbm import Model
from nilmtk_lbm.inference.rounds import relax
from nilmtk_lbm.lbm.melding import WIDEST_SHARE
from nilmtk_lbm.lbm.variances import Strengths, VariancePrior
from nilmtk_lbm.model.settings import Settings
from nilmtk_lbm.solvers import get_backend

BACKEND = get_backend("structured")


def program_for(household, mains, **settings):
    """The first round's program, as a back end receives it."""
    recorder = Recorder()
    relax(mains, household, Settings(**settings, max_rounds=1), recorder)
    return recorder.problems[0]


def population_term(household, method, alpha, steps):
    """The log of the paper's factor on the chain's prior, less the constant of each count that we drop."""
    whole = np.ones(steps, dtype=bool)
    induced = {a: reference.induced(a.chain, household.step_hours, whole) for a in household.appliances}

    def term(appliance, tau, count):
        (means, variance), chance = reference.given_count(appliance), appliance.population.probability
        centre, own_variance = induced[appliance]
        if method == "lbm":
            mean, prior = means[count], np.log(chance[count])
        else:
            mean, prior = chance @ means, 0
            variance = variance + chance @ (means - mean) ** 2
        if method == "pr":
            return (1 - alpha) * norm.logpdf(tau, mean, np.sqrt(variance)).sum()
        variance = np.minimum(variance, own_variance * WIDEST_SHARE)
        ratio = norm.logpdf(tau, mean, np.sqrt(variance)) - norm.logpdf(tau, centre, np.sqrt(own_variance))
        dropped = (mean - centre) ** 2 / (own_variance - variance) / 2
        return (method != "afhmm") * (1 - alpha) * (prior + (ratio - dropped).sum())

    return term


@pytest.mark.parametrize(("method", "alpha"), [("lbm", 0.3), ("bm", 0), ("pr", 0), ("afhmm", 0)])
def test_at_every_corner_the_program_is_the_negative_log_posterior(method, alpha):
    random, steps = np.random.default_rng(0), 3
    household, mains = reference.tiny_household(random, [2, 3], steps), random.uniform(0, 3000, steps)
    problem = program_for(household, mains, method=method, alpha=alpha, population_weight=1)
    term = population_term(household, method, alpha, steps)
    ours, papers = [], []
    for chosen in product(*(reference.paths(a.chain, steps) for a in household.appliances)):
        for counts in product(range(3 if method == "lbm" else 1), repeat=2):
            unknown = random.uniform(0, 1, steps)
            point = reference.corner(problem, chosen, counts, unknown)
            assert problem.violation(point) == 0
            ours.append(problem.objective(point))
            papers.append(reference.negative_log_posterior(household, mains, chosen, counts, unknown, term))
    assert np.ptp(papers) > 10
    assert np.ptp(np.subtract(ours, papers)) < 1e-7  # they differ by the normalising constant alone


def best_unknown(problem, chosen):
    """The cheapest unknown load for these paths, by dynamic programming over a grid of 10 W."""
    rest = problem.mains - sum(chain.power[path] for chain, path in zip(problem.chains, chosen, strict=True))
    levels = np.arange(0, 3.01, 0.01)
    fit = np.nan_to_num(problem.fit_weight / 2 * (rest[:, None] - levels) ** 2)
    jump, cost, back = problem.step_weight * np.abs(levels[:, None] - levels), fit[0], []
    for row in fit[1:]:
        back.append((cost[:, None] + jump).argmin(axis=0))
        cost = row + cost[back[-1]] + jump[back[-1], np.arange(len(levels))]
    path = [cost.argmin()]
    for choice in reversed(back):
        path.append(choice[path[-1]])
    return levels[path[::-1]]


@pytest.mark.parametrize(("seed", "method"), list(enumerate(["lbm", "lbm", "bm", "pr", "afhmm", "afhmm"])))
def test_the_relaxed_optimum_is_never_above_the_best_discrete_one(seed, method):
    random, steps = np.random.default_rng(seed), 4
    household, mains = reference.tiny_household(random, [2, 2], steps), random.uniform(0, 3000, steps)
    mains[2] = np.nan if seed % 2 else mains[2]
    problem = program_for(household, mains, method=method, population_weight=1)
    counts = list(
        product(*(range(len(c.population.count_cost) if c.population else 1) for c in problem.chains))
    )
    best = min(
        problem.objective(reference.corner(problem, chosen, count, unknown))
        for chosen in product(*(reference.paths(a.chain, steps) for a in household.appliances))
        for unknown in [best_unknown(problem, chosen)]
        for count in counts
    )
    assert BACKEND.solve(problem).objective <= best + 1e-5 * abs(best)


@pytest.mark.parametrize("method", ["afhmm", "pr", "bm", "lbm"])
def test_the_whole_objective_never_rises(pretrained, unseen, method, monkeypatch):
    monkeypatch.setattr("nilmtk_lbm.inference.rounds.SETTLED", 0)
    mains = unseen["mains"].to_numpy(copy=True)[:720]
    mains[300:340] = np.nan
    _, rounds = relax(mains, pretrained._household, Settings(method=method, max_rounds=6), BACKEND)
    whole = np.array([done.whole_objective for done in rounds])
    assert len(whole) == 6
    assert (np.diff(whole) <= 1e-5 * rounds[0].solution.objective).all()
    assert whole[-1] < whole[0] - 1


def test_each_variance_update_is_the_mode_under_its_gamma_prior(model, morning):
    problem = program_for(model._household, morning.to_numpy())
    prior, point = VariancePrior.about(problem, 20, Strengths(0.5, 2, 3)), BACKEND.solve(problem).point
    best = prior.mode(point)

    def whole(variances):
        return prior.program(variances).objective(point) + prior.cost(variances)

    for nudge in np.vstack([np.eye(len(best)), -np.eye(len(best))]):
        assert whole(best * (1 + 0.01 * nudge)) > whole(best)
    assert prior.fall(prior.centres, best) == pytest.approx(whole(prior.centres) - whole(best))
    precisions, extra = np.linspace(0.5, 4, 3501) * problem.fit_weight, 0.5 * len(morning) / 2
    density = gamma.logpdf(precisions, 1 + extra, scale=problem.fit_weight / extra)
    density += norm.logpdf(problem.misfit(point)[:, None], 0, precisions**-0.5).sum(axis=0)
    assert 1 / best[0] == pytest.approx(precisions[density.argmax()], rel=1e-3)


@pytest.mark.parametrize("start", [[1 - 2e-6, 1e-6, 1e-6], [1e-6, 0.5, 0.5 - 1e-6]])
@pytest.mark.parametrize("method", ["lbm", "guided"])
def test_where_a_fridge_starts_the_day_hardly_moves_its_energy(pretrained, unseen, method, start):
    household, mains = pretrained._household, unseen["mains"].iloc[:720]
    edited = [
        replace(a, chain=replace(a.chain, start=start)) if a.name == "fridge" else a
        for a in household.appliances
    ]
    other = Model(replace(household, appliances=tuple(edited)), pretrained._settings)
    before, after = (m.explain(mains, method=method).power["fridge"].sum() for m in (pretrained, other))
    assert after == pytest.approx(before, rel=0.04)


def with_populations(model, change):
    appliances = [replace(a, population=change(a.population)) for a in model._household.appliances]
    return Model(replace(model._household, appliances=tuple(appliances)), Settings(max_rounds=1))


def test_the_mixture_with_equal_variances_is_the_regression_at_the_same_count(model, unseen):
    def levelled(people):
        even = np.ones(len(people.cycles))
        return replace(people, kwh_sd=people.kwh_sd.mean() * even, minutes_sd=people.minutes_sd.mean() * even)

    even, mains = with_populations(model, levelled), unseen["mains"].iloc[:720]
    settled = iter(even.explain(mains).statistics["cycles"])

    def at_that_count(people):
        row = [np.abs(people.cycles - next(settled)).argmin()]
        columns = ("cycles", "kwh", "minutes", "kwh_sd", "minutes_sd")
        return replace(people, probability=[1], **{key: getattr(people, key)[row] for key in columns})

    mixture = even.explain(mains, population="mixture", decode="relaxed")
    regression = with_populations(even, at_that_count).explain(mains, decode="relaxed")
    assert mixture.solves["rounds"].tolist() == [2]
    np.testing.assert_allclose(mixture.power, regression.power, atol=1)


def test_the_mixture_uses_each_count_s_own_variance(model, unseen):
    mixture, regression = (
        model.explain(unseen["mains"].iloc[:720], population=population, max_rounds=1).statistics["minutes"]
        for population in ("mixture", "regression")
    )
    assert (mixture - regression).abs().max() > 0.1


def test_scs_and_clarabel_agree(model, morning):
    scs, clarabel = (
        model.explain(morning.iloc[:60], solver=name, max_rounds=2, decode="relaxed")
        for name in ("scs", "clarabel")
    )
    assert [*scs.solves["solver"], *clarabel.solves["solver"]] == ["scs", "clarabel"]
    np.testing.assert_allclose(scs.solves["objective"], clarabel.solves["objective"], rtol=1e-3)
    np.testing.assert_allclose(scs.daily["kwh"], clarabel.daily["kwh"], atol=0.002)


@pytest.mark.parametrize("decode", ["runs", "relaxed"])
@pytest.mark.parametrize("method", ["lbm", "bm", "pr"])
def test_alpha_of_one_gives_afhmm(model, morning, method, decode):
    plain = model.explain(morning, method="afhmm", decode=decode).power
    pd.testing.assert_frame_equal(model.explain(morning, method=method, alpha=1, decode=decode).power, plain)
    assert not model.explain(morning, method=method, decode=decode).power.equals(plain)
