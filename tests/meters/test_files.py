"""Packed files, Parquet, Excel, NILMTK HDF5, URLs, and what the reader tells of them."""

import bz2
import gzip
import io
import lzma
import os
import re
import time
import zipfile
from decimal import Decimal

import fsspec
import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
import tables

from nilmtk_lbm import LBMError, limits, read_home, read_meter
from nilmtk_lbm.meters import meter_stem
from nilmtk_lbm.meters.tables.isolation import isolated


def zipped(content, names=("export/meter.csv", "__MACOSX/._meter.csv", "README.txt")):
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name in names:
            archive.writestr(name, content)
    return buffer.getvalue()


PACKINGS = [
    gzip.compress,
    bz2.compress,
    lzma.compress,
    zipped,
    lambda data: pa.compress(data, "zstd", asbytes=True),
]


@pytest.mark.parametrize("pack", PACKINGS)
def test_packing_is_told_by_the_bytes_and_damage_is_named(sample, pack):
    home = sample.home()
    content = pack(sample.text(home).encode())
    sample.check(sample.read(content), home)
    with pytest.raises(LBMError, match="damaged or cut short"):
        sample.read(content[: len(content) // 2])


def test_archive_of_several_files(sample):
    with pytest.raises(LBMError, match="'a.csv', 'b.csv'"):
        sample.read(zipped(sample.text(sample.home()), ["a.csv", "b.csv"]))


FRAMES = {
    "series": lambda home: home,
    "zoned index": lambda home: home.tz_convert("Asia/Tokyo").to_frame("mains"),
    "naive column": lambda home: pd.DataFrame(
        {"at": home.index.tz_localize(None).as_unit("ms"), "W": home.values}
    ),
    "text": lambda home: pd.DataFrame({"time": home.index.astype(str), "mains": home.values.astype(str)}),
    "unix": lambda home: pd.DataFrame({"ts": home.index.as_unit("s").asi8, "kW": home.values / 1000}),
    "date and time": lambda home: pd.DataFrame(
        {"d": home.index.date, "t": home.index.time, "W": home.values}
    ),
    "date and duration": lambda home: pd.DataFrame(
        {"d": home.index.date, "t": home.index - home.index.normalize(), "W": home.values}
    ),
    "periods": lambda home: home.tz_localize(None).to_period("min").to_frame("mains"),
    "decimals": lambda home: home.map(Decimal).to_frame("mains"),
    "nullable": lambda home: home.astype("Float32").to_frame("mains"),
    "partition": lambda home: home.to_frame("mains").assign(home=pd.Categorical(["7"] * len(home))),
}


@pytest.mark.parametrize("form", FRAMES)
def test_parquet(sample, form):
    home = sample.home()
    frame = FRAMES[form](home)
    meter = sample.read(pd.DataFrame(frame).rename(columns=str).to_parquet())
    sample.check(meter, home)
    assert meter.timezone == ("Asia/Tokyo" if form == "zoned index" else "UTC")


def workbook(**sheets):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    book.save(buffer)
    return buffer.getvalue()


SHEET_ROWS = {
    "typed": (["Time", "kW"], lambda t, watts: [t, round(watts / 1000, 3)]),
    "two columns": (["Date", "Time", "W"], lambda t, watts: [t.date(), t.time(), watts]),
    "indented": ([None, "Time", "W"], lambda t, watts: [None, t, watts]),
    "text": (["Time", "W"], lambda t, watts: [f"{t:%d/%m/%Y %H:%M}", f"{watts:,.1f}"]),
    "csv in one column": (["time;W"], lambda t, watts: [f"{t};{watts}"]),
}


@pytest.mark.parametrize("form", SHEET_ROWS)
def test_excel(sample, form):
    home = sample.home().round() + 1000
    header, row = SHEET_ROWS[form]
    rows = [row(t.to_pydatetime(), watts) for t, watts in home.tz_localize(None).items()]
    content = workbook(About=[["Made by", "a meter"]], Data=[["My meter"], [], header, *rows, ["Total", 9.5]])
    sample.check(sample.read(content), home)


def test_excel_with_several_sheets_of_readings(sample):
    home = sample.home(periods=30)
    flat, shed = ([[t, watts * scale] for t, watts in home.tz_localize(None).items()] for scale in (1, 2))
    content = workbook(Flat=flat, Shed=shed)
    with pytest.raises(LBMError, match="'Flat', 'Shed'.*--sheet"):
        sample.read(content)
    sample.check(sample.read(content, sheet="shed"), home * 2)


def test_strict_workbook(sample):
    home, strict = sample.home(periods=30), io.BytesIO()
    usual = zipfile.ZipFile(io.BytesIO(workbook(Data=[["time", "W"], *home.tz_localize(None).items()])))
    with zipfile.ZipFile(strict, "w") as archive:
        for name in usual.namelist():
            pattern = rb"schemas.openxmlformats.org/(spreadsheetml|officeDocument)/2006"
            archive.writestr(name, re.sub(pattern, rb"purl.oclc.org/ooxml/\1", usual.read(name)))
    sample.check(sample.read(strict.getvalue()), home)


def test_formulas_without_values_are_named(sample):
    rows = [[time, f"={watts}*1"] for time, watts in sample.home(periods=30).tz_localize(None).items()]
    with pytest.raises(LBMError, match="formulas whose values were never stored"):
        sample.read(workbook(Data=[["time", "W"], *rows]))


def data_set(path, meters, about=None):
    """A file as NILMTK writes it. Each meter is its metadata and its kinds of power."""
    with pd.HDFStore(path, "w") as store:
        for number, (_, powers) in meters.items():
            frame = pd.DataFrame({("power", kind): watts for kind, watts in powers.items()})
            store.put(
                f"/building4/elec/meter{number}",
                frame.astype("float32"),
                format="table",
                index=False,
                track_times=False,
            )
        store.root._v_attrs.metadata = about or {"timezone": "America/Chicago"}
        store.get_node("/building4")._v_attrs.metadata = {"elec_meters": {n: m[0] for n, m in meters.items()}}
    return path


@pytest.mark.slow
def test_nilmtk_site_meters_are_summed(sample):
    home, site = sample.home(), {"site_meter": True}
    meters = {
        1: (site, {"apparent": home, "active": home / 4}),
        2: (site, {"apparent": home * 0.75}),
        3: (site | {"disabled": True}, {"active": home}),
        4: ({}, {"active": home / 2}),
    }
    path = data_set(sample.folder / "set.h5", meters)
    meter = sample.read(path.read_bytes())
    sample.check(meter, home)
    assert meter.timezone == "America/Chicago"
    assert sample.warned(meter, "meter2 records apparent power only")
    sample.check(read_meter(path, column="meter4"), home / 2)
    sample.check(sample.read(gzip.compress(path.read_bytes())), home)
    with pytest.raises(LBMError, match="no building 2"):
        read_meter(path, building=2)
    with pytest.raises(LBMError, match="--buildings"):
        read_home(path)


@pytest.mark.slow
def test_nilmtk_meter_with_very_many_rows_is_averaged(sample, monkeypatch):
    index = pd.date_range("2024-01-13", periods=2**20 + 1000, freq="1s", tz="UTC")  # more than one batch
    home = pd.Series(200.0 + np.arange(len(index)) % 7, index)
    path = data_set(sample.folder / "set.h5", {1: ({"site_meter": True}, {"active": home})})
    monkeypatch.setattr(limits, "MAX_ROWS", 200_000)
    np.testing.assert_allclose(read_meter(path).watts, home.resample("10s").mean())


def test_a_crash_or_hang_in_hdf5_is_an_error():
    with pytest.raises(LBMError, match="It is damaged"):
        isolated(os._exit, 139, seconds=60)
    with pytest.raises(LBMError, match="seems damaged"):
        isolated(time.sleep, 60, seconds=0.1)


class MakesFolder:
    def __init__(self, path):
        self.path = str(path)

    def __reduce__(self):
        return os.mkdir, (self.path,)


def test_nilmtk_metadata_runs_no_code(sample):
    home, folder = sample.home(), sample.folder / "made"
    path = data_set(sample.folder / "set.h5", {1: ({"site_meter": True}, {"active": home})})
    with tables.open_file(path, "a") as file:
        file.root._v_attrs.metadata = {"timezone": "Europe/Oslo", "extra": MakesFolder(folder)}
    assert read_meter(path).timezone == "Europe/Oslo"
    assert not folder.exists()
    tables.open_file(path).close()
    assert folder.exists()  # PyTables alone does run it


def test_nilmtk_gives_the_same_mains(sample, nilmtk, hdf5_folder):
    path = hdf5_folder / "ukdale.h5"
    with pytest.raises(LBMError, match="1, 2, 3, 5.*--building"):
        read_meter(path)
    meter = read_meter(path, building=3)
    dataset = nilmtk.DataSet(str(path))
    expected = dataset.buildings[3].elec.mains().power_series_all_data()
    dataset.store.close()
    np.testing.assert_array_equal(meter.watts.index.asi8, expected.index.as_unit("ns").asi8)
    np.testing.assert_array_equal(meter.watts, expected)


@pytest.mark.parametrize("save", [lambda frame: frame.to_csv().encode(), pd.DataFrame.to_parquet])
def test_url(sample, save):
    home, files = sample.home(), fsspec.filesystem("memory")
    files.pipe("/meter-test/meter", save(home.to_frame("mains")))
    try:
        sample.check(read_meter("memory://meter-test/meter"), home)
    finally:
        files.rm("/meter-test", recursive=True)


def test_paths(sample):
    home = sample.home()
    path = sample.write(sample.text(home), "Zähler [1]*.CSV")
    before = path.read_bytes(), path.stat().st_mtime_ns
    sample.check(read_meter(path), home)
    assert (path.read_bytes(), path.stat().st_mtime_ns) == before
    for wrong, cause in [
        (path.with_name("x"), "no such file"),
        (sample.folder, "folder"),
        ("nope://x", "opened"),
    ]:
        with pytest.raises(LBMError, match=cause):
            read_meter(wrong)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"timezone": "London"}, "Did you mean 'Europe/London'"),
        ({"unit": "joules"}, "--unit 'joules'"),
        ({"date_order": "uk"}, "'dmy' or 'mdy' or 'ymd'"),
        ({"encoding": "hex"}, "--encoding 'hex'"),
        ({"time_zone": "UTC"}, "Did you mean 'timezone'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(LBMError, match=message):
        read_home("unread.csv", **options)


def test_description(sample):
    home = sample.home(periods=100, tz="Europe/London") * 0 + 500
    meter = sample.read(
        sample.text(home.drop(home.index[10:20]) / 1000, "time,Power (kW)"), timezone="Europe/London"
    )
    assert meter.watts.name == "mains"
    assert meter.describe() == [
        "Column: Power (kW)",
        "Unit: kW (power); mean 500 W",
        "Time zone: Europe/London",
        "Span: 2024-01-13 22:00 to 2024-01-13 23:40 (1.7 h)",
        "Step: 1 min (90 readings)",
        "Gaps: 1, 10 min in all (10.0%); the longest is 10 min from 2024-01-13 22:10",
    ]


@pytest.mark.parametrize(
    ("name", "stem"),
    [
        ("a/house.2.csv.gz", "house.2"),
        ("s3://b/H1.XLSX", "H1"),
        ("x.v2", "x.v2"),
        ("y.zip", "y"),
        (".csv", ".csv"),
    ],
)
def test_stem(name, stem):
    assert meter_stem(name) == stem


def test_the_description_names_a_second_step_and_weighs_its_mean_by_time(sample):
    home = sample.home(periods=600, tz="UTC") * 0
    text = sample.text(pd.concat([home.iloc[:300:5] + 200, home.iloc[300:] + 600]), "time,Power (W)")
    described = sample.read(text, timezone="UTC").describe()
    assert "Step: 1 min, but 5 min for 50% of the time (360 readings)" in described
    assert "Unit: W (power); mean 400 W" in described
