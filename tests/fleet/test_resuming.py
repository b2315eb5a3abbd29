"""Running again into the same folder."""

import errno
import json
import os
import shutil

import pandas as pd
import pytest
from fleet.support import (
    PERIOD,
    assert_home_is,
    assert_output_is,
    datasets,
    homes_in,
    mains,
    snapshot,
)

from nilmtk_lbm import LBMError, Model, read_meter, simulate_home


def counts(report):
    return report.written, report.unchanged, len(report.failures)


def test_only_what_is_missing_or_changed_is_done(run, model, meters, out):
    run(meters, out)
    before = snapshot(out)
    os.utime(meters / "a.csv", (0, 0))
    assert counts(run(meters, out)) == (0, 3, 0)
    assert snapshot(out) == before

    changed = meters / "b.csv"  # with the same size and time
    was, text = changed.stat(), changed.read_text()
    changed.write_text(text.replace(",1", ",2"))
    os.utime(changed, ns=(was.st_atime_ns, was.st_mtime_ns))
    shutil.rmtree(out / "daily" / "home=c")  # as a kill between a home's two files leaves it
    mains(9).to_csv(meters / "d.csv")
    assert counts(run(meters, out)) == (3, 1, 0)
    assert_output_is(out, meters, "abcd", model)
    assert all(snapshot(out)[name] == before[name] for name in before if "home=a" in name)
    assert counts(run(meters, out, home_options={"d": {"timezone": "Asia/Tokyo"}})) == (1, 3, 0)


@pytest.mark.parametrize("fate", ["gone", "bad"])
def test_a_home_that_a_kill_left_in_one_table_ends_in_neither_if_it_cannot_be_done(run, meters, out, fate):
    run(meters, out)
    next(out.glob("daily/home=b/*")).unlink()
    (meters / "b.csv").unlink() if fate == "gone" else (meters / "b.csv").write_text("rubbish")
    run(meters, out)
    assert sorted(os.listdir(out / "power")) == sorted(os.listdir(out / "daily")) == ["home=a", "home=c"]


def test_what_a_home_has_or_lacks_overrides_the_fleets_and_redoes_that_home_alone(
    run, model, meters, out, tmp_path
):
    assert counts(run(meters, out, lacks=["kettle"])) == (3, 0, 0)
    (table := tmp_path / "homes.csv").write_text("home,has,lacks\na,kettle,\nb,,fridge; kettle\nc,,\n")
    assert counts(run(meters, out, lacks=["kettle"], home_options=table)) == (2, 1, 0)
    stated = {"a": {"has": ["kettle"]}, "b": {"lacks": ["kettle", "fridge"]}}
    for home, given in {**stated, "c": {"lacks": ["kettle"]}}.items():
        assert_home_is(*datasets(out), home, model.explain(read_meter(meters / f"{home}.csv").watts, **given))
    kwh = datasets(out)[1].set_index(["home_id", "appliance"])["kwh"]
    assert set(kwh[kwh > 0].index) == {("a", "kettle"), ("a", "fridge"), ("c", "fridge")}
    assert counts(run(meters, out, lacks=["kettle"], home_options=stated)) == (0, 3, 0)
    misspelt = stated | {"c": {"has": ["ketle"]}}
    with pytest.raises(LBMError, match="home 'c'.*Did you mean 'kettle'"):
        run(meters, out, lacks=["kettle"], home_options=misspelt)


def test_a_home_that_turns_bad_loses_its_output_until_it_is_mended(run, model, meters, out):
    run(meters, out)
    good = (meters / "b.csv").read_bytes()
    (meters / "b.csv").write_text("rubbish")
    assert counts(run(meters, out)) == (0, 2, 1)
    assert sorted(os.listdir(out / "power")) == sorted(os.listdir(out / "daily")) == ["home=a", "home=c"]
    (meters / "b.csv").write_bytes(good)
    assert counts(run(meters, out)) == (1, 2, 0)
    assert pd.read_csv(out / "failures.csv").empty


def test_output_outlives_input_that_is_unreadable_or_gone_unless_pruned(run, meters, out):
    run(meters, out)
    (meters / "a.csv").unlink()
    (meters / "b.csv").unlink()
    (meters / "b.csv").symlink_to(meters / "unmounted")
    report = run(meters, out)
    assert report.vanished == ("a",) and "earlier output is kept" in report.failures.cause[0]
    assert homes_in(out) == ["a", "b", "c"]
    run(meters, out, prune=True)
    assert homes_in(out) == homes_in(out, "power") == ["b", "c"]


def test_another_model_or_other_settings_need_a_start_over(run, model, model_folder, meters, out):
    other = Model.fit([simulate_home(3, sample_period=PERIOD)], sample_period=PERIOD, appliances=["kettle"])
    run(meters, out)
    manifest = json.loads((out / "manifest.json").read_text())
    assert (manifest["version"], manifest["settings"]["max_rounds"]) == (2, 2)
    theirs = [out / "notes.txt", out / "power" / "notes.txt", out / "daily" / "home=a" / "mine.parquet"]
    for file in theirs:
        file.write_text("mine")
    before = snapshot(out)
    for change, words in (
        ({"model": other}, "another model"),
        ({"max_rounds": 1}, r"max_rounds 2 \(now 1\)"),
        ({"appliances": ["fridge"]}, "appliances"),
        ({"lacks": ["kettle"]}, r"lacks not given \(now \["),
        ({"timezone": "Asia/Tokyo"}, "timezone not given"),
    ):
        with pytest.raises(LBMError, match=f"{words}.*--start-over"):
            run(meters, out, **change)
    assert counts(run(meters, out, model=model_folder, solver="Structured", progress=False)) == (0, 3, 0)
    assert snapshot(out) == before

    (meters / "c.csv").unlink()
    assert counts(run(meters, out, model=other, start_over=True)) == (2, 0, 0)
    for file in theirs:
        assert file.read_text() == "mine"
        file.unlink()
    assert_output_is(out, meters, "ab", other)


def test_settings_may_change_while_there_are_no_results(run, meters, out):
    assert counts(run(meters, out, column="absent")) == (0, 0, 3)
    assert counts(run(meters, out)) == (3, 0, 0)


@pytest.mark.parametrize("name", ["manifest.json", "failures.csv", "power/home=a/part.0.parquet"])
def test_another_programs_folder_is_never_taken(run, meters, out, name):
    (out / name).parent.mkdir(parents=True)
    (out / name).write_text("{}")
    with pytest.raises(LBMError, match="Choose another folder"):
        run(meters, out, start_over=True)
    assert (out / name).read_text() == "{}"


def test_a_damaged_or_newer_manifest_is_refused(run, meters, out):
    run(meters, out)
    manifest = out / "manifest.json"
    manifest.write_text(manifest.read_text().replace('"version": 2', '"version": 3'))
    with pytest.raises(LBMError, match="Upgrade"):
        run(meters, out, start_over=True)
    for damage in (lambda: manifest.write_text('{"form'), manifest.unlink):
        damage()
        with pytest.raises(LBMError, match="manifest.*--start-over"):
            run(meters, out)
        assert counts(run(meters, out, start_over=True)) == (3, 0, 0)


def test_the_same_model_is_known_when_another_release_writes_it_differently(run, meters, out):
    run(meters, out)
    manifest = json.loads((out / "manifest.json").read_text())
    manifest["model"]["fingerprint"] = "0" * 32
    del manifest["settings"]["alpha"]
    (out / "manifest.json").write_text(json.dumps(manifest))
    assert counts(run(meters, out)) == (0, 3, 0)


@pytest.mark.parametrize("call", ["fsync", "replace"])
def test_a_full_disk_leaves_whole_homes_only(
    command, scheduler, model_folder, meters, out, monkeypatch, call
):
    arguments = ["fleet", meters, "--out", out, "--scheduler", scheduler, "--model", model_folder]
    assert command(*arguments).exit_code == 0
    before, real, calls = snapshot(out), getattr(os, call), []

    def full_from_the_second_file(*arguments):
        calls.append(arguments)
        if len(calls) > 1:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        real(*arguments)

    mains(9).to_csv(meters / ("a.csv" if call == "fsync" else "d.csv"))
    with monkeypatch.context() as patch:
        patch.setattr(os, call, full_from_the_second_file)
        ended = command(*arguments)
    assert ended.exit_code == 2 and "No space left on device" in ended.stderr and "Free some" in ended.stderr
    assert snapshot(out) == before and not os.listdir(out / "_fleet" / "drafts")
    assert sorted(os.listdir(out / "power")) == ["home=a", "home=b", "home=c"]
    assert "1 written" in command(*arguments).output


def test_an_unwritable_folder_is_refused_before_any_work(command, model_folder, meters, out, monkeypatch):
    monkeypatch.setattr("nilmtk_lbm.fleet.cluster.LocalCluster", lambda **_: pytest.fail("work began"))
    out.mkdir(mode=0o555)
    folders = [meters / "a.csv" / "out", *([] if os.access(out, os.W_OK) else [out])]  # root writes anywhere
    for folder in folders:
        ended = command("fleet", meters, "--out", folder, "--model", model_folder)
        assert ended.exit_code == 2 and f"Cannot write to {folder}" in ended.stderr
    assert not os.listdir(out)


def test_a_second_run_is_refused_while_the_first_holds_the_folder(run, model, meters, out):
    refusals = []

    def try_another(done, total):
        if done == 1:
            with pytest.raises(LBMError, match="Another run") as refusal:
                run(meters, out, start_over=True)
            refusals.append(refusal)

    assert run(meters, out, progress=try_another).written == 3 and refusals
    assert_output_is(out, meters, "abc", model)
