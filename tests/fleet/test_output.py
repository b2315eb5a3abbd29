"""What is read, and what is written."""

import json
import os

import dask.dataframe as dd
import duckdb
import numpy as np
import pandas as pd
import pytest
from fleet.support import PERIOD, assert_home_is, assert_output_is, datasets, homes_in, mains, write_meters
from pyarrow import parquet

from nilmtk_lbm import LBMError, LBMWarning, Model, read_meter, simulate_home

NAMES = ["007", "7", "a b", "a=b", "50%", "%41", "a+b", "Møller 家", "x[1]*?", "_x", "it's", "end."]


def test_each_home_is_what_disaggregate_writes(command, scheduler, model_folder, meters, out, tmp_path):
    same = ["--model", model_folder, "--timezone", "Europe/London"]
    ended = command("fleet", meters, "--out", out, "--scheduler", scheduler, *same)
    assert ended.exit_code == 0, ended.output
    assert (
        "3 written" in ended.output and "a and 2 more" in ended.output and "watts are assumed" in ended.output
    )
    assert (out / "failures.csv").read_text() == "home,file,cause\n"
    assert_output_is(out, meters, "abc", Model.load(model_folder), timezone="Europe/London")
    power, daily = datasets(out)
    for home in "abc":
        assert command("disaggregate", meters / f"{home}.csv", "--out", tmp_path / home, *same).exit_code == 0
        alone = pd.read_csv(tmp_path / home / "power.csv", index_col="timestamp")
        np.testing.assert_allclose(power.loc[power.home == home, list(alone)], alone, atol=1e-3)
        alone = pd.read_csv(tmp_path / home / "daily.csv").drop(columns=["date", "appliance"])
        np.testing.assert_allclose(daily.loc[daily.home == home, list(alone)], alone, atol=1e-6)


@pytest.mark.parametrize(
    "names", [pytest.param(NAMES, marks=pytest.mark.slow), ["007", "7", "12"]], ids=["odd", "numbers"]
)
def test_pandas_duckdb_and_dask_read_any_names(run, model, tmp_path, out, names):
    meters = write_meters(tmp_path / "meters", names)
    assert run(meters, out).written == len(names)
    assert_output_is(out, meters, names, model)
    for dataset, column in (("power", "kettle"), ("daily", "kwh")):
        tables = [
            pd.read_parquet(out / dataset),
            duckdb.sql(f"select * from read_parquet('{out / dataset}/*/*.parquet')").df(),
            dd.read_parquet(out / dataset).compute(scheduler="sync"),
        ]
        for table in tables:
            assert table.groupby("home_id")[column].sum().to_dict() == pytest.approx(
                tables[0].groupby("home_id")[column].sum().to_dict()
            )
            if names is NAMES:
                assert list(table["home"].astype(str).str.lstrip("'")) == list(table["home_id"])
            assert table["home"].nunique() == len(names)
    assert run(meters, out).unchanged == len(names)


def test_a_numbered_home_keeps_its_folder_when_its_double_arrives(run, model, tmp_path, out):
    run(meters := write_meters(tmp_path / "meters", ["007"]), out)
    assert run(write_meters(meters, ["007", "7"]), out).written == 1
    assert homes_in(out) == ["%277", "007"]
    assert_output_is(out, meters, ["007", "7"], model)


def test_homes_keep_their_own_zones_in_one_schema(run, model, tmp_path, out):
    (meters := tmp_path / "meters").mkdir()
    tokyo = mains(0, timezone="Asia/Tokyo")
    london = mains(1, 2, start="2024-10-26")  # the clocks go back
    york = mains(2, timezone="America/New_York")
    york.iloc[30:60] = np.nan
    tokyo.to_parquet(meters / "tokyo.parquet")
    london.tz_localize(None).to_csv(meters / "london.csv.gz")
    (york.tz_convert("UTC") / 1000).to_csv(meters / "york.txt")
    (meters / "zones.csv").write_text(
        "Home;Time zone;unit\nlondon;Europe/London;\nyork;America/New_York;kW\n", encoding="utf-8-sig"
    )
    assert run(meters, out, home_options=meters / "zones.csv").written == 3
    power, daily = datasets(out)
    assert_home_is(power, daily, "tokyo", model.explain(tokyo))
    assert_home_is(
        power,
        daily,
        "london",
        model.explain(read_meter(meters / "london.csv.gz", timezone="Europe/London").watts),
    )
    assert power.groupby("timezone").size().to_dict() == {
        "Asia/Tokyo": 144, "Europe/London": 144 + 150, "America/New_York": 144
    }  # fmt: skip
    schemas = [parquet.read_schema(file) for file in out.glob("power/*/*")]
    assert all(schema.equals(schemas[0]) for schema in schemas)
    assert (
        "Unit: kW"
        in json.loads(parquet.read_schema(*out.glob("daily/home=york/*")).metadata[b"nilmtk_lbm"])["read"][1]
    )
    [(total,)] = duckdb.sql(
        f"select sum(mains) from '{out}/power/*/*.parquet' where home = 'york'"
    ).fetchall()
    assert total == pytest.approx(york["mains"].sum())  # a gap is null, not NaN


@pytest.mark.slow
def test_homes_of_any_step_and_with_panels_share_one_table(run, pretrained, tmp_path, out):
    (meters := tmp_path / "meters").mkdir()
    sunny = simulate_home(7, seed=3, sample_period=120)["mains"].resample("h").mean()
    sunny -= 3000 * np.maximum(np.cos((sunny.index.hour - 12.5) * np.pi / 14), 0) ** 2
    homes = {
        "fine": simulate_home(1)["mains"],
        "half": mains(1, 7)["mains"].resample("30min").mean(),
        "sunny": sunny,
    }
    for name, watts in homes.items():
        watts.to_frame("power (W)").to_parquet(meters / f"{name}.parquet")
    assert run(meters, out, model=None).written == 3
    power, daily = datasets(out)
    for name, watts in homes.items():
        assert_home_is(power, daily, name, pretrained.explain(watts))
    query = (
        f"select any_value(sample_period), sum(solar * sample_period) / 3.6e6 from '{out}/power/*/*.parquet'"
    )
    periods, solar_kwh = zip(*duckdb.sql(f"{query} group by home order by home").fetchall(), strict=True)
    assert periods == (120, 1800, 3600)
    assert solar_kwh == pytest.approx((0, 0, 7 * 21), rel=0.3)


def test_an_appliance_named_solar_keeps_its_column(run, meters, out):
    home = simulate_home(3, sample_period=PERIOD)[["fridge"]].rename(columns={"fridge": "Solar"})
    run(meters, out, model=Model.fit([home], sample_period=PERIOD, max_rounds=1))
    power, _ = datasets(out)
    assert power["Solar"].sum() > 0 and power["solar (home)"].sum() == 0


@pytest.mark.parametrize("partitions", [["home"], ["day", "meter_id"]])
def test_a_partitioned_dataset_is_input(run, model, tmp_path, out, partitions):
    homes = {"a b": mains(0, 2, timezone="Asia/Tokyo"), "007": mains(1, 2)}
    rows = pd.concat(
        frame.tz_convert("UTC").reset_index().assign(timezone=str(frame.index.tz), **{partitions[-1]: name})
        for name, frame in homes.items()
    )
    rows = rows.assign(day=rows["timestamp"].dt.day) if "day" in partitions else rows
    for half in (rows[::2], rows[1::2]):
        half.to_parquet(tmp_path / "meters", partition_cols=partitions)
    (tmp_path / "meters" / "_SUCCESS").touch()
    report = run(tmp_path / "meters", out)
    assert (report.written, list(report.failures.cause)) == (2, [])
    for name, frame in homes.items():
        assert_home_is(*datasets(out), name, model.explain(frame))
    assert run(tmp_path / "meters", out).unchanged == 2


def test_bad_homes_are_listed_and_stop_no_other(command, scheduler, model_folder, meters, out):
    mains(0).to_csv(meters / "twice.csv")
    mains(1).to_csv(meters / "twice.csv.gz")
    mains(2, 3).resample("2h").mean().to_csv(meters / "1001.csv")
    mains(3).to_csv(meters / f"{'%' * 100}.csv")
    (meters / "=1+1.csv").write_text("")
    (meters / "link.csv").symlink_to(meters / "nowhere")
    os.mkfifo(meters / "pipe.csv")
    (meters / os.fsdecode(b"caf\xe9.csv")).write_text("")
    with open(meters / "huge.csv", "wb") as file:
        file.truncate(2**40)
    ended = command("fleet", meters, "--out", out, "--scheduler", scheduler, "--model", model_folder)
    assert ended.exit_code == 1 and "Homes that failed: 8" in ended.stderr
    assert homes_in(out) == homes_in(out, "power") == ["a", "b", "c"]
    causes = pd.read_csv(out / "failures.csv", index_col="home")["cause"]
    wanted = {
        "twice": "Several files",
        "1001": "a reading every 2 hours",
        "'" + "%" * 100: "too long",
        "'=1+1": "empty",
        "link": "No such file",
        "pipe": "device",
        "caf\\udce9": "UTF-8",
        "huge": "limit",
    }
    assert set(causes.index) == set(wanted)
    assert [home for home, words in wanted.items() if words not in causes[home]] == []


def test_what_is_no_meter_file_is_left_out_aloud(run, meters):
    (meters / "old").mkdir()
    for name in ("README.txt", ".DS_Store", "~$a.xlsx", "old/d.csv"):
        (meters / name).write_text("x")
    for unchanged in (0, 3):  # the second run finds the first's output among its input
        with pytest.warns(LBMWarning, match=r"files: 'README.txt', 'old/d.csv'\.$"):
            report = run(meters, meters / "a_fleet")
        assert (report.written + report.unchanged, report.unchanged, len(report.failures)) == (
            3,
            unchanged,
            0,
        )


def test_warnings_on_workers_reach_the_report(run, meters, out):
    for name in "ac":
        mains(0).resample("20min").mean().to_csv(meters / f"{name}.csv")
    notes = run(meters, out).notes
    assert notes[notes.note.str.contains("Short runs will be missed")][["homes", "home"]].values.tolist() == [
        [2, "a"]
    ]


def test_appliances_cannot_take_the_name_of_another_column(run, meters, out):
    home = simulate_home(3, sample_period=PERIOD)[["kettle", "fridge", "microwave"]]
    home.columns = pd.Index(["Home", ("fridge", 2), "unknown"], tupleize_cols=False)
    run(meters, out, model=Model.fit([home], sample_period=PERIOD, max_rounds=1))
    power, daily = datasets(out)
    assert list(power) == [
        "timestamp", "local_time", "mains", "Home (appliance)", "fridge 2", "unknown (appliance)", "unknown",
        "home_id", "timezone", "sample_period", "solar", "home",
    ]  # fmt: skip
    assert set(daily["appliance"]) == {"Home", "fridge 2", "unknown"}


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"workers": 2}, "not both"),
        ({"workers": 0, "scheduler": None}, "workers must be"),
        ({"timezone": "Londn"}, "not a time zone"),
        ({"time_zone": "UTC"}, "Did you mean 'timezone'"),
        ({"solver": "strutured"}, "Did you mean 'structured'"),
        ({"home_timeout": 0}, "home_timeout"),
        ({"n_jobs": 2}, "workers instead"),
        ({"home_options": {"a": {"unit": "furlongs"}}}, "home 'a'"),
        ({"home_options": {"a": "UTC"}}, "such as"),
        ({"home_options": "no-such-file.csv"}, "Cannot read"),
        ({"model": "no-such-model"}, "no such file"),
    ],
)
def test_a_bad_parameter_is_refused_before_anything_is_written(run, meters, out, given, words):
    with pytest.raises(LBMError, match=words):
        run(meters, out, **given)
    assert not out.exists()


def test_a_bad_input_folder_is_refused(run, meters, out, tmp_path):
    (tmp_path / "empty").mkdir()
    for folder, words in (
        (tmp_path / "empty", "no meter files"),
        (tmp_path / "absent", "not a folder"),
        (meters / "a.csv", "not a folder"),
        ("nosuchstore://a", "Protocol not known"),
    ):
        with pytest.raises(LBMError, match=words):
            run(folder, out)
    with pytest.raises(LBMError, match="folder of meter files"):
        run(meters, meters)
    assert not out.exists()


def test_without_dask_the_error_says_how_to_install_it(command, meters, out, monkeypatch):
    monkeypatch.setattr("nilmtk_lbm.fleet.find_spec", lambda name: None)
    ended = command("fleet", meters, "--out", out)
    assert ended.exit_code == 2 and "pip install '.[fleet]'" in ended.stderr
