"""NEM12, the Australian market's file of interval readings, as rows of time, channel, value and unit.

A record 200 names a channel, each record 300 after it holds one day, and records 400 give the quality of
parts of that day. Times are the market's, which is UTC+10 all year.
"""

import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from nilmtk_lbm.errors import DataError
from nilmtk_lbm.meters.messages import quoted
from nilmtk_lbm.meters.source import check_rows
from nilmtk_lbm.meters.tables.layout import split

_START = re.compile(r'^"?(?:100\b.{0,6}NEM1[23]|200\b.*\n"?300\b.{0,6}\d{8}\b)', re.IGNORECASE | re.MULTILINE)
_DIRECTIONS = {"E": "import", "B": "export"}  # other suffixes are reactive power, voltage and the like
_NO_DATA = "N"


@dataclass(frozen=True)
class _Stream:
    name: str
    unit: str
    minutes: int


def is_nem12(lines: list[str]) -> bool:
    return bool(_START.search("\n".join(lines[:5])))


def nem12_rows(lines: Iterable[str]) -> Iterator[list[str]]:
    days = _days(lines)
    if not days:
        raise DataError(
            "It holds no interval readings of energy (records 200 and 300). Ask your retailer for the "
            "detailed file, in the format NEM12."
        )
    yield ["start", "channel", "value", "unit"]
    for (stream, date), values in days.items():
        for slot, value in enumerate(values.split("\t")):
            hour, minute = divmod(slot * stream.minutes, 60)
            yield [f"{date}T{hour:02}{minute:02}+1000", stream.name, value, stream.unit]


def _days(lines: Iterable[str]) -> dict[tuple[_Stream, str], str]:
    """Each day's values, joined by tabs. A day that is given again has been revised, so the last counts."""
    days: dict[tuple[_Stream, str], str] = {}
    stream, day, count = None, None, 0
    for number, line in enumerate(lines, 1):
        separator = next((mark for mark in ";\t|" if mark in line[:8]), ",")
        kind, *cells = (cell.strip() for cell in split(line, separator))
        try:
            if kind == "200":
                stream, day = _stream(cells), None
            elif kind == "300" and stream:
                values = _values(cells, 1440 // stream.minutes)
                days[day := (stream, cells[0])] = "\t".join(values)
                check_rows(count := count + len(values), estimated=True)
            elif kind == "400" and day and cells[2].startswith(_NO_DATA):
                absent = range(int(cells[0]) - 1, int(cells[1]))
                days[day] = "\t".join("" if i in absent else v for i, v in enumerate(days[day].split("\t")))
        except DataError:
            raise
        except (IndexError, ValueError, OverflowError):
            raise DataError(
                f"Line {number:,} is not a whole record of NEM12: {quoted(line)}. Download the file again."
            ) from None
    return days


def _stream(cells: list[str]) -> _Stream | None:
    meter, suffix, unit, minutes = cells[0], cells[3].upper(), cells[6], int(float(cells[7]))
    if minutes < 1 or 1440 % minutes:
        raise ValueError(minutes)
    direction = _DIRECTIONS.get(suffix[:1])
    return _Stream(f"{meter} {direction} {suffix}", unit, minutes) if direction else None


def _values(cells: list[str], count: int) -> list[str]:
    quality = cells[count + 1]
    if not (re.fullmatch(r"\d{8}", cells[0]) and quality[:1].isalpha()):
        raise ValueError(quality)
    return [""] * count if quality.startswith(_NO_DATA) else cells[1 : count + 1]
