"""Through fsspec, on an S3-compatible server on loopback."""

import json
import logging
import subprocess
import sys
import uuid
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from threading import Barrier

import fsspec
import pandas as pd
import pytest
from fleet.support import assert_home_is, datasets, mains

from nilmtk_lbm import LBMError, LBMWarning, Model, read_meter
from nilmtk_lbm.fleet import lock
from nilmtk_lbm.fleet.folder import Folder

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def options(aws_environment):
    from moto.server import ThreadedMotoServer

    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    server = ThreadedMotoServer("127.0.0.1", 0, verbose=False)
    server.start()
    yield {
        "endpoint_url": f"http://127.0.0.1:{server.get_host_and_port()[1]}",
        "key": "testing",
        "secret": "hush",
    }
    server.stop()


@pytest.fixture
def store(options):
    return fsspec.filesystem("s3", use_listings_cache=False, **options)


@pytest.fixture
def bucket(store):
    store.mkdir(name := uuid.uuid4().hex)
    return f"s3://{name}"


def test_reads_writes_and_resumes(command, run, scheduler, model_folder, options, store, bucket):
    names = ["a b", "50%", "007"]
    for seed, name in enumerate(names):
        store.pipe_file(f"{bucket}/meters/{name}.csv", mains(seed).to_csv().encode())
    store.pipe_file(f"{bucket}/meters/home=p/0.parquet", mains(7).to_parquet())
    store.pipe_file(f"{bucket}/meters/bad.csv", b"")
    store.put(str(model_folder), f"{bucket}/model", recursive=True)
    meters, out, model = f"{bucket}/meters", f"{bucket}/out", Model.load(model_folder)
    flags = [f"--storage-option={key}={value}" for key, value in options.items()]
    ended = command(
        "fleet", meters, "--out", out, "--model", f"{bucket}/model", "--scheduler", scheduler, *flags
    )
    assert ended.exit_code == 1 and "4 written" in ended.output, ended.output
    assert list(pd.read_csv(f"{out}/failures.csv", storage_options=options)["home"]) == ["bad"]
    assert b"hush" not in b"".join(store.cat_file(name) for name in store.find(out))

    store.pipe_file(f"{meters}/007.csv", mains(9, 2).to_csv().encode())
    store.rm_file(f"{meters}/bad.csv")
    store.rm_file(*store.find(f"{out}/daily/home=a b"))
    report = run(meters, out, model=model, storage_options=options)
    assert (report.written, report.unchanged, len(report.failures)) == (2, 2, 0)
    power, daily = datasets(out.removeprefix("s3://"), filesystem=store)
    assert set(power["home"]) == {*names, "p"}
    assert_home_is(power, daily, "p", model.explain(mains(7)))
    for name in names:
        meter = read_meter(f"{meters}/{name}.csv", storage_options={**options, "skip_instance_cache": True})
        assert_home_is(power, daily, name, model.explain(meter.watts))

    with pytest.raises(LBMError, match="--start-over"):
        run(meters, out, storage_options=options, max_rounds=1)
    store.pipe_file(f"{out}/power/notes.txt", b"mine")
    assert run(meters, out, storage_options=options, max_rounds=1, start_over=True).written == 4
    assert len(store.find(f"{out}/power")) == 5 and not store.find(f"{out}/{lock.LEASES}")


def test_a_home_whose_second_file_is_refused_does_not_appear(
    run, meters, options, store, bucket, monkeypatch
):
    put = Folder.put

    def refuse_daily(folder, name, content):
        if name.startswith("daily/home=b"):
            raise PermissionError("Quota exceeded")
        put(folder, name, content)

    monkeypatch.setattr(Folder, "put", refuse_daily)
    with pytest.raises(LBMError, match="Cannot write to s3://.*Quota exceeded"):
        run(meters, bucket, out_storage_options=options)
    assert not [name for name in store.find(bucket) if "home=b" in name]


def test_a_missing_bucket_is_refused(run, meters, out, options, store):
    with pytest.raises(LBMError, match="Cannot write to s3://absent/out"):
        run(meters, "s3://absent/out", storage_options=options)
    with pytest.raises(LBMError, match="s3://absent/meters is not a folder"):
        run("s3://absent/meters", out, storage_options=options)
    assert not store.exists("absent")


@pytest.fixture
def folder(bucket, options, monkeypatch):
    monkeypatch.setattr(lock, "RENEW_SECONDS", 0.1)
    return Folder(f"{bucket}/out", options)


@pytest.mark.filterwarnings("ignore:.*is silent")
def test_of_runs_that_start_together_one_holds_the_folder(folder):
    together = Barrier(3)

    def holds(_):
        with ExitStack() as stack:
            together.wait()
            try:
                stack.enter_context(lock.locked(folder))
            except LBMError as error:
                return str(error)
            finally:
                together.wait()
            return "holds"

    with ThreadPoolExecutor(3) as pool:
        assert sorted(answer[:11] for answer in pool.map(holds, range(3))) == ["Another run"] * 2 + ["holds"]


def test_the_lease_of_a_run_killed_on_this_machine_is_not_waited_for(folder, monkeypatch):
    monkeypatch.setattr(lock, "warn", pytest.fail)
    monkeypatch.setattr(lock, "RENEW_SECONDS", 2)
    with subprocess.Popen([sys.executable, "-c", ""]) as ended:
        pass
    folder.put(f"{lock.LEASES}/old.json", json.dumps({"machine": lock._machine(), "pid": ended.pid}).encode())
    with lock.locked(folder):
        assert folder.read(f"{lock.LEASES}/old.json") is None


def test_a_silent_run_elsewhere_loses_its_lease_and_then_stops(folder, monkeypatch):
    monkeypatch.setattr(lock, "LAPSE_SECONDS", 1)
    with monkeypatch.context() as patch:
        patch.setattr(lock._Lease, "_keep", lambda lease: None)
        patch.setattr(lock, "_machine", lambda: "another")
        stalled = lock._Lease(folder).acquire()
    with pytest.warns(LBMWarning, match="silent"), lock.locked(folder) as check:
        check()
        with pytest.raises(LBMError, match="another took over"):
            stalled.check()
