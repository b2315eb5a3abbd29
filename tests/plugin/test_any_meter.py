"""The classes' own defaults, the large loads, and meters that are coarse or export."""

import numpy as np
import pandas as pd
import pytest

import nilmtk_lbm
from nilmtk_lbm import simulate_home

FIVE = ["kettle", "fridge", "washing machine", "microwave", "dish washer"]
pytestmark = pytest.mark.usefixtures("nilmtk")


@pytest.fixture(scope="module")
def fine():
    return simulate_home(2)["mains"]


def test_the_shipped_model_gives_runs_of_five_appliances_on_days_that_stand_alone(pretrained, fine):
    method = nilmtk_lbm.GuidedLBM(pretrained=True)
    estimate = method.disaggregate_chunk(fine)
    expected = pretrained.explain(fine, appliances=FIVE, decode="runs", adapt=False).power
    assert list(estimate) == FIVE
    np.testing.assert_allclose(estimate, expected)
    assert not np.allclose(estimate, pretrained.explain(fine).power[FIVE])
    np.testing.assert_allclose(method.disaggregate_chunk(fine[:720]), estimate[:720])


@pytest.mark.parametrize("told", [{}, {"decode": "mean", "adapt": True}])
def test_a_loaded_model_has_the_classes_defaults_unless_they_are_told(
    AFHMM_LBM, trained, home, tmp_path, told
):
    model = trained.model.replace(decode="mean", adapt=True)
    model.save(tmp_path)
    expected = model.explain(home["mains"], **{"decode": "runs", "adapt": False} | told).power
    pd.testing.assert_frame_equal(
        AFHMM_LBM(pretrained_model_path=tmp_path, **told).explain(home["mains"]).power, expected
    )


def test_the_large_loads_are_given_by_name(handed, fine):
    asked = pd.DataFrame({"mains": fine, "always on": 0.0, "kettle": 0.0})
    by_api = nilmtk_lbm.GuidedLBM(pretrained=True)
    by_api.partial_fit(*handed(asked))
    for method in (by_api, nilmtk_lbm.GuidedLBM(pretrained=True, appliances=["always on", "kettle"])):
        plain, loaded = method.disaggregate_chunk([fine, fine + 100])
        assert list(plain) == ["always on", "kettle"]
        assert (loaded - plain)["always on"].mean() == pytest.approx(100, abs=15)


@pytest.mark.filterwarnings("ignore::nilmtk_lbm.LBMWarning", "ignore:Building 1 has an empty")
@pytest.mark.parametrize("period", [300, 900, 3600])
def test_a_coarse_meter_that_exports_is_explained_as_its_readings_are(
    dataset, open_dataset, fine, tmp_path, period
):
    watts = fine.resample(f"{period}s").mean().astype("float32")
    watts[watts.index.hour == 13] -= 2000
    method, mains = nilmtk_lbm.GuidedLBM(pretrained=True), dataset({1: ("mains", watts)}, period=period)
    result = method.disaggregate(mains.buildings[1].elec.mains(), tmp_path / "out.h5")
    pd.testing.assert_frame_equal(result.power, method.explain(watts).power)
    assert result.mains.min() < 0
    stored = open_dataset(tmp_path / "out.h5").buildings[1].elec["kettle"]
    assert stored.sample_period() == result.sample_period
    assert stored.power_series_all_data().to_numpy() == pytest.approx(result.power["kettle"].to_numpy())
