import pandas as pd
import pytest
from fleet.support import PERIOD

from nilmtk_lbm import LBMError, PopulationPrior, simulate_home
from nilmtk_lbm.fleet import run_survey


@pytest.fixture
def frames():
    frames = [simulate_home(2 + seed, seed=seed, sample_period=PERIOD) for seed in range(5)]
    frames[0] = frames[0].drop(columns="kettle")
    frames[1] = frames[1].drop(columns="mains")
    frames[2] = frames[2].rename(columns={"fridge": "fridge freezer"}).tz_convert("Asia/Tokyo")
    return frames


@pytest.fixture
def homes(frames, tmp_path):
    (folder := tmp_path / "homes").mkdir()
    for number, frame in enumerate(frames):
        frame.to_parquet(folder / f"{number}.parquet")
    return folder


def assert_same(prior, other):
    assert prior.appliances == other.appliances
    pd.testing.assert_frame_equal(prior.summary(), other.summary(), check_exact=True)
    for name in prior.appliances:
        pd.testing.assert_frame_equal(prior.table(name), other.table(name), check_exact=True)


@pytest.mark.parametrize("appliances", [None, ["kettle", "fridge"]])
def test_the_prior_is_that_of_one_machine(client, frames, homes, appliances):
    same = {"appliances": appliances, "sample_period": PERIOD}
    report = run_survey(homes, scheduler=client, **same)
    assert (report.homes, len(report.failures)) == (5, 0)
    assert_same(report.prior, PopulationPrior.from_frames(frames, **same))


def test_the_command_saves_the_prior_and_lists_bad_homes(command, scheduler, frames, homes, tmp_path):
    (homes / "bad.csv").write_text("rubbish")
    flags = ["--scheduler", scheduler, "--sample-period", PERIOD]
    ended = command("survey", homes, "--out", tmp_path / "prior.json", *flags)
    assert ended.exit_code == 1 and "5 surveyed, 1 failed" in ended.output, ended.output
    assert list(pd.read_csv(tmp_path / "prior.failures.csv")["file"]) == ["bad.csv"]
    PopulationPrior.from_frames(frames, sample_period=PERIOD).save(tmp_path / "alone.json")
    assert (tmp_path / "prior.json").read_text() == (tmp_path / "alone.json").read_text()


def test_a_survey_with_no_readable_home_says_why(client, tmp_path):
    (tmp_path / "bad.csv").touch()
    with pytest.raises(LBMError, match="No home.*bad.csv: The file is empty"):
        run_survey(tmp_path, scheduler=client)
