"""What each column of a table is for: the time, the readings, the sensor's name, the unit."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from nilmtk_lbm.errors import DataError, suggest
from nilmtk_lbm.io.meters import units
from nilmtk_lbm.io.meters.numbers import parse_numbers
from nilmtk_lbm.io.meters.stamps import DAY, MISSING, NO_OFFSET, numeric_form, parse_stamps
from nilmtk_lbm.io.meters.table import Table, is_text, listed, quoted
from nilmtk_lbm.io.meters.units import plain

_TIME = re.compile(
    r"time|date|datum|zeit|fecha|heure|tijd|unix|epoch|utc|last (?:changed|updated)|\b(?:ts|t)\b"
)
_END = re.compile(r"\b(?:end|ending|ende|to|until|stop|bis|fin)\b")
_SENSOR = re.compile(
    r"(?:entity|sensor|meter|device|channel|feed|statistic|home|house|household|site|circuit|appliance|phase)"
    r"(?: ?(?:id|name|number|no))?|field|mpan|id"
)
_MAINS = re.compile(
    r"mains|aggregate|whole (?:house|home)|(?:house|home|site|main|total|grid|use)(?: (?:power|load))?"
)
_PHASE = re.compile(r"\b(?:l|phase ?|ph ?)([123abc])\b")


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
    sensor: int | None  # in a long table, whose reading each row is
    unit: int | None


def find_roles(table: Table, time_column: str | None) -> Roles:
    names = _distinct_names(table)
    times = [found for index in range(len(names)) if (found := _as_time(table, index, time_column, names))]
    if any(found.form == "text" for found in times):  # then a large number is a time only if it is named so
        times = [t for t in times if t.form in ("text", "clock") or _TIME.search(plain(names[t.index]))
                 or names[t.index] == time_column or (not table.has_header and t.varies and t.index < 2)]  # fmt: skip
    time, clock = _best_time(times, names, time_column)
    taken = {found.index for found in times if found.varies or found in (time, clock) or found.form == "text"}
    others = [index for index in range(len(names)) if index not in taken]
    unit = next((index for index in others if _holds_units(table.sample[index], names[index])), None)
    sensor = _sensor_column(table, [index for index in others if index != unit], names, time, clock)
    values = [
        i
        for i in others
        if i not in (unit, sensor) and (names[i].lower() == "state" or _may_be_numeric(table, i))
    ]
    return Roles(names, time, clock, values, sensor, unit)


def _distinct_names(table: Table) -> list[str]:
    names: list[str] = []
    for index, name in enumerate(table.names):
        name = "".join(character for character in name if character.isprintable()).strip()[:200]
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
    return int(pa.compute.match_substring_regex(cells, r"\d").true_count)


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
            f"No column holds dates and times; there are {listed(names)}. Times must be like 2024-01-31 18:00:00, "
            "31/01/2024 18:00 or Unix time; --time-column names their column."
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
    when = list(
        zip(
            *(table.sample[t.index].cast(pa.string()).to_pylist() for t in (time, clock or time)), strict=True
        )
    )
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
            if is_named and any(labels) and (not _may_be_numeric(table, index) or len(set(labels)) <= 3):
                named.append(index)
    readings = [index for index in others if index not in named and _may_be_numeric(table, index)]
    return named[0] if named and (readings or "state" in map(plain, names)) else None


def find_name(wanted: str, names: Sequence[str], flag: str = "--column") -> str:
    """The name that a user means: letter case, a unit and Home Assistant's ``sensor.`` may be left out."""
    keys = (
        str,
        plain,
        lambda name: plain(units.without_unit(name)),
        lambda name: plain(name.split(".", 1)[-1]),
    )
    for key in keys:
        if (
            len(found := [name for name in names if key(name) == (wanted if key is str else plain(wanted))])
            == 1
        ):
            return found[0]
    if f"column {wanted.strip()}" in names:
        return f"column {wanted.strip()}"
    raise DataError(
        f"{flag} {quoted(wanted)} matches nothing that can be used. {suggest(wanted, names[:50])}"
    )


def find_names(wanted: Sequence[str], names: Sequence[str]) -> list[str]:
    """As `find_name`, for several. One text may join them with ``+`` or commas."""
    found = []
    for text in wanted:
        try:
            found.append(find_name(text, names))
        except DataError:
            if not re.search(r"[+,]", text):
                raise
            found += [find_name(part.strip(), names) for part in text.split("+" if "+" in text else ",")]
    return list(dict.fromkeys(found))


def named_mains(names: Sequence[str]) -> list[str]:
    """The column that is named as the whole home's, if there is one."""
    bare = {name: plain(units.without_unit(name)).removeprefix("sensor.") for name in names}
    found = [name for name in names if bare[name] == "mains"] or [
        n for n in names if _MAINS.fullmatch(bare[n])
    ]
    if len(found) > 1:
        found = [name for name in found if not units.speaks_of_energy(name)]
    return found if len(found) == 1 else []


def choose_mains(names: Sequence[str], notes: list[str]) -> list[str]:
    """The column of the whole home's use, or its phases, from names alone."""
    left = [name for name in names if not (units.is_other_quantity(name) or units.is_bookkeeping(name))]
    if not left:
        found = f"It has numbers in {listed(names)}, but none" if names else "No column beside the time"
        raise DataError(f"{found} looks like power or energy. If one is, name it with --column and --unit.")
    mains = named_mains(left)
    if mains and (
        plain(units.without_unit(mains[0])) != "total" or not any(map(units.speaks_of_power, left))
    ):
        return mains
    for unwanted in (units.is_not_consumption, _is_apparent):
        left = [name for name in left if not unwanted(name)] or left
    if all(units.speaks_of_power(name) or units.speaks_of_energy(name) for name in left):
        left = [name for name in left if units.speaks_of_power(name)] or left
    phases = [name for name in left if _PHASE.search(plain(name))]
    if (
        len(phases) > 1
        and len(left) - len(phases) == 1
        and re.search(r"total|sum|gesamt", plain(" ".join(left)))
    ):
        left = [name for name in left if name not in phases]
    elif len(phases) == len(left) > 1 and len({_PHASE.sub("", plain(name)) for name in left}) == 1:
        notes.append("The phases are summed; --column picks one.")
        return left
    if len(left) > 1:
        raise DataError(
            f"Several readings could be the mains: {listed(left)}. Choose one with --column, "
            "or give --column once for each phase to sum them."
        )
    if len(names) > 1:
        notes.append(
            f"Of {listed(names, 6)}, {quoted(left[0])} is taken as the mains; --column picks another."
        )
    return left


def _is_apparent(name: str) -> bool:
    return units.unit_within(name) in ("VA", "kVA") or bool(re.search(r"apparent|aprt|schein", plain(name)))
