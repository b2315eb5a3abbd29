"""One building's mains from a NILMTK data set, without NILMTK."""

import os
import re
from collections.abc import Iterator
from datetime import UTC
from typing import Any

import numpy as np

from nilmtk_lbm import limits
from nilmtk_lbm.errors import DataError
from nilmtk_lbm.meters.channel import SECOND, Channel, Readings, check_span
from nilmtk_lbm.meters.messages import Remarks, listed, printable, quoted
from nilmtk_lbm.meters.options import ReadOptions, zone_named
from nilmtk_lbm.meters.source import check_rows
from nilmtk_lbm.meters.tables.isolation import isolated

_BATCH_ROWS = 2**20
_THINNED = 10 * SECOND  # the step to which a meter with too many rows is averaged


def hdf5_readings(path: str, options: ReadOptions, remarks: Remarks) -> Readings:
    patience = 60 + os.path.getsize(path) / 2**20  # seconds
    channels, zone_name, found = isolated(
        _read, path, options.building, options.column, limits.MAX_ROWS, seconds=patience
    )
    remarks.notes += found.notes
    remarks.warnings += found.warnings
    zone = options.timezone or zone_named(zone_name)
    if zone is None:
        remarks.note(
            "The data set names no time zone, so days are UTC days; --timezone gives the home's own."
        )
    return Readings(channels, zone or UTC)


def _read(
    path: str, wanted: int | None, columns: tuple[str, ...], most_rows: int
) -> tuple[list[Channel], str, Remarks]:
    """The chosen meters' readings, the name of their time zone, and remarks."""
    import tables

    channels: list[Channel] = []
    remarks = Remarks()
    with tables.open_file(path, "r") as file:
        number, building = _building(file, wanted)
        meters = _metadata(building).get("elec_meters", {})
        for meter in _chosen(meters, columns, number):
            place = meters[meter].get("data_location") or f"/building{number}/elec/meter{meter}"
            place = f"/{place.strip('/')}/table"
            if place not in file or not isinstance(node := file.get_node(place), tables.Table):
                raise DataError(
                    f"Meter {meter} of building {number} has no table of readings at {quoted(place)}. "
                    "Choose another with --column."
                )
            check_rows(node.nrows, limit=limits.MAX_DATASET_ROWS)
            channels.append(_channel(printable(f"building{number}/meter{meter}"), node, most_rows, remarks))
        zone = _metadata(building).get("timezone") or _metadata(file.root).get("timezone")
    return channels, str(zone), remarks


def _metadata(node: Any) -> dict[Any, Any]:
    found = getattr(node._v_attrs, "metadata", None)
    return found if isinstance(found, dict) else {}


def _building(file: Any, wanted: int | None) -> tuple[int, Any]:
    numbers = sorted(int(name[8:]) for name in file.root._v_groups if re.fullmatch(r"building\d+", name))
    if not numbers:
        raise DataError("It is HDF5, but not a NILMTK data set. Save its readings as CSV or Parquet.")
    known = ", ".join(map(str, numbers))
    if wanted is None and len(numbers) > 1:
        raise DataError(f"It holds buildings {known}. Choose one with --building.")
    if wanted is not None and wanted not in numbers:
        raise DataError(f"It has no building {wanted}. Give --building one of {known}.")
    number = numbers[0] if wanted is None else wanted
    return number, file.get_node(f"/building{number}")


def _chosen(meters: dict[Any, Any], columns: tuple[str, ...], building: int) -> list[Any]:
    names = {f"meter{meter}": meter for meter in meters}
    if columns and columns != ("mains",):
        wanted = [
            f"meter{part.strip().removeprefix('meter')}"
            for name in columns
            for part in re.split("[+,]", name)
        ]
        if unknown := [name for name in wanted if name not in names]:
            raise DataError(
                f"Building {building} has no {quoted(unknown[0])}. Give --column {listed(list(names))}."
            )
        return [names[name] for name in dict.fromkeys(wanted)]
    site = [meter for meter, about in meters.items() if about.get("site_meter") and not about.get("disabled")]
    if not site:
        raise DataError(
            f"Building {building} has no site meter. Choose with --column: {listed(list(names))}."
        )
    return site


def _power_columns(node: Any) -> dict[str, tuple[str, int]]:
    """Where each kind of power is: pandas keeps columns of one type together in a block."""
    found = {}
    for block in node.colnames:
        labels = getattr(node.attrs, f"{block}_kind", None)
        for position, label in enumerate(labels if isinstance(labels, list) else []):
            if isinstance(label, tuple) and label[0] == "power":
                found[label[1]] = block, position
    return found


def _channel(name: str, node: Any, most_rows: int, remarks: Remarks) -> Channel:
    columns = _power_columns(node)
    kind = "active" if "active" in columns else "apparent"
    if kind not in columns:
        raise DataError(f"{name} records neither active nor apparent power. Choose another with --column.")
    if kind == "apparent":
        remarks.warn(f"{name} records apparent power only, which is taken as watts and overstates use.")
    if node.nrows == 0:
        raise DataError(f"{name} has no readings. Choose another meter with --column.")
    batches = _batches(name, node, *columns[kind])
    if node.nrows > most_rows:
        remarks.note(f"The {node.nrows:,} readings of {name} are averaged over {_THINNED // SECOND} seconds.")
        parts = zip(*(_summed(*batch) for batch in batches), strict=True)
        times, sums, counts = _summed(*map(np.concatenate, parts))
        values = sums / counts
    else:
        times, values = map(np.concatenate, zip(*batches, strict=True))
    check_span(times, lambda _: f"A time of {name} is stray")
    return Channel(
        name=name, times=times, values=values, unit="W" if kind == "active" else "VA", unit_from="data set"
    )


def _batches(name: str, node: Any, block: str, position: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    unit = re.search(r"\[(\w+)", str(getattr(node.attrs, "index_kind", "")))
    scale = {"s": SECOND, "ms": 1000, "us": 1}.get(unit[1] if unit else "ns")
    for start in range(0, node.nrows, _BATCH_ROWS):
        rows = node.read(start, start + _BATCH_ROWS)
        times = rows["index"].astype(np.int64) * scale if scale else rows["index"].astype(np.int64) // 1000
        check_span(times, lambda _: f"A time of {name} is stray")
        values = rows[block].reshape(len(rows), -1)[:, position].astype(float)
        yield times, np.where(np.isinf(values), np.nan, values)


def _summed(times: np.ndarray, sums: np.ndarray, counts: np.ndarray | None = None) -> tuple[np.ndarray, ...]:
    """The start of each step that has readings, their sum and their number."""
    known = ~np.isnan(sums)
    starts, index = np.unique(times[known] // _THINNED * _THINNED, return_inverse=True)
    return (
        starts,
        np.bincount(index, sums[known]),
        np.bincount(index, None if counts is None else counts[known]),
    )
