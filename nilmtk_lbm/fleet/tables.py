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

_LABELS = ("home_id", "timezone")
_TAKEN = ("home", "timestamp", "local_time", "mains", "unknown", *_LABELS)


def power_columns(appliances: Iterable[Name]) -> list[str]:
    """A column for each appliance, distinct from all others."""
    taken = set(_TAKEN)
    return [_distinct(label(name), " (appliance)", taken) for name in appliances]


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
    labels = dict(zip(_LABELS, (home, timezone), strict=True))
    ownership = dict(result.ownership.items())
    tables = {
        "power": with_power_extras(_table(power, labels, about), result.sample_period, result.solar),
        "daily": with_daily_extras(
            _table(days, labels, about),
            [ownership[name] for name in daily["appliance"]],
            daily["kwh_low"],
            daily["kwh_high"],
        ),
    }
    return {dataset: parquet_bytes(table) for dataset, table in tables.items()}


def with_power_extras(table: pa.Table, period: int, solar: Any) -> pa.Table:
    """Add the columns of format 2. An appliance that has the name of one keeps it, as in format 1."""
    extras = {"sample_period": pa.repeat(pa.scalar(period, pa.int32()), len(table)), "solar": _numbers(solar)}
    taken = {name.casefold() for name in table.column_names}
    for name, values in extras.items():
        table = table.append_column(_distinct(name, " (home)", taken), values)
    return table


def with_daily_extras(table: pa.Table, ownership: Any, low: Any, high: Any) -> pa.Table:
    """Add the columns of format 2."""
    for name, values in {"ownership": ownership, "kwh_low": low, "kwh_high": high}.items():
        table = table.append_column(name, _numbers(values))
    return table


def parquet_bytes(table: pa.Table) -> bytes:
    times = [field.name for field in table.schema if pa.types.is_timestamp(field.type)]
    sink = pa.BufferOutputStream()
    parquet.write_table(
        table,
        sink,
        compression="zstd",
        use_dictionary=list(_LABELS),
        column_encoding=dict.fromkeys(times, "DELTA_BINARY_PACKED"),
    )
    return sink.getvalue().to_pybytes()


def _distinct(name: str, suffix: str, taken: set[str]) -> str:
    """A name that is not taken, even to SQL, which ignores letter case. It is then taken."""
    while name.casefold() in taken:
        name += suffix
    taken.add(name.casefold())
    return name


def _times(naive: pd.DatetimeIndex | pd.Series) -> pa.Array:
    return pa.array(naive.to_numpy().astype("datetime64[us]"))


def _numbers(values: Any) -> pa.Array:
    """NaN becomes null, which SQL leaves out of sums."""
    return pa.array(np.asarray(values, dtype=float), from_pandas=True)


def _table(columns: dict[str, pa.Array], labels: Mapping[str, str], about: Mapping[str, Any]) -> pa.Table:
    rows = len(next(iter(columns.values())))
    table = pa.table({**columns, **{name: pa.repeat(text, rows) for name, text in labels.items()}})
    return table.replace_schema_metadata({"nilmtk_lbm": json.dumps(about)})
