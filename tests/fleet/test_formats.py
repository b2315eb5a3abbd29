"""Folders that users have. The fixtures are never made again."""

import json
import shutil
from pathlib import Path

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import pytest
from fleet.support import assert_home_is, datasets, mains, rows_of, snapshot
from pyarrow import parquet

from nilmtk_lbm import LBMError, Model, read_meter
from nilmtk_lbm.fleet.folder import Folder

ADDED = {"power": ["sample_period", "solar"], "daily": ["ownership", "kwh_low", "kwh_high"]}


@pytest.fixture
def resume(run, tmp_path, out):
    """Copies a fixture, adds a new home to its input, and gives a function that runs it."""

    def prepared(version):
        shutil.copytree(Path(__file__).parent / f"format-{version}", tmp_path, dirs_exist_ok=True)
        mains(5).to_csv(tmp_path / "meters" / "recent.csv")
        same = {"model": out / "_fleet" / "model", "timezone": "Europe/London"}
        return lambda **more: run(tmp_path / "meters", out, **same | more)

    return prepared


def version_of(out):
    return json.loads((out / "manifest.json").read_text())["version"]


def about(out):
    return [parquet.read_schema(file).metadata[b"nilmtk_lbm"] for file in sorted(out.glob("*/home=old/*"))]


def assert_old_and_new_are_one_table(out, old):
    for name, before in zip(ADDED, old, strict=True):
        first, second = map(parquet.read_schema, out.glob(f"{name}/*/*"))
        assert first.equals(second) and first.names[-len(ADDED[name]) :] == ADDED[name]
        after = rows_of(pd.read_parquet(out / name), "old")
        pd.testing.assert_frame_equal(after[list(before)[:-1]], before.drop(columns="home"), check_exact=True)
        by_sql = duckdb.sql(f"select * from '{out / name}/*/*.parquet'").df()
        for table in (by_sql, dd.read_parquet(out / name).compute(scheduler="sync")):
            assert len(table) == 2 * len(before) and rows_of(table, "recent")[ADDED[name]].notna().all(
                axis=None
            )
    model = Model.load(out / "_fleet" / "model")
    meter = read_meter(out.parent / "meters" / "recent.csv", timezone="Europe/London")
    assert_home_is(*datasets(out), "recent", model.explain(meter.watts))
    assert version_of(out) == 2


def test_format_1_resumes_as_format_2_and_keeps_every_value(resume, out):
    again = resume(1)
    old, said = datasets(out), about(out)
    assert len(old[0]) == 144 and old[0]["local_time"][0] == pd.Timestamp("2024-05-06")
    report = again()
    assert (report.written, report.unchanged) == (1, 1)
    assert_old_and_new_are_one_table(out, old)
    power, daily = (rows_of(table, "old") for table in datasets(out))
    np.testing.assert_array_equal(power[ADDED["power"]], [[600, 0]] * 144)
    assert daily[ADDED["daily"]].isna().all(axis=None) and about(out) == said
    before = snapshot(out)
    assert again().unchanged == 2 and snapshot(out) == before


def test_an_upgrade_that_is_cut_short_is_finished_by_the_next_run(resume, out, monkeypatch):
    again, write = resume(1), Folder.write
    old = datasets(out)

    def refuse_daily(folder, name, content):
        if name.startswith("daily/"):
            raise OSError("No space left on device")
        write(folder, name, content)

    with monkeypatch.context() as patch, pytest.raises(LBMError, match="No space"):
        patch.setattr(Folder, "write", refuse_daily)
        again()
    assert version_of(out) == 1 and "solar" in datasets(out)[0]
    again()
    assert_old_and_new_are_one_table(out, old)


def test_a_refused_run_leaves_format_1_alone_and_says_which_model_will_do(resume, model, out):
    again = resume(1)
    before = snapshot(out)
    with pytest.raises(LBMError, match=f"--model {out}/_fleet/model"):
        again(model=model)
    assert snapshot(out) == before


def test_a_damaged_file_of_format_1_is_named_and_its_home_is_done_again_without_it(resume, out):
    again = resume(1)
    (file := next(out.glob("power/*/*"))).write_bytes(b"PAR1")
    with pytest.raises(LBMError, match=f"{file.name}.*remove it"):
        again()
    file.unlink()
    assert again().written == 2


def test_format_2_resumes_untouched(resume, out):
    again = resume(2)
    old, before = datasets(out), snapshot(out)
    report = again(home_options={"old": {"has": ["kettle"]}})
    assert (report.written, report.unchanged) == (1, 1)
    assert before.items() <= snapshot(out).items()
    assert_old_and_new_are_one_table(out, old)
