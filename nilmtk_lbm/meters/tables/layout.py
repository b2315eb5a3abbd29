"""Where the table is in a text: its separator, its title lines, its header and its first reading."""

import csv
import re
from collections import Counter
from dataclasses import dataclass

from nilmtk_lbm.meters.cells.dates import is_date, numeric_form
from nilmtk_lbm.meters.cells.numbers import is_number
from nilmtk_lbm.meters.cells.units import unit_named
from nilmtk_lbm.meters.messages import NoReadingsError, quoted
from nilmtk_lbm.meters.tables.table import check_columns

_SEPARATORS = ("\t", ";", "|", ",", " ")  # where two fit, the later is more often part of a cell
_LINES_SEARCHED = 300
_TIME_WORD = re.compile(r"time|date|datum|zeit|unix|epoch|^ts?$", re.IGNORECASE)
_UNIT_LIKE = re.compile(
    r"\W*|[(\[].*[)\]]|.*(?:yy|hh|YY|HH).*|s|ms|UTC|GMT|ISO.*|V|A|Hz|°[CF]|k?var|[Uu]nits?:?|text"
)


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
            place, count = (Counter(p for p in places if p is not None).most_common(1) or [(-1, 0)])[0]
            tried[separator] = count, rows, [p == place for p in places]
            if count > 0.9 * len(filled):
                break
        if most := max(count for count, _, _ in tried.values()):
            separator = next(separator for separator in tried if tried[separator][0] > most / 2)
            return _layout(separator, filled, *tried[separator][1:])
    if not filled:
        raise NoReadingsError("The file is empty.")
    if len(filled) == 1:
        raise NoReadingsError(
            f"It has no rows of readings, only the line {quoted(filled[0][1])}. Export it as CSV."
        )
    example = quoted(filled[1][1])
    raise NoReadingsError(
        f"No rows with a time and a reading were found; it has lines such as {example}. Each row needs a "
        "date and time (such as 2024-01-31 18:00:00, or Unix time) and a number. "
        "If it holds monthly totals, download readings for every hour or less instead."
    )


def _time_place(row: list[str], spreadsheet_days: bool) -> int | None:
    """The first cell of a row that could be its time."""
    if len(row) < 2 or row[0].startswith("#"):
        return None
    for place, cell in enumerate(row[:30]):
        if is_date(cell):
            return place
    for place, cell in enumerate(row[:30]):
        form = _counts_time(cell) if re.fullmatch(r"\d[\d,. ']{3,30}([eE]\+?\d\d?)?", cell) else None
        if form and (spreadsheet_days or form != "spreadsheet days"):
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
    dated = [index for index, has in enumerate(timed) if has]
    width = Counter(len(rows[index]) for index in dated).most_common(1)[0][0]
    check_columns(width)
    reading = next(rows[index] for index in reversed(dated) if len(rows[index]) == width)
    header = _header_rows(rows, dated, reading, separator)
    if header:
        names = _names(rows[header[0]], reading, separator)
        for index, unit in enumerate(rows[header[-1]][: len(names)] if len(header) > 1 else []):
            if unit_named(unit) or re.search(r"UTC|GMT|^[(\[]?(V|A|Hz|%)[)\]]?$", unit):
                names[index] = f"{names[index]} ({unit.strip('()[]')})"
        title_end, start = header[0], filled[header[-1]][0] + 1
    else:
        names, title_end = [""] * width, dated[0]
        while title_end and len(rows[title_end - 1]) == width and all(map(is_number, rows[title_end - 1])):
            title_end -= 1  # a reading with a stray time
        start = filled[title_end][0]
    if not any(is_number(cell) for index in dated for cell in rows[index][len(names) :]):
        names += [""] * (width - len(names))
    while len(names) > width and not names[-1]:
        names.pop()
    return Layout(separator, names, bool(header), "\n".join(line for _, line in filled[:title_end]), start)


def _header_rows(rows: list[list[str]], dated: list[int], reading: list[str], separator: str) -> list[int]:
    """The row of names, and the row of units below it if there is one. A title may hold a few dates too."""
    width = max(index for index, cell in enumerate(reading) if cell) + 1
    above = range(dated[min(3, len(dated) - 1)])
    worded = [index for index in above if _is_worded(rows[index], separator)]
    fitting = [index for index in worded if len(rows[index]) >= width - 1] or worded
    if not fitting:  # feeds and frames may have numbers for names
        row = rows[dated[0] - 1] if dated[0] else []
        counts_up = row == [str(index) for index in range(len(row))]
        named = len(row) == len(reading) and (not row[0] or _TIME_WORD.search(row[0]) and not is_date(row[1]))
        return [dated[0] - 1] if len(row) > 1 and (counts_up or named) else []
    last = rows.index(rows[fitting[-1]])  # a header may be repeated
    if last - 1 in fitting and _gives_units(rows[last]) and len(rows[last - 1]) >= len(rows[last]):
        return [last - 1, last]
    return [last]


def _is_worded(row: list[str], separator: str) -> bool:
    if separator == " " and not any(_TIME_WORD.search(cell) for cell in row[:3]):
        return False
    if any(is_date(cell) for cell in row) or not any(re.search(r"[^\W\d]", cell) for cell in row[1:]):
        return False
    numbers = sum(map(is_number, row))
    return not numbers or (bool(_TIME_WORD.search(row[0])) and not is_number(row[0]) and len(row) > 2)


def _names(header: list[str], reading: list[str], separator: str) -> list[str]:
    width = len(reading)
    names = [" ".join(cell.split()) for cell in (re.sub(r"^[#/]+ *(?=.)", "", header[0]), *header[1:])]
    if separator == " ":
        names = re.findall(r"[^\t]+(?:\t[(\[][^\t]*)?", "\t".join(name for name in names if name.strip("#")))
        names = [name.replace("\t", " ") for name in names]
        if len(names) == width - 1 and width > 2 and ":" in reading[1]:
            names.insert(1, "time")
        if len(names) > width:
            names[width - 1 :] = [" ".join(names[width - 1 :])]
    elif len(names) == width - 1 and reading[0].isdecimal() and _time_place(reading, False) == 1:
        names.insert(0, "row")  # R leaves its row numbers without a name
    return names


def _gives_units(row: list[str]) -> bool:
    """Whether a row holds the units of the names above it, such as ``yyyy-mm-dd``, ``-`` and ``kW``."""
    return all(unit_named(cell) or _UNIT_LIKE.fullmatch(cell) for cell in row)
