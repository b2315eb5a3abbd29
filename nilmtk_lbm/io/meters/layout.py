"""Where the table is in a text: its separator, its title lines, its header and its first reading."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from nilmtk_lbm.errors import DataError
from nilmtk_lbm.io.meters.numbers import is_number
from nilmtk_lbm.io.meters.stamps import is_date, numeric_form
from nilmtk_lbm.io.meters.table import check_columns, quoted
from nilmtk_lbm.io.meters.units import unit_named

_SEPARATORS = ("\t", ";", "|", ",", " ")  # where two fit, the later is more often part of a cell
_LINES_SEARCHED = 300


class NoTableError(DataError):
    """A text holds no rows of times and readings."""


@dataclass(frozen=True)
class Layout:
    separator: str
    names: list[str]
    has_header: bool
    title: str
    start: int  # lines before the first reading


def split(line: str, separator: str) -> list[str]:
    """A line's cells. A space stands for any run of blanks."""
    if separator == " ":
        line = " ".join(line.split())
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:
            pass
    return line.split(separator)


def find_layout(lines: list[str]) -> Layout:
    """Find the table from a text's first lines."""
    filled = [(number, line) for number, line in enumerate(lines) if line.strip(' \t,;|"')][:_LINES_SEARCHED]
    for spreadsheet_days in (False, True):
        tried = {}
        for separator in _SEPARATORS:
            rows = [[cell.strip() for cell in split(line, separator)] for _, line in filled]
            places = [_time_place(row, spreadsheet_days) for row in rows]
            place, count = (Counter(p for p in places if p is not None).most_common(1) or [(None, 0)])[0]
            tried[separator] = count, rows, [place is not None and p == place for p in places]
            if count > 0.9 * len(filled):
                break
        if most := max(count for count, _, _ in tried.values()):
            separator = next(separator for separator in tried if tried[separator][0] > most / 2)
            return _layout(separator, filled, *tried[separator][1:])
    if not filled:
        raise NoTableError("The file is empty.")
    example = quoted(filled[min(1, len(filled) - 1)][1])
    raise NoTableError(
        f"No rows with a time and a reading were found; it has lines such as {example}. Each row needs a "
        "date and time (such as 2024-01-31 18:00:00, or Unix time) and a number."
    )


def _time_place(row: list[str], spreadsheet_days: bool) -> int | None:
    """The first cell of a row that could be its time."""
    if len(row) < 2 or row[0].startswith("#"):
        return None
    for place, cell in enumerate(row[:30]):
        if is_date(cell):
            return place
    for place, cell in enumerate(row[:30]):
        if re.fullmatch(r"\d[\d,. ']{3,30}([eE]\+?\d\d?)?", cell) and (form := _counts_time(cell)):
            if spreadsheet_days or form != "spreadsheet days":
                return place
    return None


def _counts_time(cell: str) -> str | None:
    digits = re.sub(r"[,. '](?=\d{3}\b)", "", cell) if len(re.findall(r"[,. ']", cell)) > 1 else cell
    try:
        return numeric_form(float(digits.replace(",", ".")))
    except ValueError:
        return None


def _layout(
    separator: str, filled: list[tuple[int, str]], rows: list[list[str]], timed: list[bool]
) -> Layout:
    width = Counter(len(row) for row, has in zip(rows, timed, strict=True) if has).most_common(1)[0][0]
    check_columns(width)
    first = _first_reading(rows, timed, width)
    above = [index for index in range(first) if _is_header(rows[index], rows[first], width, separator)]
    names, title_end = [""] * width, first
    if above:
        title_end = above[-1]
        names = _names(rows[title_end], rows[first], width, separator)
        if title_end - 1 in above and _gives_units(names):
            title_end -= 1
            upper = _names(rows[title_end], rows[first], width, separator)
            pairs = zip(upper, names, strict=False)
            names = [
                f"{name} ({unit.strip('()[]')})" if name and unit else name or unit for name, unit in pairs
            ]
    title = "\n".join(line for _, line in filled[:title_end])
    return Layout(separator, names, bool(above), title, filled[first][0])


def _first_reading(rows: list[list[str]], timed: list[bool], width: int) -> int:
    """A title may hold a date or two as well, so those that stand above the header are passed over."""
    dated = [index for index, has in enumerate(timed) if has]
    for index in dated[:4]:
        before = rows[index - 1] if index else []
        if (
            len(before) >= width
            and all(before[1:width])
            and not any(is_number(c) or is_date(c) for c in before)
        ):
            if (
                index == dated[0]
                or not any(is_number(cell) for cell in rows[dated[0]][1:])
                or len(rows[dated[0]]) != width
            ):
                return index
            if not any(_is_header(row, rows[index], width, ",") for row in rows[: dated[0]]):
                return index if index - dated[0] <= 2 and len(dated) > 4 else dated[0]
    return dated[0]


def _is_header(row: list[str], reading: list[str], width: int, separator: str) -> bool:
    if len(row) < 2 or any(is_date(cell) or (len(cell) > 7 and cell[:4].isdigit()) for cell in row[:1]):
        return False
    if separator == " ":
        return any(re.search(r"time|date|unix|epoch|^ts$", cell, re.I) for cell in row[:3]) and not any(
            is_date(cell) for cell in row
        )
    used = max(index for index, cell in enumerate(reading) if cell) + 1
    if any(is_date(cell) for cell in row) or not any(row[1:]):
        return False
    return len(row) >= min(used, width) - 1 or not any(is_number(cell) for cell in row)


def _names(header: list[str], reading: list[str], width: int, separator: str) -> list[str]:
    names = [" ".join(cell.split()) for cell in (header[0].lstrip("#/ "), *header[1:])]
    if separator == " ":
        names = re.findall(r"[^\t]+(?:\t[(\[][^\t]*)?", "\t".join(name for name in names if name))
        names = [name.replace("\t", " ") for name in names]
        if len(names) == width - 1 and len(reading) > 2 and ":" in reading[1]:
            names.insert(1, "time")
        if len(names) > width:
            names[width - 1 :] = [" ".join(names[width - 1 :])]
    elif len(names) == width - 1 and reading[0].isdecimal() and _time_place(reading, False) == 1:
        names.insert(0, "row")  # R leaves its row numbers without a name
    return names


def _gives_units(names: list[str]) -> bool:
    """Whether a row holds the units of the names above it."""
    return any(map(unit_named, names)) and all(
        len(name.strip("()[]")) <= 4
        and name.lower() not in ("time", "date", "ts")
        or re.search(r"yy|hh|^[(\[]|^watts?$", name, re.I)
        for name in names
    )
