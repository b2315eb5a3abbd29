"""Parquet files, whose columns have types already, as tables."""

from collections.abc import Iterator, Sequence
from typing import IO

import pyarrow as pa

from nilmtk_lbm.meters.source import check_bytes, check_rows, decoding
from nilmtk_lbm.meters.tables.table import SAMPLE_ROWS, Table, check_columns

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
