"""Phased chains: their fit against enumeration, and what they do for a machine with a programme."""

from dataclasses import replace
from itertools import product

import numpy as np
import pandas as pd
import pytest

from nilmtk_lbm import Model
from nilmtk_lbm.lbm.chain import Chain, mean_run_steps
from nilmtk_lbm.lbm.population import Population
from nilmtk_lbm.posterior.melded import Likelihood, melded_posterior
from nilmtk_lbm.posterior.phases import Phased, plain_states
from nilmtk_lbm.posterior.prior import MeldedPrior
from nilmtk_lbm.training.phases import expected_moves

PROGRAMME = np.repeat([90.0, 2000, 90, 2000, 90], [6, 9, 14, 8, 2])


def washing_up(days, seed):
    """One run a day, in a mains so restless that the pump's 90 W hardly shows."""
    random, machine = np.random.default_rng(seed), np.zeros((days, 720))
    for day, start in enumerate(random.integers(100, 600, days)):
        machine[day, start : start + len(PROGRAMME)] = PROGRAMME
    mains = 200 + machine + random.gamma(4, 50, machine.shape)
    index = pd.date_range("2024-03-01", periods=720 * days, freq="2min", tz="UTC")
    return pd.DataFrame({"mains": mains.ravel(), "dish washer": machine.ravel()}, index)


@pytest.fixture(scope="module")
def trained():
    return Model.fit([washing_up(10, 0)])


def test_the_expected_moves_are_those_of_every_path():
    random, seen = np.random.default_rng(0), [0, 1, 2, 2, 0, 1, 1]
    transitions, weight, plain = random.dirichlet(np.ones(5), 5), random.random(6), plain_states(3, 2)
    paths = np.array(list(product(*(np.flatnonzero(plain == state) for state in seen))))
    chances = transitions[paths[:, :-1], paths[:, 1:]].prod(axis=1)
    counts = np.zeros((5, 5))
    np.add.at(counts, (paths[:, :-1], paths[:, 1:]), np.outer(chances / chances.sum(), weight))
    found = expected_moves(transitions, np.array(seen)[:, None] == plain, weight)
    np.testing.assert_allclose(found, counts, atol=1e-12)


def test_phases_that_are_all_alike_leave_the_posterior_as_it_was():
    random, plain = np.random.default_rng(1), plain_states(3, 2)
    chain = Chain.from_levels(np.array([0, 100, 900.0]), np.ones(3) / 3, random.dirichlet(np.ones(3), 3))
    phased = Phased.of(replace(chain, phases=chain.transitions[np.ix_(plain, plain)] / [1, 2, 2, 2, 2]))
    evidence = Likelihood(*(random.lognormal(size=shape) for shape in ((8, 3), (8, 3, 3))))
    people = Population([0, 1], [0.5, 0.5], [0, 1], [0, 300], [0.1, 0.5], [10, 100])

    def states(chain, likelihood):
        prior = MeldedPrior.build(chain, people, 8, 3.0, "afhmm", 0.0)
        return melded_posterior(prior, likelihood, random, 4).states

    found = phased.summed(states(phased.chain, phased.likelihood(evidence)))
    np.testing.assert_allclose(found, states(chain, evidence), atol=1e-9)


def test_learned_runs_keep_their_mean_length_and_are_seldom_brief(trained):
    plain = trained._household.appliances[0].chain
    phased = Phased.of(plain).chain

    def brief(chain):
        entry = chain.transitions[0, 1:] / chain.transitions[0, 1:].sum()
        return 1 - (entry @ np.linalg.matrix_power(chain.transitions[1:, 1:], 10)).sum()

    assert mean_run_steps(phased) == pytest.approx(len(PROGRAMME), rel=0.05)
    assert brief(phased) < 0.05 < 0.15 < brief(plain)


def test_phases_place_the_start_and_end_of_a_run_that_the_mains_hides(trained):
    household, home = trained._household, washing_up(4, 1)
    (machine,) = household.appliances
    machine = replace(machine, chain=replace(machine.chain, phases=None))
    plain = Model(replace(household, appliances=(machine,)), trained._settings)
    wrong = [
        ((model.explain(home["mains"]).power["dish washer"] > 0) != (home["dish washer"] > 0)).sum()
        for model in (trained, plain)
    ]
    assert wrong[0] < 0.6 * wrong[1]


def test_too_few_runs_and_a_fridge_get_no_phases(model):
    assert Model.fit([washing_up(3, 0)])._household.appliances[0].chain.phases is None
    chains = {appliance.name: appliance.chain for appliance in model._household.appliances}
    assert chains["kettle"].phases.shape == (5, 5) and chains["fridge"].phases is None


def test_phases_are_saved(trained, tmp_path):
    trained.save(tmp_path)
    saved, loaded = (m._household.appliances[0].chain.phases for m in (trained, Model.load(tmp_path)))
    assert saved.shape == (11, 11) and (saved == loaded).all()
