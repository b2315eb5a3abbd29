"""What is known of particular makers' exports, beyond what their headers say."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from nilmtk_lbm.meters.cells.numbers import parse_numbers
from nilmtk_lbm.meters.cells.units import plain
from nilmtk_lbm.meters.messages import Remarks
from nilmtk_lbm.meters.tables.table import Table

_REFIT_YEARS = (1.377e9, 1.44e9)  # Unix time


@dataclass(frozen=True, kw_only=True)
class Maker:
    header: tuple[str, ...] = ()  # patterns that must each match a column's plain name
    labels: tuple[str, ...] = ()  # the columns that name each row's sensor
    mains: str = ""  # a pattern for the names of the flows of the mains
    units: dict[str, str] = field(default_factory=dict)  # by a pattern in the name
    cumulative: bool | None = None
    on_change: bool = False
    stamps: str | None = None

    def unit_of(self, name: str) -> str | None:
        return next((unit for pattern, unit in self.units.items() if re.search(pattern, plain(name))), None)


_MAKERS = {
    "Home Assistant history": Maker(header=("state", "last (changed|updated)( ts)?"), on_change=True),
    "Home Assistant energy": Maker(
        header=("entity id", "type", "unit", "time", "value"),
        labels=("entity_id", "type"),
        mains=r"\bgrid_(consumption|return)\W*$",
        cumulative=False,
        stamps="start",
    ),
    "Shelly Pro": Maker(header=("([abc] )?total act energy",), units={"energy$": "Wh"}, cumulative=False),
    "Shelly EM": Maker(header=("active energy wh.*", "date/time utc"), cumulative=False, stamps="start"),
    "Enedis": Maker(header=("horodate", "valeur"), stamps="end"),
    "DSMR-reader": Maker(header=("electricity delivered 1",), units={"currently": "kW", r"ed \d$": "kWh"}),
    "REFIT": Maker(header=("aggregate", "appliance1"), units={r"^aggregate$|^appliance\d$": "W"}),
}


def find_maker(names: list[str]) -> Maker:
    words = [plain(name) for name in names]
    for maker in _MAKERS.values():
        if all(any(re.fullmatch(pattern, word) for word in words) for pattern in maker.header):
            return maker
    return Maker()


def with_known_names(table: Table, remarks: Remarks) -> Table:
    """Name the columns of the data sets that are published without a header."""
    if table.has_header or len(table.names) not in (4, 11):
        return table
    columns = [parse_numbers(cells).values for cells in table.sample]
    medians = [np.nan if np.isnan(values).all() else np.nanmedian(values) for values in columns]
    if len(columns) == 4:
        time, active, apparent, volts = medians
        if table.separator == " " and time > 1e9 and active <= apparent and 200 < volts < 260:
            remarks.note("Read as UK-DALE's mains.dat: time, active power, apparent power and voltage.")
            return replace(table, names=["timestamp", "active power (W)", "apparent power (VA)", "voltage"])
    elif (
        _REFIT_YEARS[0] < medians[0] < _REFIT_YEARS[1]
        and np.mean(columns[1] < np.fmax.reduce(columns[2:])) < 0.3
    ):
        remarks.note("Read as a raw REFIT file: time, the whole house, and nine plugs.")
        return replace(table, names=["Unix", "Aggregate", *(f"Appliance{plug}" for plug in range(1, 10))])
    return table
