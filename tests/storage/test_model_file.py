import errno
import json
import os
import shutil
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nilmtk_lbm import LBMError, Model, PopulationPrior
from nilmtk_lbm.lbm.induced import induced_moments
from nilmtk_lbm.model.settings import METHODS
from nilmtk_lbm.storage import model_file

FORMAT_1 = Path(__file__).parent / "format-1"  # as that version was first written; never to be regenerated
DOCS = Path(__file__).parents[2] / "docs"


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def document(name="plain"):
    return json.loads((FORMAT_1 / name / "model.json").read_bytes())


def load(folder, content):
    (folder / "model.json").write_bytes(
        content if isinstance(content, bytes) else json.dumps(content).encode()
    )
    return Model.load(folder)


@pytest.mark.parametrize("method", METHODS)
def test_a_saved_and_loaded_model_gives_the_same_output(model, pretrained, morning, tmp_path, method):
    saved = (pretrained if method == "guided" else model).replace(method=method, alpha=0.1, max_rounds=2)
    saved.save(tmp_path)
    before, after = saved.explain(morning), Model.load(tmp_path).explain(morning)
    pd.testing.assert_frame_equal(after.power, before.power, check_exact=True)
    pd.testing.assert_frame_equal(after.statistics, before.statistics, check_exact=True)


def test_an_adapted_model_is_saved_too(model, unseen, morning, tmp_path):
    adapted = model.adapt(unseen["mains"])
    adapted.save(tmp_path)
    pd.testing.assert_frame_equal(Model.load(tmp_path).explain(morning).power, adapted.explain(morning).power)


def assert_holds(record, saved):
    for key, value in saved.items():
        np.testing.assert_array_equal(getattr(record, key), value, err_msg=key)


@pytest.mark.parametrize("name", ["plain", "guided"])
def test_a_model_of_format_1_opens_whole(name, morning):
    saved, model = document(name), Model.load(FORMAT_1 / name)
    household = model._household
    assert (saved["version"], model.sample_period, household.ac_type) == (1, 120, "active")
    assert model.credit == saved["credit"]
    assert model.appliances == {"plain": ["kettle", ("fridge", 2)], "guided": ["kettle"]}[name]
    assert_holds(household.noise, saved["noise"])
    assert_holds(model._settings, saved["settings"])
    for appliance, entry in zip(household.appliances, saved["appliances"], strict=True):
        assert_holds(appliance.chain, entry["chain"])
        assert_holds(appliance.population, entry["population"])
        if name == "guided":
            assert asdict(appliance.accuracy) == entry["accuracy"]
            assert appliance.output == entry["output"]
    for network, file in zip(household.networks, saved["networks"], strict=True):
        layers = json.loads((FORMAT_1 / name / file).read_bytes())["layers"]
        for matrix, numbers in zip(network.weights, layers, strict=True):
            np.testing.assert_array_equal(matrix.ravel(), np.float32(numbers))
    assert model.explain(morning).power.notna().all(axis=None)


def test_a_prior_of_format_1_opens_whole_and_saves_again(tmp_path):
    PopulationPrior.load(FORMAT_1 / "prior.json").save(tmp_path / "prior.json")
    prior, saved = PopulationPrior.load(tmp_path / "prior.json"), (FORMAT_1 / "prior.json").read_bytes()
    assert prior.appliances == ["kettle", ("fridge", 2)]
    for people, entry in zip(prior._populations.values(), json.loads(saved)["appliances"], strict=True):
        assert_holds(people, entry["population"])


def test_the_documented_example_is_a_model(tmp_path, morning):
    example = (DOCS / "model-file.md").read_text(encoding="utf-8").split("```json")[1].split("```")[0]
    assert load(tmp_path, example.encode()).explain(morning).power["kettle"].max() > 1000


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_model_saved_again_by_an_editor_is_the_same(tmp_path, encoding):
    edited = document("guided")
    edited["appliances"][0]["name"] = "Wasserkocher (Küche)"
    shutil.copytree(FORMAT_1 / "guided", tmp_path, dirs_exist_ok=True)
    load(tmp_path, edited).save(tmp_path / "clean")
    text = (tmp_path / "clean" / "model.json").read_text(encoding="utf-8")
    assert "Küche" in text
    for network in tmp_path.glob("network-*"):
        network.write_bytes(network.read_bytes().replace(b"\n", b"\r\n"))
    load(tmp_path, text.replace("\n", "\r\n").encode(encoding)).save(tmp_path / "again")
    assert contents(tmp_path / "again") == contents(tmp_path / "clean")


@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        ("version", 3, "version 3.*Upgrade"),
        ("format", "nilmtk-lbm prior", "right file"),
        ("sample_period_seconds", None, "sample_period_seconds must be a number"),
        ("sample_period", 60, "Did you mean 'sample_period_seconds'"),
        ("credit", "\ud800", "credit must be text"),
        ("noise sigma_watts", 0, "noise.sigma_watts"),
        ("settings method", "magic", "method cannot be 'magic'"),
        ("settings appliances", ["oven"], "no 'oven' to report"),
        ("appliances", [], "1 to 100"),
        ("appliances 1 name", "kettle", "named twice"),
        ("appliances 1 name", "x\udc00", "not an appliance name"),
        ("appliances 0 chain watts 1", float("nan"), "'kettle': chain.watts"),
        ("appliances 0 chain watts 0", 9000, "begin with the off state"),
        ("appliances 0 chain transitions 1", [0.5, 0.1, 0.1], "must sum to 1, not 0.7"),
        ("appliances 0 chain phases", [[0.25] * 4] * 4, "phases does not fit the chain's 3 states"),
        ("appliances 0 chain start", [1], "list of 3"),
        ("appliances 0 population cycles 1", 0, "greater than the one before"),
        ("networks", ["../a.json"], "not the name of a network file"),
        ("appliances 0 output", 0, "not one that the networks give"),
    ],
)
def test_a_bad_edit_is_pointed_out(tmp_path, place, value, message):
    part = edited = document()
    *path, last = (int(key) if key.isdigit() else key for key in place.split())
    for key in path:
        part = part[key]
    part[last] = value
    with pytest.raises(LBMError, match=message):
        load(tmp_path, edited)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "not valid JSON"),
        ((FORMAT_1 / "plain" / "model.json").read_bytes()[:900], "not valid JSON.*line"),
        (b"\x80\x04\x95\x01\x02", "not UTF-8"),
        (b'{"version": 1, "version": 1}', "given twice"),
        (b"[" * 16 + b"]" * 16, "right file"),
        (b"[" * 17 + b"]" * 17, "nests deeper"),
    ],
)
def test_a_damaged_file_is_named(tmp_path, content, message):
    with pytest.raises(LBMError, match=f"model.json: .*{message}"):
        load(tmp_path, content)


@pytest.mark.parametrize(
    ("spoil", "message"), [(os.remove, "no such file"), (lambda p: os.truncate(p, 99), "damaged")]
)
def test_missing_or_damaged_networks_are_named(tmp_path, spoil, message):
    network = next(Path(shutil.copytree(FORMAT_1 / "guided", tmp_path / "model")).glob("network-*"))
    spoil(network)
    with pytest.raises(LBMError, match=f"{network.name}.*{message}"):
        Model.load(network.parent)


@pytest.mark.parametrize("where", ["absent", "~nobody-at-all/model", "nul\0", None])
def test_a_path_that_holds_no_model(where):
    with pytest.raises(LBMError):
        Model.load(where)


@pytest.mark.parametrize("step", ["fsync", "replace"])
@pytest.mark.parametrize("succeeding", [0, 1, 2])
@pytest.mark.parametrize("error", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()])
def test_a_failed_save_leaves_the_old_model_whole(pretrained, tmp_path, monkeypatch, step, succeeding, error):
    pretrained.save(tmp_path)
    before, real, calls = contents(tmp_path), getattr(os, step), iter(range(4))

    def failing(*arguments):
        if next(calls) == succeeding:
            raise error
        real(*arguments)

    monkeypatch.setattr(model_file.os, step, failing)
    with pytest.raises(LBMError if isinstance(error, OSError) else KeyboardInterrupt):
        Model.load(FORMAT_1 / "guided").save(tmp_path)
    after = contents(tmp_path)
    assert before == after if isinstance(error, OSError) else before.items() <= after.items()


def test_saving_replaces_the_old_networks_and_nothing_else(model, tmp_path):
    Model.load(FORMAT_1 / "guided").save(tmp_path)
    (tmp_path / "notes.txt").write_text("mine")
    model.save(tmp_path)
    assert set(contents(tmp_path)) == {"model.json", "notes.txt"}
    for where in (tmp_path / "notes.txt", tmp_path / "nul\0"):
        with pytest.raises(LBMError, match="Cannot write"):
            model.save(where)


def test_the_authors_format_is_converted(tmp_path):
    table = {
        "numberOfCycles": [0.0, 2.0],
        "numberOfCyclesProb": [0.25, 0.75],
        "numberOfCyclesEnergy": [0, 15000],
        "numberOfCyclesDuration": [0, 120],
    }
    entry = {
        "means": [[0], [700], [50]],
        "startprob": [[0.9], [0.03], [0.07]],
        "transprob": [[0.99, 0.0, 0.2], [0.0, 0.7, 0.1], [0.01, 0.3, 0.7]],
        "numberOfCyclesStats": table,
    }
    model = load(tmp_path, {"dishwasher": entry})
    chain, people = model._household.appliances[0].chain, model.prior.table("dish washer")
    assert chain.watts.tolist() == [0, 150, 2100]
    np.testing.assert_allclose(chain.start, [0.9, 0.07, 0.03])
    np.testing.assert_allclose(
        chain.transitions, [[0.99, 0.01, 0], [0.2, 0.7, 0.1], [0, 0.3, 0.7]], atol=1e-6
    )
    assert chain.transitions.min() > 0
    assert people.loc[2, ["probability", "kwh", "minutes"]].tolist() == [0.75, 1.5, 120]


def test_the_authors_own_file(shared, tmp_path):
    path = shared / "data" / "hes" / "appliance_model_induced_density.json"
    theirs, wanted = json.loads(path.read_bytes()), ["kettle", "fridge freezer", "dish washer"]
    Model.load(path, appliances=wanted).save(tmp_path)
    model = Model.load(tmp_path)
    assert len(model._household.appliances) == 45
    # Their sampled induced densities check our reading of their units and of their transposed table.
    for appliance, key in zip(
        model._shown().appliances, ["kettle", "fridgefreezer", "dishwasher"], strict=True
    ):
        mean, variance = induced_moments(appliance.chain, np.ones(720, dtype=bool), 1 / 30)
        ours = [mean[0] * 1e4, np.sqrt(variance[0]) * 1e4, mean[1] * 60, np.sqrt(variance[1]) * 60]
        sampled = theirs[key]["induced density of sac"] + theirs[key]["induced density of duration"]
        np.testing.assert_allclose(ours, sampled, rtol=0.12)
    day = pd.read_csv(path.with_name("ukdale_house2_demo_day.csv"), index_col=0, parse_dates=True)
    power = model.explain(day["mains"]).power
    assert power.columns.tolist() == wanted
    assert power["kettle"].corr(day["kettle"]) > 0.5
