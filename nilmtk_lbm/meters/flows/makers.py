"""What is known of particular makers' exports, beyond what their headers say."""

import re
from dataclasses import dataclass, field, replace

import numpy as np

from nilmtk_lbm.errors import DataError
from nilmtk_lbm.meters.cells.numbers import parse_numbers
from nilmtk_lbm.meters.cells.units import plain
from nilmtk_lbm.meters.tables.table import Table

_REFIT_YEARS = (1.377e9, 1.44e9)  # Unix time


@dataclass(frozen=True)
class Maker:
    mains: list[str] = field(default_factory=list)
    exported: list[str] = field(default_factory=list)
    units: dict[str, str] = field(default_factory=dict)
    cumulative: bool | None = None
    on_change: bool = False


def with_known_names(table: Table, notes: list[str]) -> Table:
    """Name the columns of the data sets that are published without a header."""
    if table.has_header or len(table.names) not in (4, 11):
        return table
    columns = [parse_numbers(cells).values for cells in table.sample]
    medians = [np.nan if np.isnan(values).all() else np.nanmedian(values) for values in columns]
    if len(columns) == 4:
        time, active, apparent, volts = medians
        if table.separator == " " and time > 1e9 and active <= apparent and 200 < volts < 260:
            notes.append("Read as UK-DALE's mains.dat: time, active power, apparent power and voltage.")
            return replace(table, names=["timestamp", "active power (W)", "apparent power (VA)", "voltage"])
    elif (
        _REFIT_YEARS[0] < medians[0] < _REFIT_YEARS[1]
        and np.mean(columns[1] < np.fmax.reduce(columns[2:])) < 0.3
    ):
        notes.append("Read as a raw REFIT file: time, the whole house, and nine plugs.")
        return replace(table, names=["Unix", "Aggregate", *(f"Appliance{plug}" for plug in range(1, 10))])
    return table


def find_maker(names: list[str]) -> Maker:
    if sum(bool(re.match(r"\d\d?:\d\d", name)) for name in names) >= 24:
        raise DataError(
            "It has a row for each day and a column for each time of day, as half-hourly exports do. "
            "Give a file with one reading on each row, every few minutes or faster."
        )
    words = {plain(name): name for name in names}

    def matching(pattern: str) -> list[str]:
        return [name for word, name in words.items() if re.fullmatch(pattern, word)]

    if "state" in words and matching("last (changed|updated)( ts)?"):  # Home Assistant
        return Maker(on_change=True)
    if used := matching("([abc] )?total act energy"):  # Shelly Pro EM and Pro 3EM
        returned = matching("([abc] )?total act ret energy")
        return Maker(used, returned, dict.fromkeys(matching(".*act (ret )?energy"), "Wh"), cumulative=False)
    if (used := matching(r"active energy wh.*")) and "date/time utc" in words:  # Shelly EM and 3EM
        return Maker(used[:1] if len(used) == 1 else [], matching(r"returned energy wh.*"), cumulative=False)
    if "aggregate" in words and "appliance1" in words:  # REFIT
        return Maker(units=dict.fromkeys(matching(r"aggregate|appliance\d"), "W"))
    return Maker()
