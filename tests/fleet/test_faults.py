"""Storage that stalls or fails, and workers that pause, on clusters of threads."""

import pytest
from fleet import faulty
from fleet.support import assert_output_is, homes_in, mains, wait_for, write_meters

from nilmtk_lbm import LBMError, LBMWarning
from nilmtk_lbm.fleet import dispatch, retrying, run_survey


@pytest.fixture(autouse=True)
def no_pauses(monkeypatch):
    monkeypatch.setattr(retrying, "PAUSES", (0, 0, 0))


@pytest.mark.slow
def test_a_home_whose_read_never_returns_is_listed(command, scheduler, model_folder, model, tmp_path, out):
    meters = write_meters(tmp_path / "meters", ["a", "stalled", "z"])
    flags = ["--scheduler", scheduler, "--model", model_folder, "--home-timeout", 5]
    ended = command("fleet", faulty.url(meters), "--out", out, *flags)
    assert ended.exit_code == 1 and "stalled.csv: It was not done in 5 seconds" in ended.stderr
    assert_output_is(out, meters, "az", model)


def test_a_survey_has_the_deadline_too(client, tmp_path):
    meters = write_meters(tmp_path, ["stalled"])
    with pytest.raises(LBMError, match="not done in 0.1 seconds"):
        run_survey(faulty.url(meters), scheduler=client, home_timeout=0.1)


def test_a_passing_error_is_retried(run, model, tmp_path, out):
    meters = write_meters(tmp_path / "meters", ["reset"])  # both its checksum and its read fail once
    (meters / "home=p").mkdir()
    for name, half in (("reset", slice(72)), ("rest", slice(72, None))):
        mains(1)[half].to_parquet(meters / "home=p" / f"{name}.parquet")
    assert run(faulty.url(meters), out).written == 2
    assert faulty.opened[str(meters / "reset.csv")] == 4


def test_an_outage_is_not_damage_and_costs_no_earlier_output(run, tmp_path, out):
    meters = write_meters(tmp_path / "meters", ["down"])
    run(faulty.url(meters), out)
    mains(5).to_csv(meters / "down.csv")
    (meters / ".outage").touch()
    faulty.opened.clear()  # its checksum is taken, and then its read fails
    (cause,) = run(faulty.url(meters), out).failures.cause
    assert "timed out" in cause and "earlier output is kept" in cause and "damaged" not in cause
    assert faulty.opened[str(meters / "down.csv")] == 5 and homes_in(out) == ["down"]


@pytest.fixture
def pause(client):
    """Pauses the first so many workers, as Dask does when their memory runs short."""
    from distributed import Status

    def set_status(status, dask_worker):
        dask_worker.status = status

    def paused():
        return client.run_on_scheduler(dispatch.take_census, []).paused

    def first(count):
        client.run(set_status, Status.paused, workers=list(client.nthreads())[:count])
        wait_for(lambda: paused() == count)

    yield first
    client.run(set_status, Status.running)
    wait_for(lambda: not paused())


def test_the_homes_on_a_worker_that_pauses_go_to_another(run, client, pause, model, tmp_path, out):
    async def stop_stealing(dask_scheduler):
        await dask_scheduler.extensions["stealing"].stop()

    client.run_on_scheduler(stop_stealing)  # Dask moves some tasks itself, but promises nothing
    meters = write_meters(tmp_path / "meters", "abcdefgh")
    assert run(meters, out, progress=lambda done, _: done == 1 and pause(1)).written == 8


def test_when_every_worker_is_paused_the_run_says_so_and_ends(run, pause, meters, out, monkeypatch):
    monkeypatch.setattr(dispatch, "PATIENCE_SECONDS", -1)
    monkeypatch.setattr(dispatch, "PAUSED_SECONDS", 1)
    pause(2)
    with pytest.warns(LBMWarning, match="paused.*Waiting"), pytest.raises(LBMError, match="paused.*restart"):
        run(meters, out)
