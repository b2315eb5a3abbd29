"""The notebooks run from top to bottom, and are kept without their outputs."""

import json
from importlib.util import find_spec
from pathlib import Path

import pytest

from nilmtk_lbm import simulate_home

FOLDER = Path(__file__).parents[1] / "notebooks"
WITH_NILMTK = {"nilmtk_experiment": 3, "population_priors": 3}  # and the plots in each


@pytest.fixture
def run(require, tmp_path, monkeypatch):
    require(find_spec("nbclient") and find_spec("ipykernel"), "needs the [test] extra")
    import nbformat
    from nbclient import NotebookClient

    def outputs(name, **environment):
        monkeypatch.delenv("METER_FILE", raising=False)
        for key, value in environment.items():
            monkeypatch.setenv(key, str(value))
        notebook = nbformat.read(FOLDER / f"{name}.ipynb", as_version=4)
        NotebookClient(notebook, timeout=900, resources={"metadata": {"path": tmp_path}}).execute()
        return [output for cell in notebook.cells for output in cell.get("outputs", [])]

    return outputs


def plots(outputs):
    return sum("image/png" in output.get("data", {}) for output in outputs)


def printed(outputs):
    return "".join(output.get("text", "") for output in outputs)


def test_every_notebook_is_run_here_and_holds_no_output():
    paths = sorted(FOLDER.glob("*.ipynb"))
    assert {path.stem for path in paths} == {*WITH_NILMTK, "your_own_meter"}
    for path in paths:
        cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
        assert not any(cell.get("outputs") or cell.get("execution_count") for cell in cells)


@pytest.mark.parametrize("name", WITH_NILMTK)
def test_a_nilmtk_notebook_runs_on_the_real_data(run, hdf5_folder, name):
    outputs = run(name, UKDALE_H5=hdf5_folder / "ukdale.h5", REFIT_H5=hdf5_folder / "refit.h5")
    assert plots(outputs) == WITH_NILMTK[name]


@pytest.mark.slow
def test_the_meter_notebook_simulates_a_home_and_says_so(run):
    outputs = run("your_own_meter")
    assert plots(outputs) == 2
    assert "this home is simulated" in printed(outputs)


@pytest.mark.slow
def test_the_meter_notebook_reads_the_file_that_it_is_given(run, tmp_path):
    simulate_home(1, start="2023-02-03")["mains"].to_csv(tmp_path / "mine.csv")
    text = printed(run("your_own_meter", METER_FILE=tmp_path / "mine.csv"))
    assert "2023-02-03" in text
    assert "simulated" not in text
