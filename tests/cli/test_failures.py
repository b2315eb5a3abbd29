import errno
import os
import signal
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

from nilmtk_lbm import Model, simulate_home
from nilmtk_lbm.cli.output import FILES
from nilmtk_lbm.report import page

EARLIER = {name: f"earlier {name}".encode() for name in (*FILES, "mine.txt")}
posix = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and permissions")


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def out(tmp_path):
    (tmp_path / "out").mkdir()
    for name, content in EARLIER.items():
        (tmp_path / "out" / name).write_bytes(content)
    return tmp_path / "out"


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ("--timezone Europe/Londn", "Europe/London"),
        ("--unit horses", "--unit"),
        ("--column nothing", "nothing"),
        ("--price -1", "price"),
        ("--price nan", "price"),
        ("--jobs 0", "jobs"),
        ("--solver none", "none"),
        ("--appliances ketle", "kettle"),
        ("--model missing", "missing"),
        ("--colour red", "--colour"),
    ],
)
def test_a_bad_option_is_named(disaggregate, out, options, cause):
    done = disaggregate(*options.split())
    assert done.status == 2
    assert cause in done.err
    assert contents(out) == EARLIER


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("train meter.csv --out m", "no appliance"),
        ("train meter.csv --out m --states many", "--states"),
        ("train meter.csv --out m --states 2 --states 3", "--states"),
        ("train meter.csv --out m --buildings 1", "--buildings"),
        ("train meter.csv --out m --method lmb", "lbm"),
        ("train meter.csv --out m --prior none.json", "none.json"),
        ("train meter.csv --out meter.csv", "not a folder"),
        ("train data.h5 --out m --unit kW", "--unit"),
        ("show meter.csv", "JSON"),
        ("show --plot priors.doc", ".png"),
        ("demo --days 0", "--days"),
        ("disaggregate meter.csv", "--out"),
    ],
)
def test_other_commands_refuse_bad_input(run, meter, line, cause):
    done = run(*line.split())
    assert done.status == 2
    assert cause in done.err
    assert os.listdir() == ["meter.csv"]


def test_compare_without_nilmtk_says_what_to_install(run, monkeypatch):
    monkeypatch.setitem(sys.modules, "nilmtk", None)
    done = run("compare", "data.h5", "--train", 1, "--test", 2)
    assert done.status == 2
    assert "pip install" in done.err


def test_unusable_readings_leave_no_folder(disaggregate, mains):
    simulate_home(5)["mains"].resample("1D").mean().to_csv("coarse.csv")
    (-mains).to_csv("negative.csv")
    for source, cause in (
        ("coarse.csv", "Download"),
        ("negative.csv", "negative"),
        ("absent.csv", "no such file"),
    ):
        done = disaggregate(source=source, out="new/out")
        assert done.status == 2
        assert cause in done.err
        assert not Path("new").exists()


@pytest.mark.parametrize("name", FILES)
@pytest.mark.parametrize("spelling", ["out/{}", "out/../out/{}", "file://{}"])
def test_an_input_named_like_an_output_is_kept(disaggregate, meter, out, name, spelling):
    meter.replace(out / name)
    before = contents(out)
    done = disaggregate(source=spelling.format(out / name if "://" in spelling else name))
    assert done.status == 2
    assert "would replace the input" in done.err
    assert contents(out) == before


def test_a_second_run_replaces_only_its_own_files(disaggregate, out):
    assert disaggregate().status == 0
    assert [name for name, content in contents(out).items() if EARLIER[name] == content] == ["mine.txt"]


@pytest.mark.parametrize(
    ("error", "status", "said"),
    [
        (OSError(errno.ENOSPC, "No space left on device"), 2, "Free some space"),
        (KeyboardInterrupt(), 130, "Stopped"),
        (MemoryError(), 2, "memory"),
        (ZeroDivisionError("oops"), 3, "NILMTK_LBM_DEBUG"),
    ],
)
def test_a_failure_at_the_last_file_leaves_all_as_it_was(disaggregate, out, monkeypatch, error, status, said):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(page, "render", fail)
    for folder in ("out", "new/out"):
        done = disaggregate(out=folder)
        assert done.status == status
        assert said in done.err
    assert contents(out) == EARLIER
    assert not Path("new").exists()


@contextmanager
def ordinary_user():
    """Root may write anywhere."""
    user = os.geteuid()
    os.seteuid(user or 65534)
    try:
        yield
    finally:
        os.seteuid(user)


@posix
def test_an_unwritable_folder_is_refused_before_the_work(disaggregate, out):
    disaggregate("--unit", "horses")  # the imports may need this user's rights
    out.chmod(0o555)
    with ordinary_user():
        done = disaggregate()
    out.chmod(0o755)
    assert (done.status, done.out) == (2, "")
    assert "Permission denied" in done.err
    assert contents(out) == EARLIER


@posix
def test_a_write_that_really_runs_out_of_room(disaggregate, out):
    import resource

    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (2**21, before[1]))
    try:
        done = disaggregate()
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
    assert done.status == 2
    assert "Free some space" in done.err
    assert contents(out) == EARLIER


@posix
def test_an_interrupt_that_compiled_code_disguises_is_still_one(disaggregate, monkeypatch):
    def explain(*_, **__):
        try:
            signal.raise_signal(signal.SIGTERM)
        except KeyboardInterrupt:
            raise SystemError("returned a result with an exception set") from None

    monkeypatch.setattr(Model, "explain", explain)
    assert disaggregate().status == 130


@posix
@pytest.mark.slow
def test_ctrl_c_stops_a_real_run(model_folder, out, tmp_path):
    simulate_home(200)["mains"].to_csv(tmp_path / "long.csv")
    command = ["disaggregate", tmp_path / "long.csv", "--out", out, "--model", model_folder]
    with subprocess.Popen(
        [sys.executable, "-m", "nilmtk_lbm", *command],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a background job ignores it
    ) as process:
        next(line for line in process.stdout if "Gaps:" in line)
        process.send_signal(signal.SIGINT)
        _, err = process.communicate(timeout=120)
    assert process.returncode == 130
    assert err.strip().endswith("Stopped. Nothing was left half written.")
    assert "Traceback" not in err
    assert contents(out) == EARLIER
