"""Installed into a fresh environment outside the checkout, without NILMTK, the package does its job."""

import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from zipfile import ZipFile

import pandas as pd
import pytest

pytestmark = pytest.mark.slow

CHECKOUT = Path(__file__).resolve().parents[1]
UV = [sys.executable, "-m", "uv"]
UNSET = ("PYTHONPATH", "PYTHONDONTWRITEBYTECODE")  # with the second, every command would compile every module

TRAIN_AND_DISAGGREGATE = """
import sys
from importlib.util import find_spec

import nilmtk_lbm

assert nilmtk_lbm.__file__.startswith(sys.prefix), nilmtk_lbm.__file__
assert find_spec("nilmtk") is None
home = nilmtk_lbm.simulate_home(4)
nilmtk_lbm.Model.fit([home]).save("model")
for model in nilmtk_lbm.Model.load("model"), nilmtk_lbm.Model.pretrained():
    print(model.explain(home["mains"]).power["kettle"].corr(home["kettle"]))
"""


def run(*command, cwd=None):
    environment = {key: value for key, value in os.environ.items() if key not in UNSET}
    done = subprocess.run(command, cwd=cwd, env=environment, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def newest_python():
    """The newest that we support, on PATH or among pyenv's; or else this one."""
    for version in ("3.13", "3.12"):
        candidates = [shutil.which(name := f"python{version}")]
        if pyenv := shutil.which("pyenv"):
            found = subprocess.run([pyenv, "whence", "--path", name], capture_output=True, text=True)
            candidates += found.stdout.splitlines()
        for candidate in filter(None, candidates):
            said = subprocess.run([candidate, "--version"], capture_output=True, text=True).stdout
            if said.startswith(f"Python {version}."):
                return candidate
    return sys.executable


@pytest.fixture(scope="module")
def install(require, tmp_path_factory):
    require(find_spec("uv"), "needs uv: pip install '.[test]'")

    def scripts_of(python, requirement):
        folder = tmp_path_factory.mktemp("environment")
        run(*UV, "venv", "--python", python, folder, cwd=folder.parent)
        run(*UV, "pip", "install", "--python", folder, requirement, cwd=folder.parent)
        return folder / ("Scripts" if os.name == "nt" else "bin")

    return scripts_of


@pytest.fixture(scope="module")
def wheel(install, tmp_path_factory):
    """Built by way of a source distribution, from a copy, so that the checkout stays clean."""
    source, built = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("wheel")
    shutil.copytree(
        CHECKOUT / "nilmtk_lbm", source / "nilmtk_lbm", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("setup.cfg", "pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(CHECKOUT / name, source)
    run(*UV, "build", "--python", sys.executable, "--out-dir", built, cwd=source)
    return next(built.glob("*.whl"))


def test_the_wheel_holds_every_file_of_the_package(wheel):
    files = [path for path in (CHECKOUT / "nilmtk_lbm").rglob("*") if path.is_file()]
    wanted = {path.relative_to(CHECKOUT).as_posix() for path in files if "__pycache__" not in path.parts}
    with ZipFile(wheel) as archive:
        assert {name for name in archive.namelist() if ".dist-info/" not in name} == wanted


def test_from_a_git_url_it_trains_and_disaggregates(install, require, tmp_path):
    require(shutil.which("git") and (CHECKOUT / ".git").exists(), "needs git, and a clone of the project")
    scripts = install(sys.executable, f"git+{CHECKOUT.as_uri()}")
    # The next test compiles from nothing. Here the checkout's kernels serve, where their source is the same.
    (kept := next(scripts.parent.glob("**/site-packages/nilmtk_lbm")) / "__pycache__").mkdir(exist_ok=True)
    for kernel in (CHECKOUT / "nilmtk_lbm" / "__pycache__").glob("*.kernel"):
        shutil.copy(kernel, kept)
    trained, pretrained = run(scripts / "python", "-c", TRAIN_AND_DISAGGREGATE, cwd=tmp_path).split()
    assert min(float(trained), float(pretrained)) > 0.5


def test_from_a_wheel_on_the_newest_python_the_commands_turn_a_real_meter_into_a_report(
    install, wheel, shared, tmp_path
):
    command, meter = install(newest_python(), wheel) / "nilmtk-lbm", tmp_path / "week.csv"
    week = pd.read_csv(shared / "data" / "ukdale" / "house2.csv.gz", nrows=7 * 1440)
    week.to_csv(meter, index=False)
    run(command, "disaggregate", meter, "--out", "pretrained", cwd=tmp_path)
    run(command, "train", meter, "--out", "model", cwd=tmp_path)
    run(command, "disaggregate", meter, "--model", "model", "--out", "trained", cwd=tmp_path)
    true_kwh = week["kettle"].sum() / 60_000
    for out in (tmp_path / "pretrained", tmp_path / "trained"):
        daily = pd.read_csv(out / "daily.csv")
        assert 0.5 < daily.loc[daily["appliance"] == "kettle", "kwh"].sum() / true_kwh < 2
        assert "kettle" in (out / "report.html").read_text(encoding="utf-8")
        assert pd.read_csv(out / "power.csv")["unknown"].min() >= 0
