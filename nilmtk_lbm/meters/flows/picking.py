"""Which of a table's columns, and which of a long table's sensors, are read."""

import re
from dataclasses import dataclass
from itertools import product

import numpy as np

from nilmtk_lbm import limits
from nilmtk_lbm.errors import DataError
from nilmtk_lbm.meters.cells import units
from nilmtk_lbm.meters.cells.numbers import parse_numbers
from nilmtk_lbm.meters.cells.units import plain
from nilmtk_lbm.meters.flows.labels import Sensor, asked_sensors, find_sensors, unit_labels
from nilmtk_lbm.meters.flows.mains import (
    choose_mains,
    exports_left_out,
    holding_power,
    named_mains,
    possible_partners,
)
from nilmtk_lbm.meters.flows.makers import Maker
from nilmtk_lbm.meters.flows.names import find_names
from nilmtk_lbm.meters.messages import Remarks, listed
from nilmtk_lbm.meters.options import ReadOptions
from nilmtk_lbm.meters.tables.table import Table
from nilmtk_lbm.meters.times.columns import Roles
from nilmtk_lbm.meters.times.rows import Rows, read_rows


@dataclass(frozen=True)
class Flow:
    """One column, at all of a wide table's rows or at one sensor's in a long table."""

    name: str
    column: str
    sensor: Sensor
    is_mains: bool


@dataclass(frozen=True)
class Picker:
    """Chooses columns by the table's first rows, reads them, and then chooses among any sensors."""

    table: Table
    roles: Roles
    maker: Maker
    options: ReadOptions
    remarks: Remarks
    whole_home: bool

    def pick(self) -> tuple[Rows, list[Flow]]:
        names = self.roles.names
        glimpses = {names[i]: parse_numbers(self.table.sample[i]).values for i in self.roles.values}
        asked, labels = self._asked(list(glimpses))
        generic = self._generic_column(list(glimpses))
        mains, others = (asked or generic, []) if generic else self._choose(glimpses, asked)
        indices = [names.index(name) for name in mains + others]
        rows = read_rows(self.table, self.roles, indices, self.options.date_order, self.remarks)
        sensors = find_sensors(rows, self.roles, self.maker.labels)
        if len(sensors) > 1 or (sensors and (generic or any(map(units.unit_within, sensors)))):
            if self.whole_home:
                mains, others = mains or choose_mains(glimpses, self.remarks), []
            return rows, self._of_sensors(rows, sensors, mains, others, labels)
        find_names(labels, [*sensors, *glimpses])  # refuses any that names nothing
        if generic and self.whole_home and not asked:
            mains, others = [], mains
        whole = Sensor((), rows.timed)
        return rows, [Flow(name, name, whole, name in mains) for name in glimpses if name in mains + others]

    def _generic_column(self, columns: list[str]) -> list[str]:
        """A long table's column of readings, if its name leaves it to the labels to say what they are."""
        labelled = any(map(self.roles.names_sensors, self.roles.labels))
        if labelled or (self.roles.labels and len(columns) == 1):
            return [name for name in columns if plain(name) in ("state", "value")][:1]
        return []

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
                for part in text.split(" + "):  # messages name a flow by its sensor and its column
                    column = next((name for name in columns if part.endswith(f" {name}")), "")
                    found += [column] * bool(column)
                    rest.append(part.removesuffix(column).strip())
        return list(dict.fromkeys(found)), list(dict.fromkeys(rest))

    def _of_sensors(
        self, rows: Rows, sensors: dict[str, Sensor], columns: list[str], spare: list[str], wanted: list[str]
    ) -> list[Flow]:
        values = parse_numbers(rows.cells[self.roles.names.index(columns[0])]).values
        sensors, asked = asked_sensors(sensors, wanted, narrow=not self.whole_home)
        glimpses = {
            name: values[sensor.rows]
            for name, sensor in sensors.items()
            if name in asked
            or (not np.isnan(values[sensor.rows]).all() and self._may_be_electric(rows, sensor))
        }
        mains, others = self._choose(glimpses, asked)
        flows = []
        for name, column in product(mains + others, columns + spare):
            whole_name = f"{name} {column}" if len(columns + spare) > 1 else name
            flows.append(Flow(whole_name, column, sensors[name], name in mains and column in columns))
        return flows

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
