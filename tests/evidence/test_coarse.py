"""The small appliances from coarse readings, on simulated homes that are unlike the training ones."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from nilmtk_lbm import Model, simulate_home
from nilmtk_lbm.errors import ModelFileError
from nilmtk_lbm.evidence.coarse import FineDays, estimate, melding, ownership
from nilmtk_lbm.evidence.coarse.calibration import calibrate, calibrated, estimated_kwh
from nilmtk_lbm.evidence.coarse.households import HABITS, Neighbourhood, Parts
from nilmtk_lbm.evidence.coarse.model import Calibration
from nilmtk_lbm.evidence.coarse.reading import averaged
from nilmtk_lbm.evidence.coarse.training import train_reader
from nilmtk_lbm.lbm.population import Population
from nilmtk_lbm.storage.coarse_schema import coarse_from, coarse_to
from nilmtk_lbm.support.record import Record

NAMES = list(HABITS)
DISH_WASHER = NAMES.index("dish washer")


def population(kwh, minutes=60, cycles=1):
    return Population([cycles], [1], [kwh], [minutes], [kwh / 2], [minutes / 2])


POPULATIONS = {name: population(habit.kwh, 600 if name == "fridge" else 60) for name, habit in HABITS.items()}


@pytest.fixture(scope="module")
def text():
    return json.dumps(coarse_to(Model.pretrained()._household.coarse))


@pytest.fixture(scope="module")
def coarse(text):
    return coarse_from(json.loads(text))


@pytest.fixture(scope="module")
def days():
    """Each column's four weeks, (28, 720)."""
    home = simulate_home(28, seed=3, start="2024-05-06")
    return {name: home[name].to_numpy().reshape(28, 720) for name in home}


def record_of(watts, minutes, held=False):
    """Two-minute days read every so many minutes: on that grid, or `held` across the two-minute one."""
    read = averaged(watts, 1440 // minutes)
    count, steps = (read := averaged(read, 720) if held else read).shape
    hours, bounds = np.tile(np.arange(steps) * 24 / steps, count), np.arange(count + 1) * steps
    return Record(read.ravel(), 86400 // steps, bounds, np.arange(count), hours, np.full(count, 60 * minutes))


def daily(coarse, record, **options):
    return record.daily_kwh(estimate(coarse, POPULATIONS, record, **options).estimate.watts)


def truth_of(days):
    return np.column_stack([days[name].mean(axis=1) * 0.024 for name in NAMES])


@pytest.mark.parametrize(("before", "after"), [(12, 4), (12, 5), (5, 12), (6, 6)])
def test_averaging_agrees_with_a_common_finer_grid(before, after):
    watts = np.random.default_rng(0).random((2, before, 3))
    expected = watts.repeat(after, axis=1).reshape(2, after, before, 3).mean(axis=2)
    np.testing.assert_allclose(averaged(watts, after), expected)


def test_melding_agrees_with_enumeration():
    draw = np.random.default_rng(1).dirichlet
    usage, likelihood, prior = draw(np.ones(4), 3), draw(np.ones(4), (1, 4)), draw(np.ones(3))
    looks, scatter = draw(np.ones(2), (1, 3)), draw(np.ones(4), (1, 2))
    tables, seen = (usage, likelihood, looks, scatter, [0], np.zeros((1, 6))), [2, 0, 3]
    appliance = Calibration("kettle", 0.9, 1, 0.5, 9, *tables)
    days = melding.Days(appliance.levels[seen], np.ones(3), np.ones(3), np.zeros(3, int))
    classes, means = np.zeros(3), np.zeros(3)
    for home, look in itertools.product(range(3), range(2)):
        classes[home] += prior[home] * looks[0, home, look] * scatter[0, look, seen].prod()
    classes /= classes.sum()
    for home, day in itertools.product(range(3), range(3)):
        means[day] += classes[home] * np.average(
            appliance.levels, weights=usage[home] * likelihood[0, :, seen[day]]
        )
    np.testing.assert_allclose(melding.class_posterior(appliance, days, prior), classes)
    np.testing.assert_allclose(melding.day_posterior(appliance, days, classes)[0], means)


def test_calibration_gives_ranges_that_cover_new_homes_and_undoes_a_bias():
    random = np.random.default_rng(2)
    homes = random.lognormal(0, 0.5, (900, 1)) * (random.random((900, 1)) < 0.8)
    truth = homes * random.gamma(4, 1 / 4, (900, 10))
    found = 0.4 * truth * random.lognormal(0, 0.2, truth.shape) * random.lognormal(0, 0.2, homes.shape) + 0.1
    appliance = calibrate("kettle", 0.8, truth[:600], np.dstack([found, found / 2])[None, :600])
    prior, answers = melding.class_prior(appliance, appliance.typical_kwh, 0.8), []
    for kwh in found[600:]:
        days = melding.Days(kwh, kwh / 2, np.ones(10), np.zeros(10, int))
        answers.append(
            melding.day_posterior(appliance, days, melding.class_posterior(appliance, days, prior))
        )
    (mean, low, high), truth = np.moveaxis(answers, 1, 0), truth[600:]
    assert mean.sum() == pytest.approx(truth.sum(), rel=0.06)
    assert 0.86 < ((low <= truth) & (truth <= high))[truth > 0].mean() < 0.98
    assert appliance.correlation[0] > 0.15


def test_clear_runs_tell_an_owner_where_as_much_energy_in_faint_ones_does_not():
    random = np.random.default_rng(3)
    owns = random.random((800, 1)) < 0.5
    found = random.gamma(4, 1 / 4, (800, 8))
    sure = found * np.where(owns, 0.6, 0.3) * random.lognormal(0, 0.15, owns.shape)
    appliance = calibrate("dish washer", 0.5, found * owns, np.dstack([found, sure])[None])
    prior, ones = melding.class_prior(appliance, 1, 0.5), np.ones(8)
    faint, clear = (
        1
        - melding.class_posterior(appliance, melding.Days(ones, share * ones, ones, np.zeros(8, int)), prior)[
            0
        ]
        for share in (0.3, 0.6)
    )
    assert faint < 0.1 and clear > 0.9


@pytest.mark.parametrize("minutes", [3, 4, 10, 15, 30, 45, 60])
def test_the_readings_beat_the_population_and_fit_under_the_mains(coarse, days, minutes):
    record, truth = record_of(days["mains"], minutes), truth_of(days)
    found = estimate(coarse, POPULATIONS, record, has=NAMES).estimate
    kwh = record.daily_kwh(found.watts)
    assert np.abs(kwh - truth).sum() < np.abs(daily(None, record) - truth).sum()
    assert (kwh.sum(axis=0) > 0.3 * truth.sum(axis=0)).all()
    assert (found.watts >= 0).all()
    assert (found.watts.sum(axis=1) <= record.watts + 1e-6).all()
    assert ((found.low <= kwh) & (kwh <= found.high)).all()
    assert ((found.low <= truth + 0.01) & (truth - 0.01 <= found.high)).mean() > 0.8


def test_coarser_readings_give_wider_ranges(coarse, days):
    found = [
        estimate(coarse, POPULATIONS, record_of(days["mains"], m), has=NAMES).estimate for m in (4, 10, 60)
    ]
    widths = [(one.high - one.low).sum() for one in found]
    assert widths[0] < widths[1] < widths[2]


def test_a_steady_load_changes_nothing_where_there_was_room(coarse, days):
    lower, higher = (daily(coarse, record_of(days["mains"] + watts, 30)) for watts in (200, 300))
    np.testing.assert_allclose(lower, higher, atol=1e-3)


def test_readings_held_on_a_finer_grid_give_the_same_days(coarse, days):
    own, held = (daily(coarse, record_of(days["mains"], 30, held)) for held in (False, True))
    np.testing.assert_allclose(own, held, atol=1e-4)


def test_independent_days_are_as_if_alone_whatever_the_others_spacing(coarse, days):
    fine, hourly = (record_of(days["mains"][d : d + 1], m, held=True) for d, m in ((0, 4), (1, 60)))
    both = record_of(days["mains"][:2], 2)
    both = replace(both, watts=np.append(fine.watts, hourly.watts), resolution=np.array([240, 3600]))
    alone = np.vstack([daily(coarse, record, independent=True) for record in (fine, hourly)])
    np.testing.assert_allclose(daily(coarse, both, independent=True), alone, atol=1e-5)


def test_weeks_of_readings_tell_whether_there_is_a_dish_washer(coarse, days):
    owner = estimate(coarse, POPULATIONS, record_of(days["mains"], 4))
    other = estimate(coarse, POPULATIONS, record_of(days["mains"] - days["dish washer"], 4))
    assert owner.ownership[DISH_WASHER] > 0.9
    assert other.ownership[DISH_WASHER] < 0.2
    assert other.estimate.watts[:, DISH_WASHER].mean() < 0.05 * days["dish washer"].mean()


@pytest.mark.parametrize("known", [True, False])
def test_has_and_lacks_settle_it(coarse, days, known):
    record, standby = record_of(days["mains"] - days["dish washer"], 10), {"kettle": 2.0}
    told = {"has": ["dish washer"], "lacks": ["kettle"], "standby": standby}
    answer = estimate(coarse if known else None, POPULATIONS, record, **told)
    assert answer.ownership[[0, DISH_WASHER]].tolist() == [0, 1]
    assert not answer.estimate.watts[:, 0].any()
    assert not answer.estimate.high[:, 0].any()
    assert answer.estimate.watts[:, DISH_WASHER].any()


def test_ownership_from_two_minute_days_grows_surer_with_time(coarse):
    def chance(kwh, coverage=1.0):
        wanted, count = {"dish washer": population(0.8), "pond pump": population(1)}, len(kwh)
        both = np.c_[kwh, kwh]
        return ownership(
            coarse, wanted, FineDays(both, 0.9 * both, np.full(count, coverage), np.full(count, 120))
        )

    assert chance([0.0] * 28)[0] < 0.1 < chance([0.0])[0] < 0.5
    assert chance([1.2, 0, 0] * 9)[0] > 0.9
    assert chance([0.0] * 28, coverage=0.0) == pytest.approx([HABITS["dish washer"].owned, 1])


def test_a_kettle_that_is_seldom_used_is_not_taken_to_be_absent(coarse):
    kwh = np.full((28, 1), 0.04)
    found = FineDays(kwh, 0.1 * kwh, np.ones(28), np.full(28, 120))
    assert ownership(coarse, {"kettle": POPULATIONS["kettle"]}, found)[0] > 0.5


def test_smooth_hours_do_not_cast_doubt_on_the_fridge(coarse):
    answer = estimate(coarse, POPULATIONS, record_of(np.full((28, 720), 600.0), 60))
    assert answer.ownership[NAMES.index("fridge")] == 1


def test_the_population_counts_for_more_at_coarser_steps(coarse, days):
    def pull(minutes):
        record = record_of(days["mains"], minutes)
        light, heavy = (
            estimate(coarse, {"dish washer": population(kwh)}, record, has=NAMES).estimate.watts.sum()
            for kwh in (0.2, 2)
        )
        return heavy / light

    assert 1 < pull(4) < pull(60)


def test_gaps_get_the_usual_day_and_no_range(coarse, days):
    record = record_of(days["mains"][:5], 30)
    record.watts[48:96] = record.watts[100:120] = record.watts[145:192] = np.nan
    answer = estimate(coarse, POPULATIONS, record, has=NAMES)
    found, kwh = answer.estimate, record.daily_kwh(answer.estimate.watts)
    assert np.isfinite(found.watts).all()
    assert found.watts[48:96].min() > 0
    assert not found.high[1].any()
    assert not answer.minutes[1].any()
    assert ((found.low <= kwh) & (kwh <= found.high)).all()


@pytest.mark.parametrize("watts", [0.0, np.nan, 1e6])
def test_a_flat_or_empty_record_gives_numbers(coarse, watts):
    found = estimate(coarse, POPULATIONS | {"lamp": population(1)}, record_of(np.full((2, 720), watts), 60))
    assert all(np.isfinite(values).all() for values in (*vars(found.estimate).values(), found.ownership))


def test_days_of_23_and_25_hours_are_read(coarse, days):
    record = record_of(days["mains"][:2], 60)
    moved = replace(record, bounds=np.array([0, 23, 48]))
    assert daily(coarse, moved).sum() == pytest.approx(daily(coarse, record).sum(), rel=0.2)


def test_an_unknown_appliance_gets_its_populations_day_where_the_mains_is_high(coarse, days):
    record = record_of(days["mains"], 30)
    answer = estimate(
        coarse, {"oven": population(0.6, 40, 2), "fridge freezer": POPULATIONS["fridge"]}, record
    )
    watts, (oven, fridge) = answer.estimate.watts[:, 0], record.daily_kwh(answer.estimate.watts).T
    np.testing.assert_allclose(oven, 0.6, rtol=1e-3)
    np.testing.assert_allclose([answer.minutes[:, 0] / 40, answer.cycles[:, 0] / 2], 1, rtol=1e-3)
    assert np.corrcoef(watts[:48], record.watts[:48])[0, 1] > 0.99
    ends = answer.estimate.low[0, 0], answer.estimate.high[0, 0]
    assert ends == pytest.approx(stats.gamma(2, scale=0.3).interval(0.9))
    np.testing.assert_allclose(fridge, daily(coarse, record)[:, NAMES.index("fridge")], atol=0.03)


def test_standby_is_included_but_is_not_time_on(coarse, days):
    record = record_of(days["mains"] + 100, 30)
    plain, idling = (estimate(coarse, POPULATIONS, record, standby=s) for s in (None, {"microwave": 3.0}))
    np.testing.assert_allclose((idling.estimate.watts - plain.estimate.watts)[:, 3], 3, atol=0.1)
    np.testing.assert_allclose(idling.minutes, plain.minutes, atol=0.1)


def test_the_document_comes_back_the_same(coarse, text):
    assert coarse_to(coarse) == json.loads(text)
    assert len(text) < 2.5e6


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        (["extra"], 1, "unknown field"),
        (["spacings_seconds", -1], 3599, "must end with"),
        (["spacings_seconds", 0], 0, "spacings_seconds must be"),
        (["appliances", 0, "name"], "fridge", "twice"),
        (["appliances", 0, "name"], 7, "not an appliance name"),
        (["appliances", 0, "owned"], 1.5, "owned for 'kettle'"),
        (["appliances", 0, "usage", 0, 0], 0.5, "sum to 1"),
        (["appliances", 0, "likelihood", 0, 0, 0], float("nan"), "likelihood for 'kettle'"),
        (["appliances", 0, "correlation"], [0.5], "correlation for 'kettle'"),
        (["appliances", 0, "verdict", 0, 0], 1e9, "verdict for 'kettle'"),
        (["readers", 0, "network", "widths", 0], 7, "do not fit"),
    ],
)
def test_a_damaged_document_is_refused(text, path, value, message):
    place = document = json.loads(text)
    for key in path[:-1]:
        place = place[key]
    place[path[-1]] = value
    with pytest.raises(ModelFileError, match=message):
        coarse_from(document)


@pytest.mark.slow
def test_a_model_trained_from_parts_learns_and_can_be_saved(days):
    def machine(name):
        watts = days[name][days[name].sum(axis=1).argmax()]
        run = watts if name == "fridge" else watts[watts > 20][:50]
        return lambda: run

    rest = days["mains"] - sum(days[name] for name in NAMES)
    parts = Parts(machine, [(rest, NAMES[:4])], [averaged(rest, 48)], [averaged(rest, 24)])
    neighbourhood = Neighbourhood(parts, seed=0)
    reader = train_reader(neighbourhood.homes(200, 3), [1800], [16, 24], 300, seed=0)
    homes = neighbourhood.homes(200, 4)
    estimates, truth = estimated_kwh([reader], homes), homes.truth.mean(axis=2)[..., DISH_WASHER]
    known = np.isfinite(truth)
    assert 0.5 < known.mean() < 1
    assert np.corrcoef(estimates[1800][..., DISH_WASHER, 0][known], truth[known])[0, 1] > 0.5
    model, record = calibrated([reader], homes, estimates), record_of(days["mains"], 30)
    reopened = coarse_from(json.loads(json.dumps(coarse_to(model))))
    np.testing.assert_array_equal(daily(reopened, record), daily(model, record))
