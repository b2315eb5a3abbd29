"""Parquet files and pandas frames, whose columns have types already, as tables."""

from collections.abc import Iterator, Sequence
from typing import IO

import pandas as pd
import pyarrow as pa

from nilmtk_lbm.io.meters.table import SAMPLE_ROWS, Table, check_bytes, check_columns, check_rows, decoding

_BATCH_ROWS = 2**18


def parquet_table(file: IO[bytes]) -> Table:
    from pyarrow import parquet

    data = parquet.ParquetFile(file)
    fields, rows = data.schema_arrow.names, data.metadata.num_rows
    check_rows(rows)
    check_columns(len(fields))
    check_bytes(
        sum(data.metadata.row_group(i).total_byte_size for i in range(data.num_row_groups)), "unpacks to"
    )
    first = next(data.iter_batches(SAMPLE_ROWS, use_threads=False), None) or data.schema_arrow.empty_table()

    def batches(columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        check_bytes(8 * rows * len(columns), "unpacks to")
        wanted = [fields[index] for index in columns]
        with decoding():
            for batch in data.iter_batches(_BATCH_ROWS, columns=wanted, use_threads=False):
                yield [_simple(batch.column(name)) for name in wanted]

    names = ["index" if name.startswith("__index_level_") else name for name in fields]
    return Table(names=names, sample=[_simple(column) for column in first.columns], batches=batches)


def frame_table(frame: pd.DataFrame | pd.Series) -> Table:
    frame = frame.to_frame(frame.name or "mains") if isinstance(frame, pd.Series) else frame
    check_rows(len(frame))
    check_columns(frame.shape[1])
    names = [" ".join(map(str, name)) if isinstance(name, tuple) else str(name) for name in frame.columns]
    series = [frame.iloc[:, index] for index in range(frame.shape[1])]
    if not isinstance(frame.index, pd.RangeIndex):
        for level, name in enumerate(frame.index.names):
            names.append("index" if name is None else str(name))
            series.append(frame.index.get_level_values(level).to_series())

    def batches(columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        for start in range(0, len(frame), _BATCH_ROWS):
            yield [_from_pandas(series[index].iloc[start : start + _BATCH_ROWS]) for index in columns]

    return Table(
        names=names, sample=[_from_pandas(cells.iloc[:SAMPLE_ROWS]) for cells in series], batches=batches
    )


def _from_pandas(cells: pd.Series) -> pa.Array:
    if cells.dtype == object:  # any mixture, such as times with several offsets
        return pa.array([f"{cell}e0" if _is_short_float(cell) else str(cell) for cell in cells], pa.string())
    return _simple(pa.array(cells))


def _is_short_float(cell: object) -> bool:
    return isinstance(cell, float) and cell == cell and "e" not in str(cell)


def _simple(cells: pa.Array | pa.ChunkedArray) -> pa.Array:
    """A column as text, numbers or timestamps; one of any other type is empty."""
    cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    kind = cells.type
    if pa.types.is_timestamp(kind) or pa.types.is_integer(kind) or pa.types.is_floating(kind):
        return cells
    if pa.types.is_decimal(kind):
        return cells.cast(pa.float64())
    try:
        return pa.nulls(len(cells), pa.string()) if pa.types.is_duration(kind) else cells.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return pa.nulls(len(cells), pa.string())
