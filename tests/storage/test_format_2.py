"""A model of format 2, with small untrained networks, and what they read when it was first written."""

import json
from pathlib import Path

import numpy as np

from nilmtk_lbm import Model
from nilmtk_lbm.evidence.coarse.reading import read_days
from nilmtk_lbm.home.evidence import evidence_from
from nilmtk_lbm.home.inputs import detail_of, prepared
from nilmtk_lbm.posterior.phases import Phased

FORMAT_2 = Path(__file__).parent / "format-2"  # never to be regenerated


def readings(household):
    """What the coarse evidence and the large loads' evidence make of nine fixed days of hours."""
    hours = np.arange(9 * 24).reshape(9, 24)
    watts = 150.0 + 37 * (hours * hours % 11) + 2300 * (hours % 17 == 3) + 40 * (hours // 24)
    (reader,) = household.coarse.readers
    small = read_days(reader, household.coarse.names, watts, hours % 24.0, 3600)
    net, detail = watts - 900 * (abs(hours % 24 - 12) < 3), detail_of(np.zeros((9, 24, 4)), 3600)
    large = evidence_from(household.home, [prepared(net, detail, np.arange(9))])
    return np.concatenate([small[4].ravel(), large.summaries[4].ravel(), large.watts[4, ::5].ravel()])


def test_it_opens_whole_and_explains_any_step(tmp_path, unseen):
    model = Model.load(FORMAT_2 / "model")
    assert model.appliances == ["kettle", "heating", "always on"]
    model.save(tmp_path)
    for path in (FORMAT_2 / "model").iterdir():
        saved, again = (json.loads(file.read_bytes()) for file in (path, tmp_path / path.name))
        assert saved | {"version": 0} == {key: again[key] for key in saved} | {"version": 0}
    for step in ("2min", "1h"):
        result = model.explain(unseen["mains"].resample(step).mean())
        assert result.power.notna().all(axis=None)
        assert result.ownership[["heating", "solar"]].tolist() == [1, 0]


def test_its_networks_read_as_they_did():
    found = readings(Model.load(FORMAT_2 / "model")._household)
    np.testing.assert_allclose(found, np.loadtxt(FORMAT_2 / "readings.txt"), rtol=1e-3, atol=1e-3)


def test_a_chain_s_phases_keep_their_order_of_states(unseen):
    model = Model.load(FORMAT_2 / "phased")
    saved = json.loads((FORMAT_2 / "phased" / "model.json").read_bytes())["appliances"][0]["chain"]
    phased = Phased.of(model._household.appliances[0].chain).chain
    assert phased.transitions.tolist() == saved["phases"]
    assert phased.watts.tolist() == saved["watts"] + saved["watts"][1:]
    assert model.explain(unseen["mains"].iloc[:720]).power["kettle"].max() > 1000
