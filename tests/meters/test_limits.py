"""Input past a limit is refused before it is all read. Memory is capped in a process of its own."""

import bz2
import gzip
import lzma
import subprocess
import sys

import pandas as pd
import pyarrow as pa
import pytest

from nilmtk_lbm import LBMError, limits, read_home

UNDER_A_CAP = """
import resource, sys
resource.setrlimit(resource.RLIMIT_AS, (2 * 10**9, 2 * 10**9))
from nilmtk_lbm import LBMError, read_meter
for path in sys.argv[1:]:
    try:
        read_meter(path)
    except LBMError as error:
        print(error)
"""


@pytest.mark.parametrize(
    ("time", "stray", "year"),
    [
        ("%Y-%m-%d %H:%M", "1970-01-01 00:00", 1970),
        ("%Y-%m-%d %H:%M", "2999-12-31 00:00", 2999),
        ("%d/%m/%Y %H:%M", "01/01/0001 00:00", 1),
        (lambda moment: int(moment.timestamp()), "0", 1970),
    ],
)
@pytest.mark.parametrize("line", [1, 100, 241])
def test_one_stray_time(sample, time, stray, year, line):
    lines = sample.text(sample.home(), "", time).splitlines()
    lines.insert(line - 1, f"{stray},200")
    with pytest.raises(LBMError, match=f"line {line} .*{year}-.*limit is 15 years"):
        sample.read("\n".join(lines), on_change=True)


def test_stray_time_in_parquet(sample):
    times = pa.array([1_700_000_000, 1_700_000_060, 32_472_144_000], pa.timestamp("s")).to_pandas()
    with pytest.raises(LBMError, match="row 3 is 2999-01-01"):
        sample.read(pd.DataFrame({"time": times, "mains": 200}).to_parquet())


@pytest.mark.skipif(sys.platform != "linux", reason="needs a cap on address space and sparse files")
@pytest.mark.slow
def test_huge_files_under_a_memory_cap(sample):
    head = sample.text(sample.home()).encode()
    rows, long_rows = (
        b"2024-01-14 02:00:00,200\n" * 50_000,
        (b"2024-01-14 02:00:00,200" + b" " * 977 + b"\n") * 1000,
    )
    cases = {
        "rows.gz": (gzip.compress(head) + gzip.compress(rows) * 1000, "rows; the limit is 40,000,000"),
        "rows.xz": (
            lzma.compress(head) + lzma.compress(rows, preset=0) * 1000,
            "rows; the limit is 40,000,000",
        ),
        "bytes.bz2": (bz2.compress(head) + bz2.compress(long_rows) * 6000, "the limit is 4 GiB"),
        "line.gz": (gzip.compress(head) + gzip.compress(bytes(2**20)) * 1000, "a line of over a megabyte"),
        "sparse.csv": (head, "the limit is 4 GiB"),
    }
    paths = [sample.write(content, name) for name, (content, _) in cases.items()]
    with open(paths[-1], "r+b") as file:
        file.truncate(limits.MAX_FILE_BYTES + 1)
    run = subprocess.run(
        [sys.executable, "-c", UNDER_A_CAP, *paths], capture_output=True, text=True, check=True
    )
    for line, (_, cause) in zip(run.stdout.splitlines(), cases.values(), strict=True):
        assert cause in line


@pytest.mark.parametrize("save", [pd.DataFrame.to_csv, pd.DataFrame.to_parquet])
def test_the_limit_on_rows_is_exact_for_small_files(sample, monkeypatch, save):
    home = sample.home()
    monkeypatch.setattr(limits, "MAX_ROWS", 240)
    sample.check(sample.read(save(home.to_frame("mains"))), home)
    monkeypatch.setattr(limits, "MAX_ROWS", 239)
    with pytest.raises(LBMError, match="240 rows; the limit is 239"):
        sample.read(save(home.to_frame("mains")))


def test_too_many_appliances(sample):
    frame = pd.DataFrame({f"plug {number}": sample.home(periods=5) for number in range(102)})
    with pytest.raises(LBMError, match="limit is 100 appliances"):
        read_home(sample.write(frame.to_csv()))
