"""What each column of a table is for: the time, the readings, a label, the unit."""

import re
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nilmtk_lbm.meters.cells import units
from nilmtk_lbm.meters.cells.dates import NO_OFFSET, interval_of_count, numeric_form, parse_stamps
from nilmtk_lbm.meters.cells.numbers import parse_numbers
from nilmtk_lbm.meters.cells.shapes import is_text
from nilmtk_lbm.meters.cells.units import plain
from nilmtk_lbm.meters.channel import DAY, MISSING
from nilmtk_lbm.meters.flows.names import find_name
from nilmtk_lbm.meters.messages import NoReadingsError, listed, printable, quoted
from nilmtk_lbm.meters.tables.table import Table

_TIME = re.compile(
    r"time|date|datum|zeit|fecha|heure|tijd|\bdat[ao]\b|\bday\b"
    r"|unix|epoch|utc|last (?:changed|updated)|\b(?:ts|t)\b"
)


_START = re.compile(r"\b(?:start|begin|debut|inici|inizio|alku)|\b(?:from|von|van|fra|fran|desde|od)\b")
_END = re.compile(
    r"\b(?:end(?:ing|e|s|time|date|zeit)?|to|until|stop|bis|fin[e]?|fim|tot|till?|hasta|do|he)\b"
    r"|\b(?:eind|slut|loppu|koniec)"
)
_REVISION = re.compile(
    r"revis|modif|creat|(?<!last )updat|export|download|insert|receiv|publi|version|process|valid|bill"
    r"|geandert|erstellt|mise a jour"
)
_COUNT = re.compile(r"\b(?:hour|hr|he|hora|heure|ora|stunde|uur|godzina|period[oe]?|interval|slot)\b")
_SENSOR = re.compile(
    r"(?:entity|sensor|meter|device|channel|feed|statistic|home|house|household|site|circuit|appliance|phase)"
    r"(?: ?(?:id|name|number|no))?|field|mpan|id"
)
_MOST_LABEL_COLUMNS = 8


@dataclass(frozen=True)
class TimeColumn:
    index: int
    form: str  # see parse_stamps
    has_clock: bool
    has_offset: bool
    varies: bool
    interval: int = 0  # in a column that numbers the day's intervals, the length of each
    counts_from_one: bool = False


_Timing = tuple[TimeColumn, TimeColumn | None]  # a column of times, or one of dates and one of clocks


@dataclass(frozen=True)
class Roles:
    names: list[str]
    time: TimeColumn
    clock: TimeColumn | None  # the time of day, where `time` is the date alone
    values: list[int]
    labels: list[int]  # columns that may say whose reading each row is
    unit: int | None

    @property
    def stamps(self) -> str | None:
        """Which end of its interval each time marks, if the column's name or its numbering tells."""
        if self.clock and self.clock.interval:
            return "end" if self.clock.counts_from_one else "start"
        return _end_named(self.names[(self.clock or self.time).index])

    def names_sensors(self, index: int) -> bool:
        return bool(_SENSOR.fullmatch(plain(self.names[index])))


def find_roles(table: Table, time_column: str | None) -> Roles:
    names = _distinct_names(table)
    wanted = None if time_column is None else find_name(time_column, names, "--time-column")
    times = [found for index in range(len(names)) if (found := _as_time(table, index, wanted, names))]
    if any(found.form == "text" for found in times):
        times = [found for found in times if _counts_beside_text(found, names[found.index], wanted, table)]
    time, clock = _best_time(table, times, names, wanted)
    taken = {
        found.index
        for found in times
        if found in (time, clock) or found.form == "text" or (found.varies and not found.interval)
    }
    others = [index for index in range(len(names)) if index not in taken]
    unit = next((index for index in others if _holds_units(table.sample[index], names[index])), None)
    others = [index for index in others if index != unit]
    numeric = [index for index in others if plain(names[index]) == "state" or _may_be_numeric(table, index)]
    meter_numbers = [index for index in numeric if _is_identifier(names[index], table.sample[index])]
    values = [index for index in numeric if index not in meter_numbers] or meter_numbers
    if not values:
        raise NoReadingsError(
            f"It has times but no column of numbers; there are {listed(names)}. Export it again."
        )
    labels = [
        index for index in others if index not in values and _holds_labels(table.sample[index], names[index])
    ]
    labels.sort(key=lambda index: (not _SENSOR.fullmatch(plain(names[index])), index in numeric))
    return Roles(names, time, clock, values, labels[:_MOST_LABEL_COLUMNS], unit)


def _counts_beside_text(found: TimeColumn, name: str, wanted: str | None, table: Table) -> bool:
    """Beside written dates, a large number is a time only if its name or its place says so."""
    if found.form in ("text", "clock", "count") or _TIME.search(plain(name)) or name == wanted:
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
        if _COUNT.search(plain(names[index])) and (found := _as_count(index, numbers, names[index])):
            return found
        form = numeric_form(float(np.median(numbers)))
        named = bool(_TIME.search(plain(names[index]))) or names[index] == wanted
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


def _as_count(index: int, numbers: np.ndarray, name: str) -> TimeColumn | None:
    """A column that numbers the hours of each day, or its half hours and so on, from 0 or from 1."""
    numbers = np.unique(numbers)
    numbers = numbers[np.isin(numbers + 1, numbers) | np.isin(numbers - 1, numbers)]  # not a line of totals
    if len(numbers) < 12:
        return None
    first = int(numbers.min() > 0)
    if (numbers % 1).any() or numbers.min() < 0 or units.unit_within(name):
        return None
    interval = interval_of_count(int(numbers.max()) + 1 - first)
    return TimeColumn(index, "count", True, False, True, interval, bool(first)) if interval else None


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
    blank = words <= {"", "none", "nan", "null", "na", "n/a", "-", "unavailable", "unknown", "no ct"}
    return blank and bool(table.names[index] or not table.has_header and len(table.names) == 2)


def _best_time(table: Table, times: list[TimeColumn], names: list[str], wanted: str | None) -> _Timing:
    """The column, or the pair of a date and a clock, that best tells the rows apart."""
    clocks = [found for found in times if found.form in ("clock", "count") and found.varies][:8]
    dates = [found for found in times if found.form not in ("clock", "count")][:30]
    choices: list[_Timing] = [(date, clock) for date in dates for clock in clocks if not date.has_clock]
    choices += [(date, None) for date in dates if date.has_clock or not clocks]
    choices = [pair for pair in choices if wanted in (None, *(names[c.index] for c in pair if c))]
    if not choices:
        named = f"{quoted(wanted)} holds no" if wanted else f"None of {listed(names)} holds"
        raise NoReadingsError(
            f"{named} dates and times. They must be like 2024-01-31 18:00:00, 31/01/2024 18:00 or Unix time."
        )
    cells = {found.index: table.sample[found.index].cast(pa.string()).to_pylist() for found in dates + clocks}
    distinct = {pair: len(set(zip(*(cells[c.index] for c in pair if c), strict=True))) for pair in choices}
    measured = [pair for pair in choices if not _REVISION.search(plain(names[pair[0].index]))]
    timed = [pair for pair in choices if pair[1] or (pair[0].has_clock and pair[0].varies)]
    most = max(distinct[pair] for pair in [pair for pair in measured if pair in timed] or choices)

    def merit(pair: _Timing) -> tuple[int, ...]:
        date, starts = (
            pair[0],
            sum(_end_named(names[c.index]) != "end" for c in (pair[0], pair[1] or pair[0])),
        )
        fits = distinct[pair] > 0.7 * most, pair in measured, pair in timed
        return *fits, starts, date.has_offset, date.form == "text", date.varies

    return max(choices, key=merit)


def _end_named(name: str) -> str | None:
    """ "start" or "end", if a time column's name says which end of each interval it marks."""
    return "start" if _START.search(plain(name)) else "end" if _END.search(plain(name)) else None


def _is_identifier(name: str, cells: pa.Array) -> bool:
    """Whether a column of numbers tells meters apart. One named ``house`` may as well hold its power."""
    numbers = np.unique(parse_numbers(cells).values)
    numbers = numbers[~np.isnan(numbers)]
    if len(numbers) == 0 or (numbers % 1).any() or units.unit_within(name):
        return False
    if _SENSOR.fullmatch(plain(name)) and (units.is_bookkeeping(name) or plain(name) in ("channel", "phase")):
        return len(numbers) <= min(len(cells) / 2, 300)
    return (
        len(numbers) <= min(3, len(cells) / 4) and numbers.min() >= 1e7 and not units.speaks_of_energy(name)
    )


def _holds_labels(cells: pa.Array, name: str) -> bool:
    if pa.types.is_timestamp(cells.type):
        return False
    return len(cells.unique()) <= min(len(cells) / 2, 300) or plain(name) == "entity id"


def _holds_units(cells: pa.Array, name: str) -> bool:
    if not is_text(cells):
        return False
    words = [word for word in cells.unique().to_pylist()[:20] if word and word.strip()]
    named = [word for word in words if units.unit_named(word)]
    if words and plain(name) in ("unit", "units", "uom", "unit of measurement"):
        return True
    return bool(named) and (
        len(named) >= len(words) - 1
        or bool(re.search(r"unit|einheit|uom|eenheid|enhe[dt]|unidad", plain(name)))
    )
