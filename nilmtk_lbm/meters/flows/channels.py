"""From a table's cells to channels of readings in UTC."""

import re
from dataclasses import dataclass, replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nilmtk_lbm import limits
from nilmtk_lbm.errors import DataError
from nilmtk_lbm.meters.cells import units
from nilmtk_lbm.meters.cells.numbers import parse_numbers
from nilmtk_lbm.meters.channel import MISSING, Channel, Readings
from nilmtk_lbm.meters.flows.makers import find_maker, with_known_names
from nilmtk_lbm.meters.flows.names import choose_mains, find_names
from nilmtk_lbm.meters.flows.values import read_numbers
from nilmtk_lbm.meters.messages import listed, printable, quoted
from nilmtk_lbm.meters.options import ReadOptions
from nilmtk_lbm.meters.tables.table import Table
from nilmtk_lbm.meters.times.columns import find_roles, is_end
from nilmtk_lbm.meters.times.rows import Rows, read_rows
from nilmtk_lbm.meters.times.zones import find_zones

_MOST_SENSORS = 5000
_TITLE_UNIT = re.compile(r"(?:\bunits?|einheit|\bin)\W{1,4}(\w+)|^[^\d\n]*[(\[](\w+)[)\]]\W*$", re.I | re.M)
_UNUSUAL_UNIT = re.compile(r"(?<![A-Za-z])(mWh?|MW|GWh?|[kM]J|k?VAh|dW|Ws|Wmin)(?![A-Za-z])")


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
        raise DataError("It has no rows. Export it again.")
    return _Extraction(with_known_names(table, notes), options, notes, whole_home).readings()


class _Extraction:
    def __init__(self, table: Table, options: ReadOptions, notes: list[str], whole_home: bool) -> None:
        self.table, self.options, self.notes, self.whole_home = table, options, notes, whole_home
        self.roles = find_roles(table, options.time_column)
        self.maker = find_maker(self.roles.names)
        self.names = [self.roles.names[index] for index in self.roles.values]
        self.exported: list[str] = []

    def readings(self) -> Readings:
        rows, groups = self._wide() if self.roles.sensor is None else self._long(self.roles.sensor)
        values = [read_numbers(g.cells, g.rows, self.table, self.options, self.notes) for g in groups]
        first, _ = next(iter(values[0].values()))
        zones = find_zones(self.table, self.roles, rows, groups[0].rows, first, self.options)
        self.notes += filter(None, [zones.note])
        channels = []
        for group, numbers in zip(groups, values, strict=True):
            times = zones.utc(rows, group.rows, self.notes)
            placed = slice(None) if (times != MISSING).all() else times != MISSING
            for name, (readings, in_cells) in numbers.items():
                unit, unit_from = self._unit(name, in_cells or group.unit, group.column)
                found = Channel(
                    name=name, times=times[placed], values=readings[placed], unit=unit, unit_from=unit_from
                )
                channels.append(self._with_habits(found))
        used = [channel for channel in channels if channel.name not in self.exported]
        return Readings(used, zones.home, [channel for channel in channels if channel.name in self.exported])

    def _read(self, names: list[str]) -> Rows:
        indices = [self.roles.names.index(name) for name in names]
        return read_rows(self.table, self.roles, indices, self.options.date_order, self.notes)

    def _wide(self) -> tuple[Rows, list[_Group]]:
        wanted = self._choose(self.names, self.options.column)
        if wanted == self.maker.mains and not self.whole_home:
            self.exported = [name for name in self.maker.exported if name in self.names]
        rows = self._read(wanted + self.exported)
        return rows, [self._group(rows, rows.timed, {name: name for name in wanted + self.exported})]

    def _long(self, sensor: int) -> tuple[Rows, list[_Group]]:
        """A column says whose reading each row is. `--column` names sensors, columns or both."""
        rows = self._read(self.names)
        labels = pc.utf8_trim_whitespace(rows.cells[sensor].cast(pa.string())).fill_null("")
        sensors = labels.unique()
        if len(sensors) > _MOST_SENSORS:
            raise DataError(
                f"Column {quoted(self.roles.names[sensor])} names {len(sensors):,} meters. Export one home."
            )
        codes = pc.index_in(labels, sensors).to_numpy()[rows.timed]
        members = {printable(sensors[code].as_py()) or "unnamed": code for code in np.unique(codes)}
        asked = find_names(self.options.column, list(dict.fromkeys([*members, *self.names])))
        columns = tuple(name for name in asked if name not in members)
        state = [name for name in self.names if units.plain(name) in ("state", "value")]
        if len(members) == 1 and not state:
            return rows, [
                self._group(rows, rows.timed, {name: name for name in self._choose(self.names, columns)})
            ]
        column, *more = columns or state or choose_mains(self.names, self.roles.blank, self.notes)
        if more:
            raise DataError(
                f"It holds several meters ({listed(list(members))}), so give --column one column of readings."
            )
        numeric = ~np.isnan(parse_numbers(rows.cells[self.roles.names.index(column)]).values[rows.timed])
        with_numbers = set(np.unique(codes[numeric]))
        usable = [name for name, code in members.items() if code in with_numbers or name in asked]
        chosen = self._choose(usable, tuple(name for name in asked if name in members))
        groups = [self._group(rows, rows.timed[codes == members[name]], {name: column}) for name in chosen]
        return rows, [replace(group, column=column) for group in groups]

    def _choose(self, names: list[str], asked: tuple[str, ...]) -> list[str]:
        """The columns or sensors to read. For a whole home, any mains that was asked for comes first."""
        mains = find_names(asked, names)
        if not self.whole_home:
            known = [name for name in self.maker.mains if name in names]
            return mains or known or choose_mains(names, self.roles.blank, self.notes)
        unwanted = [
            n for n in names if n not in mains and (units.is_other_quantity(n) or units.is_bookkeeping(n))
        ]
        if unwanted:
            self.notes.append(f"Left out, as not power: {listed(unwanted)}.")
        chosen = list(dict.fromkeys(mains + [name for name in names if name not in unwanted]))
        if not chosen:
            raise DataError(
                "No column beside the time looks like power or energy. Name the mains with --column."
            )
        if len(chosen) > limits.MAX_APPLIANCES + max(len(mains), 1):
            raise DataError(
                f"It has {len(chosen):,} columns of readings; the limit is {limits.MAX_APPLIANCES} "
                "appliances. Leave some out."
            )
        return chosen

    def _group(self, rows: Rows, chosen: np.ndarray, columns: dict[str, str]) -> _Group:
        mask = np.zeros(len(rows.wall), bool)
        mask[chosen] = True

        def cells(index: int) -> pa.ChunkedArray:
            return rows.cells[index] if mask.all() else rows.cells[index].filter(pa.array(mask))

        unit = None
        if (index := self.roles.unit) is not None:
            words = {word.strip() for word in cells(index).unique().to_pylist() if word and word.strip()}
            found = {units.unit_named(word) or word for word in words}
            if len(found) > 1:
                raise DataError(
                    f"Column {quoted(self.roles.names[index])} mixes {listed(sorted(found))}. Use one unit."
                )
            unit = found.pop() if found else None
        return _Group(
            chosen, {name: cells(self.roles.names.index(column)) for name, column in columns.items()}, unit
        )

    def _unit(self, name: str, in_cells: str | None, column: str) -> tuple[str | None, str]:
        """A channel's unit, and where it was found."""
        titled = [
            unit
            for match in _TITLE_UNIT.findall(self.table.title)
            if (unit := units.unit_named("".join(match)))
        ]
        sources = {
            "cells": in_cells,
            "header": units.unit_within(name) or units.unit_within(column),
            "format": self.maker.units.get(name),
            "title": next(
                (u for u in titled if not (units.is_energy(u) and units.speaks_of_power(name))), None
            ),
        }
        source, unit = next(((source, unit) for source, unit in sources.items() if unit), ("", None))
        if given := self.options.unit:
            if unit and unit != given:
                self.notes.append(
                    f"{quoted(name)} is read in {given}, as --unit says, though the file says {unit}."
                )
            return given, "--unit"
        if unit not in units.UNITS and (unit or _UNUSUAL_UNIT.search(name) or units.is_other_quantity(name)):
            raise DataError(
                f"{quoted(name)} does not seem to be in W, kW, Wh or kWh. If it is, say which with --unit."
            )
        return unit, source

    def _with_habits(self, channel: Channel) -> Channel:
        """Add how the logger writes its rows, as the user says or else as the format does."""
        options, time_name = self.options, self.roles.names[(self.roles.clock or self.roles.time).index]
        return replace(
            channel,
            on_change=self.maker.on_change if options.on_change is None else options.on_change,
            stamped_at_end=options.stamps == "end" if options.stamps else is_end(time_name),
            cumulative=self.maker.cumulative if options.cumulative is None else options.cumulative,
        )
