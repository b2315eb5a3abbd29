"""Training large loads through NILMTK's frames and data sets."""

import numpy as np
import pandas as pd
import pytest

from nilmtk_lbm import LBMError, LBMWarning, Model, simulate_home
from nilmtk_lbm.cli import main


@pytest.fixture
def heated(home):
    pump = pd.Series(2500.0 * (home.index.hour % 3 == 0), home.index)
    return home.assign(**{"mains": home["mains"] + pump, "heat pump": pump})


@pytest.mark.parametrize("name", ["heat pump", "air conditioner"])
def test_partial_fit_returns_only_the_names_that_it_was_given(fit, heated, day, brief_training, name):
    method = fit(heated.rename(columns={"heat pump": name})[["mains", name, "kettle"]], large_loads=[name])
    assert list(method.disaggregate_chunk(day)) == [name, "kettle"]
    assert "always on" in method.explain(day, appliances=None).power


def test_partial_fit_takes_generation_that_is_logged_as_negative(fit, heated, brief_training):
    sun = pd.Series(4000.0 * (heated.index.hour == 13), heated.index)
    frame = heated[["heat pump"]].assign(mains=heated["mains"] - sun, PV=-sun)
    assert fit(frame, large_loads=["heat pump", "PV"]).model.appliances == ["heat pump"]
    np.testing.assert_allclose(brief_training[0].loads["solar"], sun.resample("1h").mean())


@pytest.fixture(params=["command", "plugin"])
def train(request, AFHMM_LBM, open_dataset, brief_training, tmp_path):
    def by_command(path, period):
        with pytest.raises(SystemExit) as ended:
            flags = [
                "--large-loads",
                "heat pump",
                "--sample-period",
                str(period),
                "--out",
                str(tmp_path / "m"),
            ]
            main(["train", str(path), *flags])
        assert not ended.value.code
        return Model.load(tmp_path / "m")

    def by_plugin(path, period):
        method = AFHMM_LBM(large_loads=["heat pump"], sample_period=period)
        method.train(open_dataset(path).elecs())
        return method.model

    return by_command if request.param == "command" else by_plugin


def meters(frame):
    return dict(enumerate(frame.items(), 1))


def test_large_loads_add_to_the_usual_appliances(train, write_dataset, heated):
    model = train(write_dataset({1: meters(heated)}), 600)
    assert model.appliances[:3] == ["kettle", "fridge", "heat pump"]


@pytest.mark.parametrize("seconds", [900, 3600])
@pytest.mark.parametrize("beside", [False, True])
def test_coarse_large_loads_are_read_at_the_default_step(
    train, write_dataset, heated, brief_training, seconds, beside
):
    coarse = heated[["mains", "heat pump"]].resample(f"{seconds}s").mean()
    fine = {2: meters(simulate_home(2)[["mains", "fridge"]])} if beside else {}
    model = train(write_dataset({1: meters(coarse), **fine}, period=seconds), 120)
    assert (model.sample_period, model.appliances[: 1 + beside]) == (120, ["fridge"] * beside + ["heat pump"])
    hours = coarse.resample("1h").mean()
    np.testing.assert_allclose(brief_training[0].record.watts, hours["mains"], rtol=1e-5)
    np.testing.assert_allclose(brief_training[0].loads["heat pump"], hours["heat pump"])


def test_a_large_load_that_the_data_set_calls_otherwise_is_pointed_out(AFHMM_LBM, dataset, heated):
    with pytest.raises(LBMError, match="'heatpomp'"), pytest.warns(LBMWarning, match="mean 'heat pump'"):
        AFHMM_LBM(large_loads=["heatpomp"], sample_period=600).train(dataset(meters(heated)).elecs())
