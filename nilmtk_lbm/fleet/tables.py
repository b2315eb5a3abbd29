"""A home's result as two Parquet files, whose columns and types are the same for every home."""

import json
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from nilmtk_lbm.pipeline.result import Result
from nilmtk_lbm.support.names import Name, label

DATASETS = ("power", "daily")  # in the order in which a home's files appear

_TAKEN = ("home", "home_id", "timestamp", "local_time", "timezone", "mains", "unknown")


def power_columns(appliances: Iterable[Name]) -> list[str]:
    """A column for each appliance, distinct from all others even to SQL, which ignores letter case."""
    taken, columns = set(_TAKEN), []
    for column in map(label, appliances):
        while column.casefold() in taken:
            column += " (appliance)"
        taken.add(column.casefold())
        columns.append(column)
    return columns


def parquet_files(home: str, timezone: str, result: Result, about: Mapping[str, Any]) -> dict[str, bytes]:
    """The content of the home's file in each dataset. `about` goes into their metadata."""
    index, daily = result.power.index, result.daily
    watts = dict(zip(power_columns(result.power.columns), result.power.to_numpy().T, strict=True))
    power = {
        "timestamp": _times(index.tz_convert(None)).cast(pa.timestamp("us", "UTC")),
        "local_time": _times(index.tz_localize(None)),
        **{
            name: _numbers(x)
            for name, x in {"mains": result.mains, **watts, "unknown": result.unknown}.items()
        },
    }
    days = {
        "date": _times(daily["date"]),
        "appliance": pa.array([label(name) for name in daily["appliance"]], pa.string()),
        **{name: _numbers(daily[name]) for name in ("kwh", "minutes", "cycles", "coverage")},
    }
    # Readers guess the type of a partition's name, and take "007" for 7, so the name is a column too.
    labels = {"home_id": home, "timezone": timezone}
    return {"power": _parquet(power, labels, about), "daily": _parquet(days, labels, about)}


def _times(naive: pd.DatetimeIndex | pd.Series) -> pa.Array:
    return pa.array(naive.to_numpy().astype("datetime64[us]"))


def _numbers(values: Any) -> pa.Array:
    """NaN becomes null, which SQL leaves out of sums."""
    return pa.array(np.asarray(values, dtype=float), from_pandas=True)


def _parquet(columns: dict[str, pa.Array], labels: Mapping[str, str], about: Mapping[str, Any]) -> bytes:
    rows = len(next(iter(columns.values())))
    table = pa.table({**columns, **{name: pa.repeat(text, rows) for name, text in labels.items()}})
    sink = pa.BufferOutputStream()
    parquet.write_table(
        table.replace_schema_metadata({"nilmtk_lbm": json.dumps(about)}),
        sink,
        compression="zstd",
        use_dictionary=list(labels),
        column_encoding={name: "DELTA_BINARY_PACKED" for name in columns if _is_time(columns[name])},
    )
    return sink.getvalue().to_pybytes()


def _is_time(values: pa.Array) -> bool:
    return pa.types.is_timestamp(values.type)
