"""Accuracy on real homes, by the independent scorer, and the benchmark scripts against it."""

import importlib
import json
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

from nilmtk_lbm import Model

BENCHMARKS = Path(__file__).parents[1] / "benchmarks"


def score(shared, name, *options):
    command = [sys.executable, shared / "bench" / "score.py", f"nilmtk_lbm:{name}", "--json", *options]
    return json.loads(subprocess.run(command, capture_output=True, text=True, check=True).stdout)


@pytest.fixture(scope="module")
def lbm(shared, nilmtk):
    return score(shared, "AFHMM_LBM")


@pytest.mark.parametrize(
    ("task", "nde", "mae_of_zeros"),
    [
        ("same-house-2", 0.33, 24.5),
        ("same-house-5", 1.03, 22.7),
        ("unseen-house", 0.41, 24.5),
        ("unseen-dataset", 0.84, 27.0),
    ],
)
def test_the_papers_method_beats_guessing_zero(lbm, task, nde, mae_of_zeros):
    assert lbm[task]["NDE"] <= nde
    assert lbm[task]["MAE"] < mae_of_zeros
    assert max(lbm[task]["DAE"], lbm[task]["CAE"]) < 1


def test_evidence_trained_on_two_homes_works_in_a_third(shared, nilmtk):
    found = score(shared, "GuidedLBM", "--only", "unseen-house")["unseen-house"]
    assert found["NDE"] <= 0.17
    assert found["MAE"] <= 13.5
    assert found["F1"] >= 0.65
    assert found["CAE"] <= 0.46


def test_the_shipped_model_works_in_homes_that_it_has_not_seen(shared, nilmtk):
    options = "--tasks", shared / "bench" / "pretrained.toml", "--params", '{"pretrained": true}'
    found = score(shared, "GuidedLBM", *options)["no-training"]
    assert found["NDE"] <= 0.45
    assert found["MAE"] <= 17.0
    assert found["F1"] >= 0.62
    assert found["CAE"] <= 0.59


def test_the_accuracy_script_agrees_with_the_scorer(shared, lbm, monkeypatch):
    monkeypatch.syspath_prepend(BENCHMARKS)
    accuracy, homes = importlib.import_module("accuracy"), importlib.import_module("homes")
    training, testing = homes.TASKS["same-house-5"]
    model = Model.fit(homes.two_minute_homes(shared / "data", training))
    found = accuracy.scored(accuracy.explained(model), homes.scored_homes(shared / "data", testing))
    for figure in ("NDE", "MAE", "F1", "SAE", "DAE", "CAE"):
        assert found[figure.lower()] == pytest.approx(lbm["same-house-5"][figure], rel=0.01)


@pytest.mark.parametrize(
    ("title", "group", "minutes"), [("UK appliances", "uk", 30), ("Swiss heat pumps", "heat-pump", 60)]
)
def test_the_bill_script_agrees_with_the_scorer(shared, monkeypatch, title, group, minutes):
    command = [
        sys.executable,
        shared / "bench" / "energy.py",
        "--json",
        "--only",
        group,
        "--steps",
        str(minutes),
    ]
    (expected,) = json.loads(subprocess.run(command, capture_output=True, check=True).stdout).values()
    monkeypatch.syspath_prepend(BENCHMARKS)
    bill = importlib.import_module("bill")
    method, homes = bill.explained(Model.pretrained()), bill.GROUPS[title]
    sums = [bill.sums(method, home, homes, minutes) for home in bill.homes_of(shared / "data", homes)]
    found = bill.figures(pd.DataFrame(sums))
    for figure in ("day", "record", "hour", "covered", "interval"):
        assert found[figure] == pytest.approx(expected[figure], rel=0.02)
