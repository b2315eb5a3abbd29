"""Training large loads through NILMTK's frames and data sets."""

import numpy as np
import pandas as pd
import pytest

from nilmtk_lbm import Model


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
