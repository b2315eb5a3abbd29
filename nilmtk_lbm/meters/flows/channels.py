"""From a table's cells to a channel for each flow that is wanted."""

import re
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from datetime import tzinfo
from itertools import groupby

import numpy as np
import pyarrow as pa

from nilmtk_lbm import limits
from nilmtk_lbm.errors import DataError
from nilmtk_lbm.meters.cells import units
from nilmtk_lbm.meters.cells.numbers import parse_numbers
from nilmtk_lbm.meters.cells.units import plain
from nilmtk_lbm.meters.channel import MISSING, Channel, Readings
from nilmtk_lbm.meters.flows.directions import with_directions
from nilmtk_lbm.meters.flows.labels import Sensor, asked_sensors, find_sensors, unit_labels
from nilmtk_lbm.meters.flows.mains import (
    choose_mains,
    exports_left_out,
    holding_power,
    named_mains,
    possible_partners,
)
from nilmtk_lbm.meters.flows.makers import Maker, find_maker, with_known_names
from nilmtk_lbm.meters.flows.names import find_names
from nilmtk_lbm.meters.flows.values import read_numbers
from nilmtk_lbm.meters.messages import Remarks, listed, quoted
from nilmtk_lbm.meters.options import ReadOptions
from nilmtk_lbm.meters.tables.table import Table
from nilmtk_lbm.meters.times.columns import Roles, find_roles
from nilmtk_lbm.meters.times.rows import Rows, read_rows
from nilmtk_lbm.meters.times.zones import find_zones, marks_ends

_TITLE_UNIT = re.compile(
    r"(?:\bunits?|einheit|\bin)\W{1,4}(\w+)|^[^\d\n]*[(\[](\w+)[)\]]\W*$|[;,\t](k?wh?)(?=[;,\t]|$)",
    re.I | re.M,
)
_UNUSUAL_UNIT = re.compile(r"(?<![A-Za-z])(mWh?|MW|GWh?|[kM]J|k?VAh|dW|Ws|Wmin)(?![A-Za-z])")


@dataclass(frozen=True)
class _Flow:
    """One column, at all of a wide table's rows or at one sensor's in a long table."""

    name: str
    column: str
    sensor: Sensor
    is_mains: bool


def table_readings(table: Table, options: ReadOptions, remarks: Remarks, *, whole_home: bool) -> Readings:
    """The flows of a table's mains; with `whole_home`, every other column of power or energy too."""
    if len(table.sample) == 0 or len(table.sample[0]) == 0:
        raise DataError("It has no rows. Export it again.")
    table = with_known_names(table, remarks)
    roles = find_roles(table, options.time_column)
    maker = find_maker(roles.names)
    rows, flows = _Picker(table, roles, maker, options, remarks, whole_home).pick()
    flows.sort(key=lambda flow: not (flow.is_mains or whole_home))
    channels, zone = _Reader(table, roles, maker, options, rows).channels(flows, remarks, whole_home)
    with suppress(DataError):
        signs = find_names(options.column, [channel.name for channel in channels])
        channels = [replace(channel, sign=signs.get(channel.name, channel.sign)) for channel in channels]
    submeters = [channel for channel in channels if whole_home and not channel.sign]
    supply = [channel for channel in channels if channel.sign or not whole_home]
    return Readings(with_directions(supply, remarks, by_user=bool(options.column)) + submeters, zone)


@dataclass(frozen=True)
class _Picker:
    """Chooses columns by the table's first rows, reads them, and then chooses among any sensors."""

    table: Table
    roles: Roles
    maker: Maker
    options: ReadOptions
    remarks: Remarks
    whole_home: bool

    def pick(self) -> tuple[Rows, list[_Flow]]:
        glimpses = {
            self.roles.names[i]: parse_numbers(self.table.sample[i]).values for i in self.roles.values
        }
        asked, labels = self._asked(list(glimpses))
        state = [name for name in glimpses if plain(name) in ("state", "value")][:1]
        if not (
            any(map(self.roles.names_sensors, self.roles.labels)) or self.roles.labels and len(glimpses) == 1
        ):
            state = []
        mains, others = (asked or state, []) if state else self._choose(glimpses, asked)
        indices = [self.roles.names.index(name) for name in mains + others]
        rows = read_rows(self.table, self.roles, indices, self.options.date_order, self.remarks)
        sensors = find_sensors(rows, self.roles, self.maker.labels)
        if len(sensors) > 1 or (sensors and (state or any(map(units.unit_within, sensors)))):
            return rows, self._of_sensors(
                rows, sensors, mains or choose_mains(glimpses, self.remarks), labels
            )
        find_names(labels, [*sensors, *glimpses])
        if state and self.whole_home and not asked:
            mains, others = [], mains
        whole = Sensor((), rows.timed)
        return rows, [_Flow(name, name, whole, name in mains) for name in glimpses if name in mains + others]

    def _asked(self, columns: list[str]) -> tuple[list[str], list[str]]:
        """What `--column` names: columns, and the rest, which must be sensors."""
        found: list[str] = []
        rest = []
        for text in self.options.column:
            try:
                found += find_names([text], columns)
            except DataError:
                if not self.roles.labels:
                    raise
                rest.append(text)
        return list(dict.fromkeys(found)), rest

    def _of_sensors(
        self, rows: Rows, sensors: dict[str, Sensor], columns: list[str], wanted: list[str]
    ) -> list[_Flow]:
        values = parse_numbers(rows.cells[self.roles.names.index(columns[0])]).values
        sensors, asked = asked_sensors(sensors, wanted, narrow=not self.whole_home)
        glimpses = {
            name: values[sensor.rows]
            for name, sensor in sensors.items()
            if name in asked
            or (not np.isnan(values[sensor.rows]).all() and self._may_be_electric(rows, sensor))
        }
        mains, others = self._choose(glimpses, asked)
        return [
            _Flow(f"{name} {column}" if len(columns) > 1 else name, column, sensors[name], name in mains)
            for name in mains + others
            for column in columns
        ]

    def _may_be_electric(self, rows: Rows, sensor: Sensor) -> bool:
        found = unit_labels(rows, self.roles, sensor)
        return not found or any(map(units.unit_named, found)) or bool(self.options.unit)

    def _choose(self, glimpses: dict[str, np.ndarray], asked: list[str]) -> tuple[list[str], list[str]]:
        """The flows of the mains, and others to read: the submeters, or else any that may hold its export."""
        names = list(glimpses)
        mains = asked or [name for name in names if self.maker.mains and re.search(self.maker.mains, name)]
        if not self.whole_home:
            mains = mains or choose_mains(glimpses, self.remarks)
            return mains, exports_left_out(mains, names) + possible_partners(mains, names)
        mains = mains or named_mains(names)
        others = [name for name in holding_power(names) if name not in mains]
        if unwanted := [name for name in names if name not in mains + others]:
            self.remarks.note(f"Left out, as not power: {listed(unwanted)}.")
        if not mains + others:
            raise DataError(
                "No column beside the time looks like power or energy. Name the mains with --column."
            )
        if len(others) > limits.MAX_APPLIANCES + (not mains):
            raise DataError(
                f"It has {len(mains + others):,} columns of readings; the limit is {limits.MAX_APPLIANCES} "
                "appliances. Leave some out."
            )
        return mains, others


@dataclass(frozen=True)
class _Reader:
    """Gives each flow its numbers, its times in UTC and its unit."""

    table: Table
    roles: Roles
    maker: Maker
    options: ReadOptions
    rows: Rows

    def channels(
        self, flows: list[_Flow], remarks: Remarks, whole_home: bool
    ) -> tuple[list[Channel], tzinfo]:
        """A flow that is read only in case it is export may fail without a word."""
        found = []
        for _, group in groupby(flows, lambda flow: (id(flow.sensor), flow.is_mains or whole_home)):
            alike = list(group)
            needed = alike[0].is_mains or whole_home
            with nullcontext() if needed else suppress(DataError):
                found.append(self._unplaced(alike, remarks if needed else Remarks()))
        (first, *_), sensor = found[0]
        zones = find_zones(self.table, self.roles, self.rows, sensor.rows, first.values, self.options)
        if zones.note:
            remarks.note(zones.note)
        at_end = self._stamped_at_end(zones.home)
        channels = []
        for group_channels, sensor in found:
            idle = ~np.logical_or.reduce([np.abs(channel.values) > 0 for channel in group_channels])
            times = zones.utc(self.rows, sensor.rows, idle, at_end, remarks)
            placed = slice(None) if (times != MISSING).all() else times != MISSING
            for channel in group_channels:
                channels.append(
                    replace(
                        channel, times=times[placed], values=channel.values[placed], stamped_at_end=at_end
                    )
                )
        return channels, zones.home

    def _unplaced(self, flows: list[_Flow], remarks: Remarks) -> tuple[list[Channel], Sensor]:
        """The channels of flows that share their rows, as yet without times."""
        sensor, cells = flows[0].sensor, {}
        for flow in flows:
            column = self.rows.cells[self.roles.names.index(flow.column)]
            cells[flow.name] = column if len(sensor.rows) == len(column) else _at_rows(column, sensor.rows)
        numbers = read_numbers(cells, sensor.rows, self.table, self.options, remarks)
        cumulative = self.maker.cumulative if self.options.cumulative is None else self.options.cumulative
        channels = []
        for flow in flows:
            values, in_cells = numbers[flow.name]
            unit, unit_from = self._unit(flow, in_cells, remarks)
            channel = Channel(
                name=flow.name, times=sensor.rows, values=values, unit=unit, unit_from=unit_from,
                on_change=self._on_change, cumulative=cumulative, sign=int(flow.is_mains),
            )  # fmt: skip
            channels.append(channel)
        return channels, sensor

    @property
    def _on_change(self) -> bool:
        return self.maker.on_change if self.options.on_change is None else self.options.on_change

    def _stamped_at_end(self, home: tzinfo) -> bool:
        if said := self.options.stamps or self.roles.stamps or self.maker.stamps:
            return said == "end"
        return not self._on_change and marks_ends(self.rows, home)

    def _unit(self, flow: _Flow, in_cells: str | None, remarks: Remarks) -> tuple[str | None, str]:
        """A flow's unit, and where it was found."""
        name = flow.name
        beside = {units.unit_named(word) or word for word in unit_labels(self.rows, self.roles, flow.sensor)}
        if len(beside) > 1:
            raise DataError(f"The rows of {quoted(name)} mix {listed(sorted(beside))}. Use one unit.")
        titled = [units.unit_named("".join(match)) for match in _TITLE_UNIT.findall(self.table.title)]
        sources = {
            "cells": in_cells or min(beside, default=None),
            "header": units.unit_within(name) or units.unit_within(flow.column),
            "format": self.maker.unit_of(name),
            "title": next(
                (u for u in titled if u and not (units.is_energy(u) and units.speaks_of_power(name))), None
            ),
        }
        source, unit = next(((source, unit) for source, unit in sources.items() if unit), ("", None))
        if given := self.options.unit:
            if unit and unit != given:
                remarks.note(
                    f"{quoted(name)} is read in {given}, as --unit says, though the file says {unit}."
                )
            return given, "--unit"
        if unit not in units.UNITS and (unit or _UNUSUAL_UNIT.search(name) or units.is_other_quantity(name)):
            raise DataError(
                f"{quoted(name)} does not seem to be in W, kW, Wh or kWh. If it is, say which with --unit."
            )
        return unit, source


def _at_rows(cells: pa.ChunkedArray, rows: np.ndarray) -> pa.ChunkedArray:
    mask = np.zeros(len(cells), bool)
    mask[rows] = True
    return cells.filter(pa.array(mask))
