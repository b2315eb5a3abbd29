"""Rewriting the files of format 1 as format 2, since readers need every home's columns to be the same."""

from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import partial

import numpy as np
import pyarrow as pa
from pyarrow import parquet

from nilmtk_lbm.errors import OutputError
from nilmtk_lbm.fleet.folder import Folder
from nilmtk_lbm.fleet.tables import parquet_bytes, with_daily_extras, with_power_extras

_THREADS = 4  # each holds one home's table


def upgrade_files(folder: Folder, names: Iterable[str], period: int) -> None:
    """Each file is replaced whole, and one that is done is left alone, so this can be cut short and rerun."""
    pool = ThreadPoolExecutor(_THREADS)
    try:
        list(pool.map(partial(_upgrade, folder, period), names))
    finally:
        pool.shutdown(cancel_futures=True)


def _upgrade(folder: Folder, period: int, name: str) -> None:
    try:
        table = parquet.ParquetFile(pa.BufferReader(folder.read(name) or b"")).read()
    except (pa.ArrowException, OSError) as error:
        raise OutputError(
            f"Cannot read {name} in {folder} ({error}). If it is damaged, remove it; then run this again."
        ) from error
    if table.column_names[-1] != "timezone":
        return
    if name.startswith("power/"):
        table = with_power_extras(table, period, solar=table["mains"].to_numpy() * 0)
    else:
        unknown = np.full(len(table), np.nan)
        table = with_daily_extras(table, ownership=unknown, low=unknown, high=unknown)
    folder.write(name, parquet_bytes(table))
