"""From a table's cells to a channel for each flow that is wanted."""

import re
from contextlib import nullcontext, suppress
from dataclasses import dataclass, replace
from datetime import tzinfo
from itertools import groupby

import numpy as np
import pyarrow as pa

from nilmtk_lbm.errors import DataError
from nilmtk_lbm.meters.cells import units
from nilmtk_lbm.meters.channel import MISSING, Channel, Readings
from nilmtk_lbm.meters.flows.directions import with_directions
from nilmtk_lbm.meters.flows.labels import Sensor, unit_labels
from nilmtk_lbm.meters.flows.makers import Maker, find_maker, with_known_names
from nilmtk_lbm.meters.flows.names import find_names
from nilmtk_lbm.meters.flows.picking import Flow, Picker
from nilmtk_lbm.meters.flows.values import read_numbers
from nilmtk_lbm.meters.messages import Remarks, listed, quoted
from nilmtk_lbm.meters.options import ReadOptions
from nilmtk_lbm.meters.tables.table import Table
from nilmtk_lbm.meters.times.columns import Roles, find_roles
from nilmtk_lbm.meters.times.rows import Rows
from nilmtk_lbm.meters.times.zones import find_zones, marks_ends

_TITLE_UNIT = re.compile(
    r"(?:\bunits?|einheit|\bin)\W{1,4}(\w+)|^[^\d\n]*[(\[](\w+)[)\]]\W*$|[;,\t](k?wh?)(?=[;,\t]|$)",
    re.I | re.M,
)
_UNUSUAL_UNIT = re.compile(r"(?<![A-Za-z])(mWh?|MW|GWh?|[kM]J|k?VAh|dW|Ws|Wmin)(?![A-Za-z])")


def table_readings(table: Table, options: ReadOptions, remarks: Remarks, *, whole_home: bool) -> Readings:
    """The flows of a table's mains; with `whole_home`, every other column of power or energy too."""
    if len(table.sample) == 0 or len(table.sample[0]) == 0:
        raise DataError("It has no rows. Export it again.")
    table = with_known_names(table, remarks)
    roles = find_roles(table, options.time_column)
    maker = find_maker(roles.names)
    rows, flows = Picker(table, roles, maker, options, remarks, whole_home).pick()
    flows.sort(key=lambda flow: not (flow.is_mains or whole_home))
    channels, zone = _Reader(table, roles, maker, options, rows).channels(flows, remarks, whole_home)
    with suppress(DataError):  # --column may have named a label, and no channel
        signs = find_names(options.column, [channel.name for channel in channels])
        channels = [replace(channel, sign=signs.get(channel.name, channel.sign)) for channel in channels]
    submeters = [channel for channel in channels if whole_home and not channel.sign]
    supply = [channel for channel in channels if channel.sign or not whole_home]
    return Readings(with_directions(supply, remarks, by_user=bool(options.column)) + submeters, zone)


@dataclass(frozen=True)
class _Reader:
    """Gives each flow its numbers, its times in UTC and its unit."""

    table: Table
    roles: Roles
    maker: Maker
    options: ReadOptions
    rows: Rows

    def channels(self, flows: list[Flow], remarks: Remarks, whole_home: bool) -> tuple[list[Channel], tzinfo]:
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

    def _unplaced(self, flows: list[Flow], remarks: Remarks) -> tuple[list[Channel], Sensor]:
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

    def _unit(self, flow: Flow, in_cells: str | None, remarks: Remarks) -> tuple[str | None, str]:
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
