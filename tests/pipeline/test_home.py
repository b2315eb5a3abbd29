"""What a home has and lacks, and large loads learned from users' submeters."""

from functools import partial

import numpy as np
import pandas as pd
import pytest

from nilmtk_lbm import LBMError, Model, simulate_home
from nilmtk_lbm.cli.show import print_model
from nilmtk_lbm.errors import ParameterError
from nilmtk_lbm.home import training
from nilmtk_lbm.support.record import total_range

LARGE = ["heating", "cooling", "water heater", "electric vehicle", "tumble dryer", "cooker", "always on"]


@pytest.fixture(scope="module")
def month():
    return simulate_home(28, seed=5, sample_period=1800)["mains"]


@pytest.fixture
def given(monkeypatch):
    """The homes that large loads would be learned from."""
    homes = []
    monkeypatch.setattr(training, "train", lambda found, seed, **_: homes.extend(found))
    return homes


@pytest.fixture(scope="module")
def sun(month):
    clouds = np.random.default_rng(0).uniform(0.1, 1, 28).repeat(48)
    return pd.Series(
        3000 * clouds * np.sin((month.index.hour - 6) * np.pi / 12).to_numpy().clip(0), month.index
    )


def hourly(watts):
    return watts.resample("1h").mean().to_numpy()


def with_a_car(mains, seed=0):
    """A 7 kW charger that runs for two to four hours on every third night."""
    car, random = 0 * mains, np.random.default_rng(seed)
    for day in range(0, len(mains) // 48, 3):
        start = 48 * day + random.integers(0, 4)
        car.iloc[start : start + random.integers(4, 9)] = 7000
    return pd.DataFrame({"mains": mains + car, "electric vehicle": car})


def test_the_shipped_model_reports_twelve_loads_and_the_paper_five(pretrained):
    assert sorted(pretrained.appliances[5:]) == sorted(LARGE)
    assert pretrained.summary().index.tolist() == pretrained.accuracy.index.tolist() == pretrained.appliances
    assert pretrained.replace(preset="paper").appliances == pretrained.appliances[:5]


def test_a_car_is_found_only_where_there_is_one(pretrained, month):
    home = with_a_car(month)
    owner, other = pretrained.explain(home["mains"]), pretrained.explain(month)
    assert other.ownership["electric vehicle"] < 0.1 < 0.5 < owner.ownership["electric vehicle"]
    assert not other.power["electric vehicle"].any()
    assert owner.power["electric vehicle"].sum() == pytest.approx(home["electric vehicle"].sum(), rel=0.25)


@pytest.mark.parametrize("minutes", [2, 30])
def test_has_and_lacks_settle_ownership(pretrained, minutes):
    mains = simulate_home(3, seed=5, sample_period=60 * minutes)["mains"]
    result = pretrained.explain(
        mains, has=["Tumble-Dryer", "microwave"], lacks=["dishwasher", "cooker", "solar"]
    )
    assert result.ownership[["tumble dryer", "microwave", "dish washer", "cooker", "solar"]].tolist() == [
        1,
        1,
        0,
        0,
        0,
    ]
    assert not result.power[["dish washer", "cooker"]].any(axis=None)
    assert not result.summary().loc[["dish washer", "cooker"], "kwh_high"].any()
    assert result.power["microwave"].any()
    assert "dish washer" not in set(result.runs["appliance"])


def test_a_home_may_lack_every_appliance(model, morning):
    result = model.explain(morning, lacks=model.appliances)
    np.testing.assert_array_equal(result.unknown, morning)
    assert result.runs.empty
    assert not result.statistics["kwh"].any()


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"has": "heatng"}, "Did you mean 'heating'"),
        ({"lacks": ["always on"]}, "lacks names 'always on'"),
        ({"has": ["cooker"], "lacks": ["Cooker"]}, "both has and lacks"),
    ],
)
def test_bad_statements_are_explained(pretrained, parameters, message):
    with pytest.raises(LBMError, match=message):
        pretrained.replace(**parameters)


def test_statements_are_saved(pretrained, month, tmp_path):
    told = pretrained.replace(has="cooker", lacks=["heating"])
    told.save(tmp_path)
    pd.testing.assert_frame_equal(Model.load(tmp_path).explain(month).daily, told.explain(month).daily)


def test_without_adapting_a_day_depends_on_no_other(pretrained, month):
    whole, part = (pretrained.explain(mains, adapt=False) for mains in (month, month.iloc[96:144]))
    np.testing.assert_allclose(whole.power.iloc[96:144], part.power, rtol=1e-3, atol=0.01)


@pytest.mark.parametrize("minutes", [2, 30, 60])
def test_a_steady_load_is_always_on(pretrained, minutes):
    mains = simulate_home(7, seed=6, sample_period=60 * minutes)["mains"]
    before, after = (pretrained.explain(mains + watts).power["always on"].mean() for watts in (0, 100))
    assert 85 < after - before < 115


@pytest.mark.parametrize("correlation", [0, 0.3, 1])
def test_the_range_of_a_total_matches_sampling(correlation):
    random = np.random.default_rng(0)
    kwh, spread = np.full((30, 1), 10.0), random.uniform(0.5, 2, (30, 1))
    shared, own = random.normal(size=40_000), random.normal(size=(30, 40_000))
    totals = (kwh + spread * (np.sqrt(correlation) * shared + np.sqrt(1 - correlation) * own)).sum(axis=0)
    found = total_range(kwh, kwh - 1.645 * spread, kwh + 1.645 * spread, np.array([correlation]))
    np.testing.assert_allclose(np.ravel(found) - 300, np.quantile(totals, [0.05, 0.95]) - 300, rtol=0.03)


@pytest.mark.slow
def test_users_can_train_large_loads_from_their_own_submeters(month, tmp_path, monkeypatch):
    monkeypatch.setattr(training, "train", partial(training.train, steps=400))
    homes = [with_a_car(simulate_home(28, seed=seed, sample_period=1800)["mains"], seed) for seed in (1, 2)]
    Model.fit(homes, large_loads=["electric vehicle"]).save(tmp_path)
    model, home = Model.load(tmp_path), with_a_car(month)
    assert model.appliances == ["electric vehicle", "always on"]
    found = model.explain(home["mains"]).power["electric vehicle"]
    assert (found - home["electric vehicle"]).abs().sum() < 0.3 * home["electric vehicle"].sum()


def test_a_large_load_needs_mains_beside_it(month):
    with pytest.raises(LBMError, match="both 'mains' and the large load 'electric vehicle'"):
        Model.fit([with_a_car(month).drop(columns="mains")], large_loads=["electric vehicle"])


def test_fine_days_without_an_appliance_do_not_erase_coarse_days_with_it(pretrained):
    home = simulate_home(50, seed=1)
    before, after = home.iloc[: 30 * 720], home.iloc[30 * 720 :]
    mains = pd.concat([before["mains"].resample("10min").mean(), after["mains"] - after["dish washer"]])
    found = pretrained.explain(mains).power["dish washer"].sum()
    assert found == pytest.approx(before["dish washer"].sum(), rel=0.5)


def test_a_long_gap_says_nothing_of_what_a_home_owns(pretrained):
    home = simulate_home(30, seed=1, sample_period=600)
    mains = home["mains"] - home["dish washer"]
    broken = pd.concat([mains.iloc[: 15 * 144], mains.iloc[15 * 144 :].shift(14, freq="D")])
    whole, parts = (pretrained.explain(watts).ownership["dish washer"] for watts in (mains, broken))
    assert parts == pytest.approx(whole, abs=0.05)


def test_large_loads_take_only_their_own_columns_however_they_are_spelt(month, given):
    solar = pd.Series(2000.0 * (month.index.hour == 12), month.index)
    frame = pd.DataFrame(
        {"mains": month - solar, "Solar": solar, "heater 1": month / 4, "heater 2": month / 2}
    )
    model = Model.fit([frame], sample_period=1800, large_loads=["Solar", "heater 2"])
    assert model.appliances == ["heater 1"]
    assert list(given[0].loads) == ["solar", "heater 2"]
    np.testing.assert_allclose(given[0].record.watts, month.resample("1h").mean())


def test_every_reported_load_has_a_table_in_the_prior(pretrained):
    assert [pretrained.prior.table(name).empty for name in pretrained.appliances] == [False] * 5 + [True] * 7


def test_a_fridge_s_total_moves_towards_the_survey_s_but_keeps_its_order(pretrained):
    home, usual = simulate_home(6, seed=1), pretrained.summary().loc["fridge", "kwh a day"]
    found = {}
    for size in (0.6, 1.2):
        mains = home["mains"] + (size - 1) * home["fridge"]
        found[size] = [
            pretrained.explain(mains, adapt=flag).power["fridge"].mean() * 0.024 for flag in (False, True)
        ]
    assert found[0.6][0] < found[0.6][1] < min(found[1.2][1], usual)


def test_a_load_that_a_home_goes_without_for_months_is_not_always_on(pretrained):
    mains = simulate_home(200, seed=5, sample_period=3600)["mains"]
    winter = 400.0 * (np.arange(len(mains)) < len(mains) / 2)
    plain, seasonal = (
        pretrained.explain(watts).power["always on"].mean() for watts in (mains, mains + winter)
    )
    assert seasonal - plain < 60


@pytest.mark.parametrize(
    "asked",
    [
        {"heat pump": "heating", "electric water heater": "water heater", "electric oven": "cooker"},
        {"electric space heater": "heating", "immersion heater": "water heater", "kettle": "kettle"},
        {"air conditioner": "cooling", "electric water heating appliance": "water heater"},
        {"EV": "electric vehicle", "electric furnace": "heating"},
    ],
)
def test_a_large_load_is_reported_under_the_name_asked_for(pretrained, month, asked):
    mains, own = with_a_car(month)["mains"].iloc[:144], list(asked.values())
    expected = pretrained.explain(mains, appliances=own, has=own).power.set_axis(list(asked), axis=1)
    assert expected.any().all()
    pd.testing.assert_frame_equal(pretrained.explain(mains, appliances=list(asked), has=own).power, expected)


@pytest.mark.parametrize(
    ("asked", "message"),
    [
        (["heat pump", "electric space heater"], "'heat pump' and 'electric space heater' both mean"),
        (["AC", "cooling"], "'cooling' and 'AC' both mean the model's 'cooling'"),
        (["boiler"], "no 'boiler' to report"),
    ],
)
def test_a_load_is_reported_once_and_a_gas_boiler_is_not_heating(pretrained, asked, message):
    with pytest.raises(ParameterError, match=message):
        pretrained.replace(appliances=asked)


@pytest.mark.parametrize("glitch", [-1, -5000])
def test_a_negative_reading_does_not_make_mains_net(month, sun, given, glitch):
    mains = month.copy()
    mains.iloc[[24, 25, 72]] = glitch
    Model.fit([pd.DataFrame({"mains": mains, "solar": sun})], large_loads=["solar"])
    np.testing.assert_allclose(given[0].record.watts[48:], hourly(month)[48:])


def test_mains_that_never_exports_is_net_if_it_falls_with_the_sun(month, sun, given):
    Model.fit([pd.DataFrame({"mains": month + 3000 - sun, "solar": sun})], large_loads=["solar"])
    np.testing.assert_allclose(given[0].record.watts, hourly(month) + 3000)


@pytest.mark.parametrize(("column", "asked"), [("PV", "PV"), ("solar panels", "solar"), ("solar", "PV")])
@pytest.mark.parametrize("sign", [1, -1])
def test_generation_has_any_of_its_names_and_either_sign(month, sun, given, column, asked, sign):
    logged = sign * sun.where(sun > 0, -10)
    Model.fit([pd.DataFrame({"mains": month - sun, column: logged})], large_loads=[asked])
    assert list(given[0].loads) == ["solar"]
    np.testing.assert_allclose(given[0].loads["solar"], hourly(sun))
    np.testing.assert_allclose(given[0].record.watts, hourly(month))


def test_solar_that_is_not_learned_still_corrects_net_mains(month, sun, given):
    mains, car = (watts for _, watts in with_a_car(month).items())
    frame = pd.DataFrame({"mains": mains - sun, "EV": car, "PV 1": sun / 4, "PV 2": sun * 3 / 4})
    assert not Model.fit([frame], large_loads=["EV"]).appliances
    assert list(given[0].loads) == ["electric vehicle"]
    np.testing.assert_allclose(given[0].record.watts, hourly(mains))


def test_one_large_load_cannot_be_learned_twice(month):
    with pytest.raises(ParameterError, match="'EV' and 'car', which both mean 'electric vehicle'"):
        Model.fit([with_a_car(month)], large_loads=["EV", "car"])


@pytest.fixture
def only_large(month, sun, brief_training):
    frame = with_a_car(month).assign(solar=sun)
    return partial(Model.fit, [frame], large_loads=["electric vehicle", "solar"])


def test_the_paper_s_preset_needs_an_appliance(only_large, month, brief_training):
    with pytest.raises(ParameterError, match="paper has no large loads"):
        only_large(preset="paper")
    assert not brief_training
    with pytest.raises(ParameterError, match="paper has no large loads"):
        only_large().explain(month, preset="paper")


def test_training_large_loads_tells_of_its_progress(only_large):
    told = []
    only_large(progress=lambda *counts: told.append(counts))
    assert told == [(1, 3), (2, 3), (3, 3)]


def test_a_prior_of_large_loads_alone_is_not_saved(pretrained, tmp_path):
    with pytest.raises(ParameterError, match="large loads have no prior"):
        pretrained.replace(appliances=LARGE).prior.save(tmp_path / "prior.json")
    assert not list(tmp_path.iterdir())


def test_a_printed_model_says_if_it_estimates_solar(only_large, pretrained, capsys):
    for model, expected in ((only_large(), True), (pretrained.replace(preset="paper"), False)):
        print_model(model)
        for text in (repr(model), model._repr_html_(), capsys.readouterr().out):
            assert ("estimates solar" in text) == expected
