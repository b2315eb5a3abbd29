"""The one way in for meter files, for the commands and for Python users alike."""

import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from datetime import tzinfo
from typing import IO, Any

import numpy as np
import pandas as pd

from nilmtk_lbm.errors import DataError, ParameterError, TransientReadError, warn
from nilmtk_lbm.meters.channel import Readings
from nilmtk_lbm.meters.flows.channels import table_readings
from nilmtk_lbm.meters.messages import Remarks
from nilmtk_lbm.meters.meter import Meter
from nilmtk_lbm.meters.options import ReadOptions
from nilmtk_lbm.meters.source import Source, open_source
from nilmtk_lbm.meters.tables.green_button import green_button_rows
from nilmtk_lbm.meters.tables.hdf5 import hdf5_readings
from nilmtk_lbm.meters.tables.parquet import parquet_table
from nilmtk_lbm.meters.tables.table import Table
from nilmtk_lbm.meters.tables.text import rows_table, text_table
from nilmtk_lbm.meters.tables.workbook import open_workbook
from nilmtk_lbm.meters.watts.assemble import build_home, build_meter


def read_meter(
    path: str | os.PathLike[str],
    *,
    column: str | Sequence[str] | None = None,
    unit: str | None = None,
    timezone: str | tzinfo | None = None,
    date_order: str | None = None,
    decimal: str | None = None,
    encoding: str | None = None,
    building: int | None = None,
    sheet: str | None = None,
    time_column: str | None = None,
    file_timezone: str | tzinfo | None = None,
    cumulative: bool | None = None,
    on_change: bool | None = None,
    stamps: str | None = None,
    storage_options: dict[str, Any] | None = None,
) -> Meter:
    """Read a home's mains from CSV or other text (also compressed), Parquet, Excel, XML or NILMTK HDF5.

    No option is needed unless the file leaves a matter in doubt; the error then names the one to give.

    Parameters
    ----------
    path
        A local path, or any URL that fsspec opens.
    column
        The column or sensor of the mains. Several are summed, and any named as export is taken away;
        "A - B" takes B away whatever its name.
    unit
        "W", "kW", "Wh" or "kWh". By default the file's own, or else watts.
    timezone
        The home's zone, such as "Europe/London". Times without an offset are read as local to it.
    date_order
        "dmy", "mdy" or "ymd", for dates such as 01/02/03.
    decimal
        The decimal mark: "." or ",", also spelt "point" and "comma".
    encoding
        The encoding of a text file, such as "cp1251".
    building
        The building's number in a NILMTK data set.
    sheet
        The sheet's name in a workbook.
    time_column
        The column of times, where there are several.
    file_timezone
        The zone in which times without an offset are written, if it is not the home's; usually "UTC".
    cumulative
        Whether energy is a running total, rather than the amount in each interval.
    on_change
        Whether a row is written only when the value changes, and so holds until the next.
    stamps
        "start" or "end": which end of its interval each time marks.
    storage_options
        Passed to fsspec's file system.

    Raises
    ------
    LBMError
        If the file cannot be read, is ambiguous, or is past a limit.
    """
    options = ReadOptions.of(
        column=column, unit=unit, timezone=timezone, date_order=date_order, decimal=decimal,
        encoding=encoding, building=building, sheet=sheet, time_column=time_column,
        file_timezone=file_timezone, cumulative=cumulative, on_change=on_change, stamps=stamps,
    )  # fmt: skip
    name = _name(path)
    remarks = Remarks()
    with _about(name):
        meter = build_meter(
            _readings(name, options, storage_options, remarks, whole_home=False), name, remarks
        )
    for warning in remarks.warnings:
        warn(warning)
    return meter


def read_home(
    path: str | os.PathLike[str], *, storage_options: dict[str, Any] | None = None, **options: Any
) -> pd.DataFrame:
    """Read a home with submeters, to train on, from CSV or other text, Parquet or Excel.

    The options are those of `read_meter`; `column` names the mains.

    Returns
    -------
    pandas.DataFrame
        Watts: "mains", if the file has it, and a column for each appliance, named as in the file less any
        unit. ``attrs["notes"]`` holds the assumptions that were made, and ``attrs["warnings"]`` the doubts.
    """
    checked, name = ReadOptions.of(**options), _name(path)
    remarks = Remarks()
    with _about(name):
        home = build_home(_readings(name, checked, storage_options, remarks, whole_home=True), remarks)
    for warning in remarks.warnings:
        warn(warning)
    return home


def _name(path: object) -> str:
    if not isinstance(path, str | os.PathLike):
        raise ParameterError(f"path must be a file's path or URL, not a {type(path).__name__}.")
    return os.fsdecode(path)


@contextmanager
def _about(name: str) -> Iterator[None]:
    """Put the file's name before any complaint about it."""
    try:
        with np.errstate(over="ignore", invalid="ignore"):  # absurd readings become infinite, then unobserved
            yield
    except DataError as error:
        kind = TransientReadError if isinstance(error, TransientReadError) else DataError
        raise kind(f"{name}: {error}") from error.__cause__
    except MemoryError:
        raise DataError(f"{name}: There is not enough memory to read it. Split it by year.") from None


def _readings(
    path: str,
    options: ReadOptions,
    storage_options: dict[str, Any] | None,
    remarks: Remarks,
    *,
    whole_home: bool,
) -> Readings:
    with open_source(path, storage_options) as source:
        if source.kind == "hdf5":
            if whole_home:
                raise DataError("A NILMTK data set is trained on by building: use `train` with --buildings.")
            with _seekable(source) as file:
                return hdf5_readings(source.local_path or file.name, options, remarks)
        with _table(source, options, remarks) as table:
            return table_readings(table, options, remarks, whole_home=whole_home)


@contextmanager
def _table(source: Source, options: ReadOptions, remarks: Remarks) -> Iterator[Table]:
    if source.kind == "text":
        yield text_table(source.chunks(), options.encoding, remarks)
    elif source.kind == "xml":
        yield rows_table(green_button_rows(source.chunks()))
    elif source.kind == "parquet":
        with _seekable(source) as file:
            yield parquet_table(file)
    else:
        with _seekable(source) as file, open_workbook(file, options.sheet, remarks) as table:
            yield table


@contextmanager
def _seekable(source: Source) -> Iterator[IO[bytes]]:
    """The file itself if it can be read in any order, or else an unpacked copy."""
    if source.local_path or (source.stream is source.raw and source.kind != "hdf5"):
        yield source.raw
        return
    with tempfile.TemporaryDirectory() as folder, open(os.path.join(folder, "copy"), "w+b") as copy:
        copy.writelines(source.chunks())
        copy.seek(0)
        yield copy
