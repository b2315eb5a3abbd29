"""What users of other disaggregators have asked for, through the part that needs no NILMTK."""

import configparser
import json
import os
import re
import subprocess
import sys
import threading
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from nilmtk_lbm import LBMWarning, Model, simulate_home
from nilmtk_lbm.datasets.installation import FORK_RECIPE
from nilmtk_lbm.solvers import Solution, get_backend

ROOT = Path(__file__).parents[2]


@pytest.fixture
def model(home):
    return Model.fit([home], sample_period=600)


class Watcher:
    """A back end that notes where it is called and with what."""

    name = "watcher"

    def __init__(self):
        self.places, self.problems = set(), []

    def solve(self, problem):
        self.places.add((os.getpid(), threading.get_ident()))
        self.problems.append(problem)
        return get_backend("structured").solve(problem)


class Broken:
    name = "broken"

    def __init__(self, answer):
        self.answer = answer

    def solve(self, problem):
        if isinstance(self.answer, Exception):
            raise self.answer
        return self.answer


@pytest.mark.parametrize("solver", ["structured", "scs", "clarabel"])
def test_each_free_solver_does_the_whole_job(model, day, solver):
    solves = model.explain(day, solver=solver, max_rounds=1).solves
    assert solves[["solver", "status"]].to_numpy().tolist() == [[solver, "optimal"]]


def test_nothing_licensed_or_heavy_is_required_and_nilmtk_is_only_an_extra():
    setup = configparser.ConfigParser()
    setup.read(ROOT / "setup.cfg")
    assert not re.search(
        "mosek|gurobi|cplex|nilm|keras|tensorflow|torch", setup["options"]["install_requires"], re.I
    )
    assert FORK_RECIPE.endswith(setup["options.extras_require"]["nilmtk"].strip())


@pytest.mark.slow
def test_without_nilmtk_or_posix_calls_the_model_runs_and_the_classes_say_how_to_install():
    script = """
import os, sys
sys.modules.update(dict.fromkeys("nilmtk nilm_metadata nilmtk_contrib keras tensorflow mosek".split()))
import numpy, pandas, scipy.stats, nilmtk_lbm, nilmtk_lbm.metrics
for name in ("fork", "sched_getaffinity"):
    vars(os).pop(name, None)
home = nilmtk_lbm.simulate_home(2, sample_period=600)
result = nilmtk_lbm.Model.fit([home], sample_period=600).explain(home["mains"], n_jobs=2)
print(len(result.daily), nilmtk_lbm.metrics.nde(home[result.power.columns], result.power) < 1)
for use in ("from nilmtk_lbm import AFHMM", "nilmtk_lbm.PopulationPrior.from_dataset('x.h5', ['kettle'])"):
    try:
        exec(use)
    except nilmtk_lbm.LBMError as error:
        print(isinstance(error, ImportError), "pip install" in str(error))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split() == ["10", *["True"] * 5], done.stderr


def test_groups_are_never_loaded_through_nilmtk_since_upstream_s_fail_on_numpy_2(
    nilmtk, AFHMM_LBM, dataset, day, monkeypatch, tmp_path
):
    monkeypatch.setattr(nilmtk.MeterGroup, "load", lambda *_, **__: pytest.fail("loaded a group"))
    elec = (
        dataset({1: ("mains", day), 2: ("mains", day), 3: ("kettle", day), 4: ("kettle", day)})
        .buildings[1]
        .elec
    )
    method = AFHMM_LBM(sample_period=600)
    method.train(elec)
    assert method.disaggregate(elec.mains(), tmp_path / "out.h5").mains.sum() == pytest.approx(2 * day.sum())


def test_a_new_appliance_is_learned_from_data_at_any_rate():
    home = simulate_home(3, sample_period=30)
    home["pump"] = np.where(home.index.hour % 8 == 3, 700.0, 0.0)
    for period in (30, 300):
        pump = Model.fit([home[["pump"]]], sample_period=period, num_of_states=2).summary().loc["pump"]
        assert pump["state watts"] == "0, 700"
        assert pump[["kwh a day", "minutes a day", "cycles a day"]].to_list() == pytest.approx(
            [2.1, 180, 3], rel=0.25
        )


def test_every_field_of_a_saved_model_is_documented_and_the_summary_has_units(model, tmp_path):
    def keys(value):
        if isinstance(value, dict):
            return {*value, *(key for item in value.values() for key in keys(item))}
        return {key for item in value for key in keys(item)} if isinstance(value, list) else set()

    model.save(tmp_path)
    manual = "".join(page.read_text(encoding="utf-8") for page in (ROOT / "docs").glob("*.md"))
    fields = keys(json.loads((tmp_path / "model.json").read_text()))
    assert sorted(key for key in fields if not re.search(rf"[`.]{key}[`.\[]", manual)) == []
    assert all(word in repr(model) for word in ("kettle", "watts", "kwh a day", "minutes a day", "600 s"))


def test_days_are_solved_in_the_caller_s_own_thread_by_default(model, home):
    watcher = Watcher()
    model.explain(home["mains"], solver=watcher, max_rounds=1)
    assert watcher.places == {(os.getpid(), threading.get_ident())}


def test_workers_are_bounded_by_the_cores_need_no_process_and_change_nothing(model, home):
    watcher = Watcher()
    result = model.explain(home["mains"], solver=watcher, n_jobs=1000, max_rounds=1)
    assert {pid for pid, _ in watcher.places} == {os.getpid()}
    assert len(watcher.places) <= os.cpu_count()
    pd.testing.assert_frame_equal(result.power, model.explain(home["mains"], max_rounds=1).power)


def test_a_worker_s_real_error_reaches_the_user(model, home):
    with pytest.warns(LBMWarning, match="OSError: the licence server is down"):
        model.explain(
            home["mains"].iloc[:288], solver=Broken(OSError("the licence server is down")), n_jobs=2
        )


@pytest.mark.parametrize("answer", [None, Solution("infeasible"), Solution("optimal")])
def test_a_solver_that_returns_nothing_falls_back_with_a_warning(model, day, answer):
    with pytest.warns(LBMWarning, match="Fell back"):
        result = model.explain(day.iloc[:30], solver=Broken(answer), max_rounds=1)
    assert list(result.solves["solver"]) == ["structured"]


def test_priors_shrink_to_a_part_day_and_stay_soft(model, day):
    def fridge(mains):
        return model.explain(mains).statistics.set_index("appliance").loc["fridge", "kwh"]

    assert fridge(day.iloc[:36]) < 0.5 * fridge(day)
    silent = model.explain(day.iloc[:36] * 0)
    assert list(silent.solves["status"]) == ["optimal"]
    assert silent.power.to_numpy().max() == 0


def test_progress_is_offered_rounds_are_capped_and_each_day_s_time_is_given(model, home, capsys):
    told, mains = [], home["mains"].iloc[:432]
    solves = model.explain(mains, max_rounds=2, progress=lambda *counts: told.append(counts)).solves
    assert told == [(1, 3), (2, 3), (3, 3)]
    assert solves["rounds"].between(1, 2).all()
    assert (solves["seconds"] > 0).all()
    model.explain(mains, max_rounds=1, progress=True)
    assert "3/3" in capsys.readouterr().err


def test_a_million_joint_states_are_never_built_and_a_problem_is_one_day(model, day):
    homes = [simulate_home(4, seed=seed, sample_period=600) for seed in (0, 1)]
    ten = (
        homes[0]
        .join(homes[1].drop(columns="mains"), rsuffix=" 2")
        .assign(mains=sum(h["mains"] for h in homes))
    )
    large, watcher = Model.fit([ten], sample_period=600, num_of_states=4), Watcher()
    large.explain(day, max_rounds=1)  # compiles
    tracemalloc.start()
    large.explain(ten["mains"].iloc[:288], solver=watcher, max_rounds=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    joint = np.prod([len(chain.power) for chain in watcher.problems[0].chains])
    assert joint > 500_000
    assert peak < joint * 144 / 2  # half of the smallest table that an exact pass would need
    assert {len(problem.mains) for problem in watcher.problems} == {144}


def test_an_unmetered_load_goes_to_unknown_and_not_to_the_appliances(model, day):
    plain, loaded = model.explain(day), model.explain(day + 1500)
    assert (loaded.power.sum(axis=1) + loaded.unknown).to_numpy() == pytest.approx(day.to_numpy() + 1500)
    assert loaded.unknown.mean() - plain.unknown.mean() == pytest.approx(1500, rel=0.02)


def test_the_daily_table_gives_kwh_minutes_and_cycles():
    home = simulate_home(6)[["mains", "kettle", "fridge"]]  # fine enough to show runs
    result = Model.fit([home]).explain(home["mains"].iloc[:1440])
    assert result.daily.notna().all(axis=None)
    for row in result.daily.itertuples():
        watts = result.power.loc[f"{row.date:%Y-%m-%d}", row.appliance]
        on = watts.to_numpy() > 1  # the simulated appliances draw nothing when off
        assert row.kwh == pytest.approx(watts.sum() / 30_000)
        assert row.minutes == pytest.approx(2 * on.sum(), rel=0.1, abs=2)
        assert row.cycles == pytest.approx((on[1:] & ~on[:-1]).sum(), abs=1)
    assert result.daily["cycles"].sum() > 0
