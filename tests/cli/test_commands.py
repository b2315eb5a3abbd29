import inspect
import re
import shlex
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import typer

from nilmtk_lbm import Model, PopulationPrior, __version__, read_meter, simulate_home
from nilmtk_lbm.cli.app import app
from nilmtk_lbm.cli.options import Reading, Solving
from nilmtk_lbm.model.settings import Settings

COMMANDS = ["demo", "disaggregate", "train", "show", "compare"]


def row(text, *start):
    """The cells of the printed row that starts with these."""
    rows = (re.split(r"\s{2,}", line.strip()) for line in text.splitlines())
    return next(cells for cells in rows if tuple(cells[: len(start)]) == start)


def test_help_imports_nothing_heavy():
    command = [sys.executable, "-X", "importtime", "-m", "nilmtk_lbm", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numpy", "pandas", "numba", "plotly", "matplotlib", "dask", "nilmtk", "jinja2"}
    assert all(name in done.stdout for name in COMMANDS)


def test_version(run):
    assert run("--version").out == f"nilmtk-lbm {__version__}\n"


@pytest.mark.parametrize("name", COMMANDS)
def test_every_example_in_the_help_parses(run, name):
    examples = re.findall(rf"^ +nilmtk-lbm {name}(.*)$", run(name, "--help").out, re.MULTILINE)
    assert examples
    for example in examples:
        typer.main.get_command(app).commands[name].make_context(name, shlex.split(example))


@pytest.mark.parametrize("name", COMMANDS)
def test_the_manual_has_every_option(name):
    manual = (Path(__file__).parents[2] / "docs" / "commands.md").read_text(encoding="utf-8")
    flags = [
        flag for parameter in typer.main.get_command(app).commands[name].params for flag in parameter.opts
    ]
    assert [flag for flag in flags if flag.startswith("--") and f"`{flag}" not in manual] == []


def test_every_keyword_of_python_is_an_option():
    reader = set(inspect.signature(read_meter).parameters) - {"path", "storage_options"}
    assert {field.name for field in fields(Reading)} == reader
    assert {field.name for field in fields(Solving)} == set(Settings.parameter_names()) - {
        "n_jobs",
        "progress",
    }


@pytest.mark.parametrize(
    "line",
    [
        "a.h5 b.csv --buildings 1 5 --appliances kettle 'dish washer' --out m",
        "--buildings 1 5 a.h5 --out m --appliances kettle 'dish washer' b.csv",
        "--buildings=1 5 --appliances kettle --appliances 'dish washer' --out m -- a.h5 b.csv",
    ],
)
def test_lists_follow_their_option(line):
    given = typer.main.get_command(app).commands["train"].make_context("train", shlex.split(line)).params
    assert list(given["homes"]) == ["a.h5", "b.csv"]
    assert list(given["buildings"]) == [1, 5]
    assert list(given["appliances"]) == ["kettle", "dish washer"]


def test_disaggregate_writes_what_python_gives(disaggregate, mains, model_folder):
    done = disaggregate("--timezone", "Europe/London", "--price", "0.5")
    assert (done.status, done.err) == (0, "")
    assert sorted(path.name for path in Path("out").iterdir()) == ["daily.csv", "power.csv", "report.html"]
    result = Model.load(model_folder).explain(mains)
    daily = pd.read_csv("out/daily.csv", parse_dates=["date"])
    pd.testing.assert_frame_equal(daily, result.daily, check_dtype=False, atol=1e-5)
    power = pd.read_csv("out/power.csv", index_col="timestamp")
    assert list(power.index) == [time.isoformat() for time in mains.index]
    np.testing.assert_allclose(power[result.power.columns], result.power, atol=1e-3)
    np.testing.assert_allclose(power.sum(axis=1), mains, atol=0.01)
    for said in (
        "Column: mains",
        "Unit: W",
        "Europe/London",
        "Span: 2024-05-06",
        "Step: 2 min",
        "Gaps: none",
    ):
        assert said in done.out
    rest = result.unknown.sum() / 30_000
    low, high = result.summary().loc["unknown", ["kwh_low", "kwh_high"]]
    assert row(done.out, "unknown")[1:5] == [f"{figure:.2f}" for figure in (rest, low, high, rest / 2)]


def test_the_pretrained_model_is_the_default(run, meter):
    assert run("disaggregate", meter, "--out", "out", "--quiet").status == 0
    assert set(pd.read_csv("out/daily.csv")["appliance"]) == set(Model.pretrained().appliances)
    shown = run("show").out
    assert all(name in shown for name in Model.pretrained().appliances)


def test_options_reach_the_reader_and_the_model(disaggregate, mains, model_folder):
    halves = pd.DataFrame({"left": mains / 2000, "right": mains / 2000, "spare": 1.0}).tz_convert(None)
    halves.to_csv("phases.csv", sep=";", decimal=",")
    reading = "--column left --column right --unit kW --file-timezone UTC --timezone Europe/London"
    solving = "--appliances kettle fridge --method pr --decode relaxed --jobs 2 --quiet"
    done = disaggregate(*reading.split(), *solving.split(), source="phases.csv")
    assert (done.status, done.out, done.err) == (0, "", "")
    model = Model.load(model_folder, appliances=["kettle", "fridge"], method="pr", decode="relaxed")
    np.testing.assert_allclose(
        pd.read_csv("out/daily.csv")["kwh"], model.explain(mains).daily["kwh"], atol=1e-3
    )


def test_adapt_gives_the_adapted_answer(disaggregate, mains, model_folder):
    assert disaggregate("--adapt", "--timezone", "Europe/London").status == 0
    adapted = Model.load(model_folder).adapt(mains).explain(mains)
    np.testing.assert_allclose(pd.read_csv("out/daily.csv")["kwh"], adapted.daily["kwh"], atol=1e-5)


def test_a_warning_is_one_plain_line_and_reaches_the_report(disaggregate, mains):
    mains.iloc[300:310] = -400
    mains.to_csv("solar.csv")
    done = disaggregate(source="solar.csv")
    assert done.status == 0
    assert re.fullmatch(r"Warning: mains is negative at 10 steps.*\n", done.err)
    assert done.err.strip().removeprefix("Warning: ") in Path("out/report.html").read_text(encoding="utf-8")
    assert "solar" in (power := pd.read_csv("out/power.csv", index_col="timestamp"))
    np.testing.assert_allclose(power.sum(axis=1) - 2 * power["solar"], mains, atol=0.01)


def test_progress_shows_on_a_terminal(disaggregate, monkeypatch):
    monkeypatch.setenv("FORCE_COLOR", "1")
    monkeypatch.setenv("TERM", "xterm")
    assert "2/2 days" in disaggregate().err
    assert disaggregate("--quiet").err == ""


def test_train_saves_what_python_learns(run, home):
    home.loc[:"2024-05-08"].to_csv("first.csv")
    home.loc["2024-05-09":].drop(columns="mains").to_csv("second.csv")
    PopulationPrior.from_frames([simulate_home(9, seed=8)], appliances=["kettle"]).save("prior.json")
    options = (
        "--appliances kettle fridge --states kettle=2 --sample-period 240 --method pr --prior prior.json"
    )
    done = run(
        "train", "first.csv", "second.csv", *options.split(), "--timezone", "Europe/London", "--out", "m"
    )
    assert (done.status, done.err) == (0, "")
    expected = Model.fit(
        [home.loc[:"2024-05-08"], home.loc["2024-05-09":].drop(columns="mains")],
        appliances=["kettle", "fridge"],
        num_of_states={"kettle": 2},
        sample_period=240,
        prior=PopulationPrior.load("prior.json"),
    )
    model = Model.load("m")
    assert (model.method, model.sample_period, list(model.summary()["days"])) == ("pr", 240, [9, 6])
    pd.testing.assert_frame_equal(model.summary(), expected.summary(), atol=1e-4)


def test_names_are_not_markup_or_formulas(run, home, meter):
    names = {"kettle": "[/bold] :smile:", "fridge": "=1+1"}
    Model.fit([home[["mains", *names]].rename(columns=names)], max_rounds=1).save("m")
    shown = run("show", "m", "--plot", "priors.png")
    done = run("disaggregate", meter.rename("[red]x.csv"), "--out", "out", "--model", "m")
    assert all(name in shown.out and name in done.out for name in names.values())
    assert "[red]x.csv" in done.out
    assert "not measured" in shown.out
    assert Path("priors.png").read_bytes().startswith(b"\x89PNG")
    assert set(pd.read_csv("out/daily.csv")["appliance"]) == {"[/bold] :smile:", "'=1+1"}
    assert "'=1+1" in pd.read_csv("out/power.csv").columns


@pytest.mark.parametrize(
    ("flags", "simulated", "days"),
    [
        ([], {"days": 2, "sample_period": 1800, "start": "2023-01-01", "whole_home": True}, slice(None)),
        (["--method", "lbm"], {"days": 12}, slice("2024-05-16", None)),
        (["--preset", "paper"], {"days": 12}, slice("2024-05-16", None)),
    ],
)
def test_demo_prints_the_truth_beside_its_table(run, flags, simulated, days):
    done = run("demo", "--days", "2", "--seed", "1", *flags)
    assert (done.status, done.err) == (0, "")
    assert "simulated" in done.out
    assert done.out.strip().endswith("report.html")
    assert "simulated" in Path("demo-report/report.html").read_text(encoding="utf-8").partition("<script")[0]
    truth = simulate_home(seed=1, **simulated).loc[days].mean() * 48 / 1000
    daily = pd.read_csv("demo-report/daily.csv")
    assert len(daily) == 2 * (5 if flags else 12)
    for name, kwh in daily.groupby("appliance")["kwh"].sum().items():
        found, low, high, true = map(float, row(done.out, name)[1:])
        assert [found, true] == pytest.approx([kwh, truth.get(name, 0)], abs=0.0061)
        assert low <= found <= high


def test_train_on_a_data_set(run, hdf5_folder):
    done = run(
        "train", hdf5_folder / "refit.h5", "--buildings", 2, 20, "--appliances", "kettle", "--out", "m"
    )
    assert done.status == 0
    assert Model.load("m").summary()["homes"].to_dict() == {"kettle": 2}


def test_compare_prints_one_table(run, hdf5_folder):
    sides = "--train 2 --train-end 2013-05-26 --test 2 --test-start 2013-05-26 --test-end 2013-05-27"
    choices = "--appliances kettle fridge --methods lbm fhmm co mean"
    done = run("compare", hdf5_folder / "ukdale.h5", *sides.split(), *choices.split())
    assert done.status == 0
    column = row(done.out, "method").index("NDE")
    assert row(done.out, "All zeros")[column] == "1.00"
    assert all(float(row(done.out, name)[column]) > 0 for name in ("AFHMM_LBM", "FHMMExact", "CO", "Mean"))
