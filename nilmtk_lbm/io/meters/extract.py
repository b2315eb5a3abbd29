"""From a table's cells to channels of readings in UTC."""

import re
from dataclasses import dataclass
from datetime import UTC, tzinfo

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nilmtk_lbm import limits
from nilmtk_lbm.errors import DataError
from nilmtk_lbm.io.meters import clock, columns, units
from nilmtk_lbm.io.meters.columns import Roles
from nilmtk_lbm.io.meters.makers import Maker, find_maker, with_known_names
from nilmtk_lbm.io.meters.numbers import parse_numbers, read_numbers
from nilmtk_lbm.io.meters.options import ReadOptions, zone_named
from nilmtk_lbm.io.meters.rows import Rows, read_rows
from nilmtk_lbm.io.meters.series import Channel, Readings
from nilmtk_lbm.io.meters.stamps import MINUTE, MISSING, NO_OFFSET
from nilmtk_lbm.io.meters.table import Table, listed, quoted

_MOST_SENSORS = 5000


@dataclass(frozen=True)
class _Group:
    """Columns that share their rows: all of a wide table, or one sensor's part of a long one."""

    rows: np.ndarray
    cells: dict[str, pa.ChunkedArray]
    unit: str | None  # from a column of units
    column: str = ""  # in a long table, the name of the column of readings


def table_readings(table: Table, options: ReadOptions, notes: list[str], *, whole_home: bool) -> Readings:
    """The mains of a table; with `whole_home`, every other column of power or energy too."""
    if len(table.sample) == 0 or len(table.sample[0]) == 0:
        raise DataError("It has no rows.")
    table = with_known_names(table, notes)
    roles = columns.find_roles(table, options.time_column)
    maker = find_maker(roles.names)
    if roles.sensor is None:
        wanted = _choose([roles.names[i] for i in roles.values], maker, options, notes, whole_home)
        exported = maker.exported if wanted == maker.mains and not whole_home else []
        rows = read_rows(table, roles, [roles.names.index(n) for n in wanted + exported], options, notes)
        groups = [_group(rows, roles, rows.timed, {name: name for name in wanted + exported})]
    else:
        exported = []
        rows, groups = _long_groups(table, roles, options, notes, whole_home)
    values = [read_numbers(group.cells, group.rows, table, options.decimal, notes) for group in groups]
    first_values = next(iter(values[0].values()))[0]
    written, zone, reason = _zones(table, roles, rows, groups[0].rows, first_values, options)
    channels = []
    for group, numbers in zip(groups, values, strict=True):
        times = _utc(rows, group.rows, written, notes)
        placed = slice(None) if (times != MISSING).all() else times != MISSING
        times = times[placed]
        for name, (readings, cell_unit) in numbers.items():
            unit, unit_from = _unit(name, cell_unit or group.unit, group.column, maker, table, options, notes)
            at_end = (
                options.stamps == "end"
                if options.stamps
                else columns.is_end(roles.names[(roles.clock or roles.time).index])
            )
            channels.append(
                Channel(
                    name=name,
                    times=times,
                    values=readings[placed],
                    unit=unit,
                    unit_from=unit_from,
                    on_change=maker.on_change if options.on_change is None else options.on_change,
                    stamped_at_end=at_end,
                    cumulative=maker.cumulative if options.cumulative is None else options.cumulative,
                )
            )
    used = [channel for channel in channels if channel.name not in exported]
    return Readings(used, zone, reason, [channel for channel in channels if channel.name in exported])


def _choose(
    names: list[str], maker: Maker, options: ReadOptions, notes: list[str], whole_home: bool
) -> list[str]:
    """The names to read. For a whole home, the mains comes first."""
    if options.column == ("mains",) and "mains" not in names and columns.named_mains(names):
        mains = columns.named_mains(names)
    else:
        mains = columns.find_names(options.column, names)
    if not whole_home:
        return mains or [name for name in maker.mains if name in names] or columns.choose_mains(names, notes)
    unwanted = [
        n for n in names if n not in mains and (units.is_other_quantity(n) or units.is_bookkeeping(n))
    ]
    unwanted = [
        name
        for name in unwanted
        if not re.search(r"heater|boiler|pump|hob|oven|cooker|kettle|dryer", name.lower())
    ]
    if unwanted:
        notes.append(f"Left out, as not power: {listed(unwanted)}.")
    chosen = list(dict.fromkeys(mains + [name for name in names if name not in unwanted]))
    if not chosen:
        raise DataError("No column beside the time looks like power or energy.")
    if len(chosen) > limits.MAX_APPLIANCES + max(len(mains), 1):
        raise DataError(
            f"It has {len(chosen):,} columns of readings; the limit is {limits.MAX_APPLIANCES} appliances."
        )
    return chosen


def _group(rows: Rows, roles: Roles, chosen: np.ndarray, names: dict[str, str], column: str = "") -> _Group:
    def cells(index: int) -> pa.ChunkedArray:
        if len(chosen) == len(rows.wall):
            return rows.cells[index]
        mask = np.zeros(len(rows.wall), bool)
        mask[chosen] = True
        return rows.cells[index].filter(pa.array(mask))

    unit = None
    if roles.unit is not None:
        words = {word.strip() for word in cells(roles.unit).unique().to_pylist() if word and word.strip()}
        found = {units.unit_named(word) or word for word in words}
        if len(found) > 1:
            raise DataError(
                f"Column {quoted(roles.names[roles.unit])} mixes {listed(sorted(found))}. Use one unit."
            )
        unit = found.pop() if found else None
    return _Group(
        chosen, {name: cells(roles.names.index(source)) for name, source in names.items()}, unit, column
    )


def _long_groups(
    table: Table, roles: Roles, options: ReadOptions, notes: list[str], whole_home: bool
) -> tuple[Rows, list[_Group]]:
    """A table with a column that says whose reading each row is. `--column` names sensors, columns or both."""
    assert roles.sensor is not None
    names = [roles.names[index] for index in roles.values]
    rows = read_rows(table, roles, [*roles.values, roles.sensor], options, notes)
    labels = pc.utf8_trim_whitespace(rows.cells[roles.sensor].cast(pa.string())).fill_null("")
    sensors = labels.unique()
    if len(sensors) > _MOST_SENSORS:
        raise DataError(
            f"Column {quoted(roles.names[roles.sensor])} names {len(sensors):,} meters. Export one home."
        )
    codes = pc.index_in(labels, sensors).to_numpy()[rows.timed]
    members = {sensors[code].as_py() or "unnamed": code for code in np.unique(codes)}
    asked = columns.find_names(options.column, list(dict.fromkeys([*members, *names])))
    asked_columns = tuple(name for name in asked if name not in members)
    asked_sensors = tuple(name for name in asked if name in members)
    if len(members) == 1 and "state" not in map(units.plain, names):
        chosen = _choose(names, Maker(), ReadOptions(column=asked_columns), notes, whole_home)
        return rows, [_group(rows, roles, rows.timed, {name: name for name in chosen})]
    state = [name for name in names if units.plain(name) == "state"]
    column, *more = asked_columns or state or columns.choose_mains(names, notes)
    if more:
        raise DataError(
            f"It holds several meters ({listed(list(members))}), so give --column one column of readings."
        )
    numeric = ~np.isnan(parse_numbers(rows.cells[roles.names.index(column)]).values[rows.timed])
    with_numbers = set(np.unique(codes[numeric]))
    usable = [name for name, code in members.items() if code in with_numbers or name in asked_sensors]
    chosen = _choose(usable, Maker(), ReadOptions(column=asked_sensors), notes, whole_home)
    return rows, [
        _group(rows, roles, rows.timed[codes == members[name]], {name: column}, column) for name in chosen
    ]


def _unit(
    name: str,
    in_cells: str | None,
    column: str,
    maker: Maker,
    table: Table,
    options: ReadOptions,
    notes: list[str],
) -> tuple[str | None, str]:
    """A channel's unit, and where it was found."""
    titled = re.search(r"(?:\bunits?|einheit|\bin)\W{1,4}(\w+)|[(\[](\w+)[)\]]", table.title, re.IGNORECASE)
    sources = {
        "cells": in_cells,
        "header": units.unit_within(name) or units.unit_within(column),
        "format": maker.units.get(name),
        "title": units.unit_named(titled[1] or titled[2]) if titled else None,
    }
    source, unit = next(((source, unit) for source, unit in sources.items() if unit), ("", None))
    if options.unit:
        if unit and unit != options.unit:
            notes.append(
                f"{quoted(name)} is read in {options.unit}, as --unit says, although the file says {unit}."
            )
        return options.unit, "--unit"
    odd = re.search(r"(?<![A-Za-z])(mWh?|MW|GWh?|[kM]?J|k?VAh|dW|Ws|Wmin)(?![A-Za-z])", name)
    if (unit and unit not in units.UNITS) or (
        not unit and (odd or (name in options.column and units.is_other_quantity(name)))
    ):
        raise DataError(
            f"{quoted(name)} does not seem to be in W, kW, Wh or kWh. If it is, say which with --unit."
        )
    return unit, source


def _zones(
    table: Table, roles: Roles, rows: Rows, chosen: np.ndarray, values: np.ndarray, options: ReadOptions
) -> tuple[tzinfo, tzinfo, str]:
    """The zone of the times that have no offset, the home's zone, and why the latter was chosen."""
    typed = getattr(table.sample[roles.time.index].type, "tz", None)
    header = " ".join(roles.names[column.index] for column in (roles.time, roles.clock) if column)
    stated = options.file_timezone or (zone_named(typed) if typed else _stated_zone(header, table.title))
    if options.timezone:
        return stated or options.timezone, options.timezone, "as given"
    if stated and stated is not UTC:
        return stated, stated, "the zone of the file's times"
    wall, offsets = rows.wall[chosen], rows.offset[chosen]
    naive = offsets == NO_OFFSET
    if stated:
        offsets = np.where(naive, 0, offsets)
    elif naive.all():
        if zone := clock.zone_of_clock_changes(wall, values):
            return zone, zone, "whose clocks change when the file's times do; --timezone names the home's own"
        return (
            UTC,
            UTC,
            "in name only: the file gives no zone, so its times stand as written; --timezone names one",
        )
    elif naive.any():
        place = table.place(int(chosen[np.argmax(naive)]))
        raise DataError(
            f"Some times have a UTC offset, but that on {place} has none. Give its zone with --timezone."
        )
    if not offsets.any():
        wall = wall[:1]
    return UTC, *clock.zone_of_offsets(
        wall - offsets[: len(wall)].astype(np.int64) * MINUTE, offsets[: len(wall)]
    )


def _stated_zone(header: str, title: str) -> tzinfo | None:
    """A zone in the time column's name, as in ``Date/time UTC``, or on a title line about the time zone."""
    lines = re.findall(r"(?:time ?zone|zeitzone|times? (?:are )?in)\W*(.*)", title, re.IGNORECASE)
    pattern = r"\b[A-Z][a-z]+/[A-Z][\w/-]+|(?<![a-z])(?i:utc|gmt)(?: ?[+-]\d\d?(?::?\d\d)?)?(?![a-z])"
    for text in (header, *lines):
        found = [zone for name in re.findall(pattern, text) if (zone := zone_named(name))]
        if found and not re.search(r"BST|local", text, re.IGNORECASE):
            return found[-1] if "/" in str(found[-1]) else found[0]
    return None


def _utc(rows: Rows, chosen: np.ndarray, written: tzinfo, notes: list[str]) -> np.ndarray:
    times, offsets = rows.wall[chosen], rows.offset[chosen]
    naive = offsets == NO_OFFSET
    if naive.all():
        return clock.to_utc(times, written, notes)
    if naive.any():
        times[naive] = clock.to_utc(times[naive], written, notes)
        offsets[naive] = 0
    if offsets.any():
        times -= offsets.astype(np.int64) * MINUTE
    return times
