import re
from types import SimpleNamespace

import pytest

from nilmtk_lbm import Model, simulate_home
from nilmtk_lbm.cli import main


@pytest.fixture(scope="session")
def home():
    return simulate_home(6, seed=2)


@pytest.fixture(scope="session")
def model_folder(home, tmp_path_factory):
    folder = tmp_path_factory.mktemp("model")
    Model.fit([home], max_rounds=1).save(folder)
    return folder


@pytest.fixture
def mains(home):
    return home["mains"].loc["2024-05-06":"2024-05-07"].round(1)


@pytest.fixture
def meter(mains, tmp_path):
    mains.to_csv(tmp_path / "meter.csv")
    return tmp_path / "meter.csv"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    """Run a command in this process, in a new folder."""
    monkeypatch.chdir(tmp_path)

    def command(*arguments):
        with pytest.raises(SystemExit) as ended:
            main([str(argument) for argument in arguments])
        out, err = capsys.readouterr()
        assert "Traceback" not in out + err
        err = re.sub(r"nilmtk-lbm: compiling kernels.*\n", "", err)
        return SimpleNamespace(status=ended.value.code, out=out, err=err)

    return command


@pytest.fixture
def disaggregate(run, meter, model_folder):
    def command(*arguments, source=meter, out="out"):
        return run("disaggregate", source, "--out", out, "--model", model_folder, *arguments)

    return command
