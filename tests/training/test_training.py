import numpy as np
import pandas as pd
import pytest
from lbm import reference

from nilmtk_lbm import LBMError, LBMWarning, Model, PopulationPrior, simulate_home
from nilmtk_lbm.lbm.chain import Chain


def frame(start="2024-01-01", **columns):
    table = pd.DataFrame(columns, dtype=float)
    return table.set_index(pd.date_range(start, periods=len(table), freq="120s"))


def runs(counts, watts=2000.0, steps=3):
    """A day for each count, with that many runs in it."""
    days = np.zeros((len(counts), 720))
    for day, count in zip(days, counts, strict=True):
        for run in range(count):
            day[10 + 30 * run :][:steps] = watts
    return days.ravel()


def chain_of(homes, **parameters):
    return Model.fit(homes, **parameters)._household.appliances[0].chain


def table_of(homes):
    prior = PopulationPrior.from_frames(homes)
    return prior.table(prior.appliances[0])


def test_a_known_chain_is_recovered():
    moves = np.array([[0.96, 0.03, 0.01], [0.05, 0.85, 0.10], [0.15, 0.05, 0.80]])
    steady = np.linalg.matrix_power(moves, 1000)[0]
    true, random = Chain.from_levels(np.array([4.0, 300, 2000]), steady, moves), np.random.default_rng(0)
    path = reference.sample_paths(true, 720, 100, random).ravel()
    found = chain_of([frame(oven=true.watts[path] + random.normal(0, np.array([0.5, 15, 40])[path]))])
    np.testing.assert_allclose(found.watts, true.watts, atol=3)
    np.testing.assert_allclose(found.watts_sd[1:], [15, 40], rtol=0.05)
    np.testing.assert_allclose(found.transitions, moves, atol=0.012)
    np.testing.assert_allclose(found.occupancy, steady, atol=0.02)


def test_a_known_table_is_recovered():
    counts = np.random.default_rng(0).poisson(4, 400)
    table = table_of([frame(kettle=runs(counts))])
    seen = np.bincount(counts, minlength=len(table)) / len(counts)
    assert np.abs(table["probability"] - seen).sum() < 0.2
    assert table["probability"] @ table.index == pytest.approx(counts.mean(), abs=0.2)
    assert table["probability"].sum() == pytest.approx(1)
    assert (table["probability"] > 0).all()
    np.testing.assert_allclose(table["kwh"], 0.2 * table.index, rtol=0.01)
    np.testing.assert_allclose(table["minutes"], 6 * table.index, rtol=0.01)


@pytest.mark.parametrize(
    "homes",
    [
        [[1] + [0] * 9],
        [([1] + [0] * 9) * 10],
        [[1]] + [[0]] * 9,
        [[0] * 49 + [3]],
        [[2]],
        [[0, 0, 1], [4] * 20, [0, 12]],
    ],
    ids=["one day in ten", "ten in a hundred", "one home in ten", "one busy day", "one day", "unlike homes"],
)
def test_the_survey_s_mean_day_is_that_of_its_homes(homes):
    """Longer runs on busier days, so that energy is not simply in proportion to the count."""
    frames = [frame(kettle=np.concatenate([runs([n], steps=2 + n) for n in days])) for days in homes]
    found = PopulationPrior.from_frames(frames).summary().loc["kettle"]
    steps = np.mean([(home["kettle"] > 0).mean() * 720 for home in frames])
    assert found["cycles"] == pytest.approx(np.mean([np.mean(days) for days in homes]), rel=1e-3)
    assert found["minutes"] == pytest.approx(2 * steps, rel=1e-3)
    assert found["kwh"] == pytest.approx(2 * steps / 30, rel=1e-3)


def test_no_transition_is_counted_across_a_gap():
    watts = np.tile([0, 0, 0, np.nan, 500, 500, 500, np.nan], 180)
    for home in (frame(oven=watts), frame(oven=watts).dropna()):
        with pytest.warns(LBMWarning, match="no whole day"):
            moves = chain_of([home], num_of_states=2).transitions
        assert 0 < moves[0, 1] < 1e-3
        assert 0 < moves[1, 0] < 1e-3


def test_no_transition_is_counted_from_one_home_to_the_next():
    """Each ends on and the next begins off, a step later; within a home it never stops."""
    watts = np.repeat([0, 500], 30)
    homes = [frame(pd.Timestamp("2024-01-01") + pd.Timedelta(hours=2 * n), oven=watts) for n in range(10)]
    with pytest.warns(LBMWarning, match="no whole day"):
        moves = chain_of(homes, num_of_states=2).transitions
    assert moves[0, 1] == pytest.approx(1 / 30, rel=0.02)
    assert moves[1, 0] < 1e-3


def test_homes_count_equally_however_long_they_were_metered():
    homes = [frame(kettle=runs([10] * 60)), *(frame(kettle=runs([2])) for _ in range(3))]
    table = table_of(homes)
    assert table["probability"].loc[7:].sum() == pytest.approx(0.25, abs=0.05)
    assert chain_of(homes).transitions[0, 1] == pytest.approx(4 / 708, rel=0.03)
    pd.testing.assert_frame_equal(table_of(homes[::-1]), table)


def test_part_days_are_left_out_of_the_table():
    whole, part = runs([3, 3]), runs([11])[:360]
    pd.testing.assert_frame_equal(table_of([frame(kettle=[*whole, *part])]), table_of([frame(kettle=whole)]))


@pytest.mark.parametrize(("name", "idle"), [("microwave", 50), ("fridge", 11), ("oven", 35)])
def test_standby_is_off(name, idle):
    watts = runs([20] * 4, watts=900, steps=10)
    idling, plain = frame(**{name: watts + idle}), frame(**{name: watts})
    assert chain_of([idling]).watts.tolist() == pytest.approx([idle, idle + 900])
    pd.testing.assert_frame_equal(table_of([idling, plain]), table_of([plain, plain]))


@pytest.mark.parametrize("name", ["fridge", "fridge freezer"])
def test_a_dead_plug_on_a_fridge_is_not_a_day_without_cycles(name):
    alive = frame(**{name: runs([24] * 3, watts=90, steps=12)})
    dying = frame(**{name: runs([24, 0, 24, 0, 0, 24], watts=90, steps=12)})
    dead = frame(**{name: np.zeros(2 * 720)})
    for homes in ([dying], [dead, alive]):
        pd.testing.assert_frame_equal(table_of(homes), table_of([alive]))
        pd.testing.assert_frame_equal(Model.fit(homes).prior.table(name), table_of([alive]))
        np.testing.assert_allclose(chain_of(homes).transitions, chain_of([alive]).transitions)


def test_a_day_without_the_kettle_counts():
    assert table_of([frame(kettle=runs([6, 0] * 10))])["probability"].loc[:1].sum() > 0.45


@pytest.mark.parametrize("name", ["kettle", "fridge"])
def test_an_appliance_that_never_runs_is_named_and_stays_off(home, morning, name):
    with pytest.warns(LBMWarning, match=f"'{name}' never switches on"):
        model = Model.fit([home.assign(**{name: 0.0})])
    assert model.explain(morning).power[name].eq(0).all()


def test_homes_may_lack_mains_or_an_appliance(home):
    other = simulate_home(2, seed=5).drop(columns=["mains", "kettle"])
    model = Model.fit([other, home.assign(microwave=np.nan)])
    homes = model.summary()["homes"].to_dict()
    assert homes == {"fridge": 2, "washing machine": 2, "dish washer": 2, "microwave": 1, "kettle": 1}


def test_a_given_prior_serves_synonyms_and_the_rest_is_learned(home, model):
    prior = PopulationPrior.from_frames(frame(**{"fridge freezer": runs([20, 22], watts=90, steps=12)}))
    mixed = Model.fit([home], prior=prior).prior
    pd.testing.assert_frame_equal(mixed.table("fridge"), prior.table("fridge freezer"))
    pd.testing.assert_frame_equal(mixed.table("kettle"), model.prior.table("kettle"))


def test_states_are_chosen_by_appliance(home):
    model = Model.fit([home], num_of_states={"washing machine": 6, "fridge": 2})
    assert [a.chain.size for a in model._household.appliances] == [3, 2, 6, 3, 3]


@pytest.mark.parametrize("period", [10, 60, 900])
def test_any_sample_period_learns_the_same_energy(period):
    home = simulate_home(4, seed=3, sample_period=10)[["dish washer"]]
    model = Model.fit([home], sample_period=period)
    chain, true_kwh = model._household.appliances[0].chain, home["dish washer"].mean() * 0.024
    assert chain.occupancy @ chain.watts * 0.024 == pytest.approx(true_kwh, rel=0.03)


@pytest.mark.parametrize(
    ("homes", "parameters", "message"),
    [
        (lambda home: [], {}, "list of DataFrames"),
        (lambda home: home["mains"], {}, "list of DataFrames"),
        (lambda home: home[["mains"]], {}, "no appliance"),
        (lambda home: home.iloc[:0], {}, "'kettle' has no readings"),
        (lambda home: home.assign(kettle=np.nan), {}, "'kettle' has no readings in .*2024-05-06"),
        (lambda home: home.assign(kettle="on"), {}, "'kettle' must hold numbers"),
        (lambda home: home.reset_index(drop=True), {}, "DatetimeIndex"),
        (lambda home: home[["kettle", "kettle"]], {}, "named twice"),
        (lambda home: home.iloc[::15], {}, "every 1,800 s"),
        (lambda home: home, {"appliances": ["ketle"]}, "Did you mean 'kettle'"),
        (lambda home: home, {"num_of_states": {"oven": 2}}, "'oven', which is not being trained"),
        (lambda home: home, {"num_of_states": 2.5}, "whole number"),
        (lambda home: home, {"alpha": np.nan}, "alpha must be a number from 0 to 1"),
        (lambda home: home, {"adapt": np.ones(2)}, "True or False"),
        (lambda home: home, {"max_round": 1}, "Did you mean 'max_rounds'"),
        (lambda home: home, {"method": "LBM!"}, "method cannot be"),
        (lambda home: home, {"prior": "prior.json"}, "must be a PopulationPrior"),
    ],
)
def test_bad_training_input_is_explained(home, homes, parameters, message):
    with pytest.raises(LBMError, match=message):
        Model.fit(homes(home), **parameters)
