"""Tables whose times run across the header, unfolded to one reading on each row.

Either each row is a sensor and the header holds dates and times, or each row is a day and the header holds
times of day or the numbers of the day's intervals.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice

from nilmtk_lbm.meters.cells import units
from nilmtk_lbm.meters.cells.dates import interval_of_count, is_date
from nilmtk_lbm.meters.cells.numbers import is_number
from nilmtk_lbm.meters.tables.layout import split
from nilmtk_lbm.meters.tables.table import MAX_COLUMNS

_LINES_SEARCHED = 30
_MOST_LABELS = 12
_CLOCK = re.compile(r"(?<![\d:])\d\d?:\d\d(?::\d\d)?(?: ?[ap]m)?", re.IGNORECASE)
_NUMBERED = re.compile(r"(?:hh?|he|hour|hr|p|period|interval|k?wh?)?[ _]?(\d{1,3})", re.IGNORECASE)
_TOTAL = re.compile(r"totals?|sum", re.IGNORECASE)


@dataclass(frozen=True)
class Across:
    line: int  # of the header
    separator: str
    labels: dict[int, str]  # the columns that describe a row, and their names
    times: dict[int, str]  # the columns of readings, and their times
    names: list[str]  # for the new columns of times and of readings

    def rows(self, lines: Iterable[str]) -> Iterator[list[str]]:
        lines = iter(lines)
        yield from ([line] for line in islice(lines, self.line))
        next(lines)
        yield [*self.labels.values(), *self.names]
        for line in lines:
            cells = split(line, self.separator)
            labels = [cells[index] if index < len(cells) else "" for index in self.labels]
            if labels and _TOTAL.fullmatch(labels[0].strip()):
                continue
            for index, cell in enumerate(cells):
                if index in self.times and cell.strip():
                    yield [*labels, self.times[index], cell]


def find_across(lines: list[str]) -> Across | None:
    """The layout of a text's first lines, if its times run across."""
    filled = [(number, line) for number, line in enumerate(lines[:_LINES_SEARCHED]) if line.strip()]
    for (number, line), (_, below) in zip(filled, filled[1:], strict=False):
        for separator in "\t;|,":
            header, row = ([cell.strip() for cell in split(text, separator)] for text in (line, below))
            if len(header) > 3 and (found := _whole_times(header, row) or _times_of_day(header, row)):
                name, times = found
                unit = units.unit_within(header[min(times)])
                names = [name, f"value ({unit})" if unit else "value"]
                return Across(number, separator, _labels(header, row, times), times, names)
    return None


def _labels(header: list[str], row: list[str], times: dict[int, str]) -> dict[int, str]:
    """The other columns, but for those that sum up a row."""
    first = min(times)
    others = [i for i, name in enumerate(header) if i not in times and not _TOTAL.search(name)]
    others = [i for i in others if i < first or (i < len(row) and row[i] and not is_number(row[i]))]
    return {index: header[index] for index in others[:_MOST_LABELS]}


def _whole_times(header: list[str], row: list[str]) -> tuple[str, dict[int, str]] | None:
    if sum(map(is_date, header[: _MOST_LABELS + 3])) < 3 or any(map(is_date, row[: _MOST_LABELS + 3])):
        return None
    times = {index: cell for index, cell in enumerate(header) if is_date(cell)}
    side_by_side = max(times) - min(times) + 1 == len(times)
    cells = row[min(times) :]
    has_readings = any(map(is_number, cells)) or (len(cells) == len(times) and not any(cells))
    return ("time", times) if side_by_side and has_readings else None


def _times_of_day(header: list[str], row: list[str]) -> tuple[str, dict[int, str]] | None:
    if not 24 < len(header) <= MAX_COLUMNS or any(map(is_date, header[:_MOST_LABELS])):
        return None
    clocks = {index: match[0] for index, cell in enumerate(header) if (match := _CLOCK.search(cell))}
    if len(set(clocks.values())) >= 24:
        return "time", {i: clock for i, clock in clocks.items() if not units.is_bookkeeping(header[i])}
    numbers = {index: match[1] for index, cell in enumerate(header) if (match := _NUMBERED.fullmatch(cell))}
    counts_up = [int(number) for number in numbers.values()] == list(range(1, len(numbers) + 1))
    is_day = any(is_date(cell) and ":" not in cell.replace("00:00:00", "") for cell in row[:_MOST_LABELS])
    return ("period", numbers) if counts_up and is_day and interval_of_count(len(numbers)) else None
