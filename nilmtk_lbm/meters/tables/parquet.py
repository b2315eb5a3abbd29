"""Parquet files, whose columns have types already, as tables."""

import json
from collections.abc import Iterator, Sequence
from typing import IO

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from nilmtk_lbm.meters.channel import DAY, MISSING
from nilmtk_lbm.meters.source import check_bytes, check_rows, decoding
from nilmtk_lbm.meters.tables.table import SAMPLE_ROWS, Table, check_columns

_BATCH_ROWS = 2**18


@decoding()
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
                yield [_simple(batch.column(name), batch.schema.field(name)) for name in wanted]

    names = ["index" if name.startswith("__index_level_") else name for name in fields]
    return Table(names=names, sample=list(map(_simple, first.columns, first.schema)), batches=batches)


def _simple(cells: pa.Array | pa.ChunkedArray, about: pa.Field) -> pa.Array:
    """A column as text, numbers or timestamps; one of any other type is empty."""
    cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    if pa.types.is_dictionary(cells.type):
        cells = cells.dictionary_decode()
    kind = cells.type
    if frequency := _period_frequency(about):
        ordinals = getattr(cells, "storage", cells).fill_null(MISSING).to_numpy()
        return pa.array(pd.PeriodIndex.from_ordinals(ordinals, freq=frequency).to_timestamp())
    if pa.types.is_timestamp(kind) or pa.types.is_integer(kind) or pa.types.is_floating(kind):
        return cells
    if pa.types.is_decimal(kind):
        return cells.cast(pa.float64())
    try:
        return _as_clock(cells) if pa.types.is_duration(kind) else cells.cast(pa.string())
    except (pa.ArrowInvalid, pa.ArrowNotImplementedError):
        return pa.nulls(len(cells), pa.string())


def _period_frequency(about: pa.Field) -> str | None:
    """Of a column of pandas' periods. Arrow knows their type only once pandas has had need of it."""
    marks = about.metadata or {}
    if marks.get(b"ARROW:extension:name") == b"pandas.period":
        return json.loads(marks[b"ARROW:extension:metadata"])["freq"]
    return getattr(about.type, "freq", None)


def _as_clock(durations: pa.Array) -> pa.Array:
    """Times since midnight as a clock shows them."""
    counts = durations.cast(pa.duration("us"), safe=False).cast(pa.int64())
    within_day = pc.if_else(pc.and_(pc.greater_equal(counts, 0), pc.less(counts, DAY)), counts, None)
    return pc.if_else(pc.equal(counts, DAY), "24:00", within_day.cast(pa.time64("us")).cast(pa.string()))
