"""What each column of a table is for: the time, the readings, the sensor's name, the unit."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nilmtk_lbm.errors import DataError
from nilmtk_lbm.meters.cells import units
from nilmtk_lbm.meters.cells.dates import NO_OFFSET, numeric_form, parse_stamps
from nilmtk_lbm.meters.cells.numbers import parse_numbers
from nilmtk_lbm.meters.cells.shapes import is_text
from nilmtk_lbm.meters.cells.units import plain
from nilmtk_lbm.meters.channel import DAY, MISSING
from nilmtk_lbm.meters.flows.names import find_name
from nilmtk_lbm.meters.messages import listed, printable
from nilmtk_lbm.meters.tables.table import Table

_TIME = re.compile(
    r"time|date|datum|zeit|fecha|heure|tijd|unix|epoch|utc|last (?:changed|updated)|\b(?:ts|t)\b"
)
_END = re.compile(r"\b(?:end|ending|ende|to|until|stop|bis|fin)\b")
_SENSOR = re.compile(
    r"(?:entity|sensor|meter|device|channel|feed|statistic|home|house|household|site|circuit|appliance|phase)"
    r"(?: ?(?:id|name|number|no))?|field|mpan|id"
)


@dataclass(frozen=True)
class TimeColumn:
    index: int
    form: str  # see parse_stamps
    has_clock: bool
    has_offset: bool
    varies: bool


@dataclass(frozen=True)
class Roles:
    names: list[str]
    time: TimeColumn
    clock: TimeColumn | None  # the time of day, where `time` is the date alone
    values: list[int]
    blank: list[str]  # of those, the names of the ones with no number in the first rows
    sensor: int | None  # in a long table, whose reading each row is
    unit: int | None


def find_roles(table: Table, time_column: str | None) -> Roles:
    names = _distinct_names(table)
    times = [found for index in range(len(names)) if (found := _as_time(table, index, time_column, names))]
    if any(found.form == "text" for found in times):
        times = [
            found for found in times if _counts_beside_text(found, names[found.index], time_column, table)
        ]
    time, clock = _best_time(times, names, time_column)
    taken = {found.index for found in times if found.varies or found in (time, clock) or found.form == "text"}
    others = [index for index in range(len(names)) if index not in taken]
    unit = next((index for index in others if _holds_units(table.sample[index], names[index])), None)
    sensor = _sensor_column(table, [index for index in others if index != unit], names, time, clock)
    others = [index for index in others if index not in (unit, sensor)]
    values = [index for index in others if plain(names[index]) == "state" or _may_be_numeric(table, index)]
    blank = [names[index] for index in values if np.isnan(parse_numbers(table.sample[index]).values).all()]
    if not values:
        raise DataError(f"It has times but no column of numbers; there are {listed(names)}. Export it again.")
    return Roles(names, time, clock, values, blank, sensor, unit)


def _counts_beside_text(found: TimeColumn, name: str, wanted: str | None, table: Table) -> bool:
    """Beside written dates, a large number is a time only if its name or its place says so."""
    if found.form in ("text", "clock") or _TIME.search(plain(name)) or name == wanted:
        return True
    return not table.has_header and found.varies and found.index < 2 < len(table.names)


def _distinct_names(table: Table) -> list[str]:
    names: list[str] = []
    for index, name in enumerate(table.names):
        name = printable(name)
        if not name and table.has_header and _counts_rows(table.sample[index]):
            name = "row"
        name = name or f"column {index + 1}"
        names.append(f"{name} (column {index + 1})" if name in names else name)
    return names


def _counts_rows(cells: pa.Array) -> bool:
    values = parse_numbers(cells).values
    return len(values) > 1 and bool(np.mean(np.diff(values) == 1) > 0.5)


def _as_time(table: Table, index: int, wanted: str | None, names: list[str]) -> TimeColumn | None:
    cells = table.sample[index]
    numbers = parse_numbers(cells).values
    numbers = numbers[~np.isnan(numbers)]
    forms = ["text", "clock"]
    if len(numbers) > len(cells) / 4:
        form = numeric_form(float(np.median(numbers)))
        named = bool(_TIME.search(plain(names[index]))) or plain(names[index]) == plain(wanted or "")
        forms = [form] if form and (named or form not in ("spreadsheet days", "compact date")) else []
    for form in forms:
        stamps = parse_stamps(cells, form)
        known = stamps.wall != MISSING
        if known.any() and known.sum() >= _filled(cells) / 3:
            wall = stamps.wall[known]
            varies = len(np.unique(wall)) + len(np.unique(stamps.open_date[known])) > 2
            return TimeColumn(
                index, form, bool((wall % DAY).any()), bool((stamps.offset[known] != NO_OFFSET).any()), varies
            )
    return None


def _filled(cells: pa.Array) -> int:
    if not is_text(cells):
        return len(cells) - cells.null_count
    return int(pc.match_substring_regex(cells, r"\d").true_count)


def _may_be_numeric(table: Table, index: int) -> bool:
    """A column that is empty so far may have readings further down."""
    cells = table.sample[index]
    numbers = np.count_nonzero(~np.isnan(parse_numbers(cells).values))
    if numbers:
        return bool(numbers >= _filled(cells) / 3)
    words = {str(cell).strip().lower() for cell in cells.unique().to_pylist()}
    blank = words <= {"", "none", "nan", "null", "na", "n/a", "-", "unavailable", "unknown"}
    return blank and bool(table.names[index] or not table.has_header and len(table.names) == 2)


def _best_time(
    times: list[TimeColumn], names: list[str], wanted: str | None
) -> tuple[TimeColumn, TimeColumn | None]:
    clocks = [found for found in times if found.form == "clock" and found.varies]
    dates = [found for found in times if found.form != "clock"]
    if wanted is not None:
        index = names.index(find_name(wanted, names, "--time-column"))
        clocks = [found for found in clocks if found.index == index] or clocks
        dates = dates if clocks and clocks[0].index == index else [d for d in dates if d.index == index]
    if not dates:
        raise DataError(
            f"No column holds dates and times; there are {listed(names)}. Times must be like "
            "2024-01-31 18:00:00, 31/01/2024 18:00 or Unix time; --time-column names their column."
        )

    def merit(found: TimeColumn) -> tuple[bool, ...]:
        is_start = not is_end(names[found.index])
        has_times = found.has_clock and found.varies
        return has_times, is_start, found.has_offset, found.form == "text", found.varies

    time = max(dates, key=merit)
    return time, max(clocks, key=merit) if clocks and not time.has_clock else None


def is_end(name: str) -> bool:
    """Whether a time column's name says that it marks the end of each interval."""
    return bool(_END.search(plain(name)))


def _holds_units(cells: pa.Array, name: str) -> bool:
    if not is_text(cells):
        return False
    words = [word for word in cells.unique().to_pylist()[:20] if word and word.strip()]
    named = [word for word in words if units.unit_named(word)]
    return bool(named) and (len(named) >= len(words) - 1 or bool(re.search(r"unit|einheit|uom", plain(name))))


def _sensor_column(
    table: Table, others: list[int], names: list[str], time: TimeColumn, clock: TimeColumn | None
) -> int | None:
    """A column that tells apart rows of the same time, or else one that is named as the sensor."""
    parts = (table.sample[column.index].cast(pa.string()).to_pylist() for column in (time, clock or time))
    when = list(zip(*parts, strict=True))
    named = []
    for index in others:
        cells = table.sample[index]
        is_named = bool(_SENSOR.fullmatch(plain(names[index])))
        if (is_named or not _may_be_numeric(table, index)) and not pa.types.is_timestamp(cells.type):
            labels = cells.to_pylist()
            if len(set(labels)) > min(len(labels) / 2, 300) and plain(names[index]) != "entity id":
                continue
            if len(set(zip(when, labels, strict=True))) > 1.4 * len(set(when)):
                return index
            if (
                is_named
                and any(labels)
                and (not _may_be_numeric(table, index) or _is_identifier(names[index], labels))
            ):
                named.append(index)
    readings = [index for index in others if index not in named and _may_be_numeric(table, index)]
    return named[0] if named and (readings or "state" in map(plain, names)) else None


def _is_identifier(name: str, labels: list[object]) -> bool:
    """Whether a column of numbers tells meters apart. One named ``house`` may as well hold its power."""
    return len(set(labels)) <= 3 and (units.is_bookkeeping(name) or plain(name) in ("channel", "phase"))
