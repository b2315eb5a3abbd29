"""Dates and times as people write them. A time is a count of microseconds since 1970, as a clock shows it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pyarrow as pa

from nilmtk_lbm.errors import DataError
from nilmtk_lbm.meters.cells.numbers import parse_numbers
from nilmtk_lbm.meters.cells.shapes import TOLERATED_SHARE, by_shape, is_text, unpadded
from nilmtk_lbm.meters.cells.units import plain
from nilmtk_lbm.meters.channel import DAY, HOUR, MINUTE, MISSING, SECOND
from nilmtk_lbm.meters.messages import Remarks

NO_OFFSET = np.iinfo(np.int16).min

_MONTHS = (
    "jan ene gen|feb fev|mar mrz maa mrt|apr avr abr|may mai mei mag maj|jun juin giu|jul juil lug"
    "|aug aou ago|sep set|oct okt ott out|nov|dec dez dic"
)
# CST and IST each name several zones, so they count as no offset at all.
_ZONE_HOURS = {
    "Z": 0,
    "UTC": 0,
    "GMT": 0,
    "WET": 0,
    "BST": 1,
    "WEST": 1,
    "CET": 1,
    "MEZ": 1,
    "CEST": 2,
    "MESZ": 2,
}
_ZONE_HOURS |= {
    "EET": 2,
    "EEST": 3,
    "EST": -5,
    "EDT": -4,
    "CDT": -5,
    "MST": -7,
    "MDT": -6,
    "PST": -8,
    "PDT": -7,
}
_ZONE_HOURS |= {"AEST": 10, "AEDT": 11, "NZST": 12, "NZDT": 13, "JST": 9}

_NAME = r"(?P<name>[^\W\d_]{3,10})\.?"
_DAY = r"(?P<day>00?)(?:st|nd|rd|th)?"
_DATES = (
    r"(?P<year>0000)(?:[-/. ]|年)(?P<month>00?)(?:[-/. ]|月)(?P<day>00?)[.日]?",
    r"(?P<first>00?)(?P<mark>[-/.]) ?(?P<second>00?)(?P=mark) ?(?P<year>0000|00)\.?",
    rf"{_DAY}[-/. ]*{_NAME}[-/, ]*(?P<year>0000|00)",
    rf"{_NAME}[-/ ]*{_DAY}[-/, ]+(?P<year>0000|00)",
    rf"(?P<year>0000)[-/ ]{_NAME}[-/ ]{_DAY}",
)
_FRACTION = r"(?:[.,:](?P<fraction>0+))?"
_HALF = r"(?: ?(?P<half>[ap])\.? ?m\.?| ?Uhr)?"
_CLOCK = rf"(?P<hour>00?)[:.h](?P<minute>00?)(?:[:.](?P<seconds>00?){_FRACTION})?{_HALF}"
_DASHED_CLOCK = r"(?P<hour>00)-(?P<minute>00)-(?P<seconds>00)"
_ZONE = (
    r"(?: ?(?P<zone>[A-Z]{1,5}))?(?: ?(?P<sign>[-+])(?P<hours>00?)(?::?(?P<minutes>00))?)?"
    r"(?: ?[(\[][^()\[\]]*[)\]]| [A-Z]{3,4})?"
)
_WEEKDAY = r"(?:[^\W\d_]{2,10}\.?,? )??"
_COMPACT = r"(?P<year>0000)(?P<month>00)(?P<day>00)[T _-](?P<hour>00):?(?P<minute>00)(?::?(?P<seconds>00))?"
_RANGE_END = r"(?: ?- ?00?:00(?::00)?)??"
_UNTIL = r"(?: (?:to|bis|-) [-0/.:, T]+(?:[ap]m)?)?"
_FORMS = (
    rf"{_DATES[1]} (?P<hour>00?):(?P<minute>00)-00?:00",  # an interval, and not an offset
    *(rf"{_WEEKDAY}{date}(?:(?:T|_|,? +(?:at |- )?|,|:){_CLOCK}{_ZONE}{_UNTIL})?" for date in _DATES),
    rf"{_DATES[0]}(?:T|_| |-){_DASHED_CLOCK}{_ZONE}",
    rf"{_COMPACT}{_FRACTION}{_ZONE}",
    rf"{_WEEKDAY}{_NAME} +{_DAY} {_CLOCK}(?: (?P<zone>[A-Z]{{3,4}}))? (?P<year>0000)",
    *(rf"{_CLOCK},? {date}" for date in _DATES[:2]),
    rf"(?=00?[:h]|00?\.00\.00){_CLOCK}{_RANGE_END}{_ZONE}",
    r"(?P<hour>00?) ?(?P<half>[ap])\.?m\.?",
)
_PATTERNS = [re.compile(rf"[ '\"=]*{form}[ '\"]*", re.IGNORECASE) for form in _FORMS]

# The sizes that tell one numeric form from another, each for 1990 to 2100.
_NUMERIC_FORMS = {
    "compact seconds": (1.99e13, 2.1e13),
    "compact minutes": (1.99e11, 2.1e11),
    "compact date": (1.99e7, 2.1e7),
    "seconds": (6.3e8, 4.1e9),
    "milliseconds": (6.3e11, 4.1e12),
    "microseconds": (6.3e14, 4.1e15),
    "nanoseconds": (6.3e17, 4.1e18),
    "spreadsheet days": (32_874, 73_051),
}
_UNIX = {"seconds": 1e6, "milliseconds": 1e3, "microseconds": 1.0, "nanoseconds": 1e-3}
_ORDER_NAMES = {"dmy": "day first", "mdy": "month first", "ymd": "year first"}


@dataclass
class Stamps:
    """A column's times. Where the order of day and month is open, `wall` is the time of day so far."""

    wall: np.ndarray  # int64, or MISSING
    offset: np.ndarray  # int16 minutes east of UTC, or NO_OFFSET
    open_date: np.ndarray  # int32: 0, or the digits of AA/BB/CCCC
    has_hour_24: bool = False  # whether any midnight is written as 24:00

    @classmethod
    def blank(cls, size: int) -> "Stamps":
        return cls(np.full(size, MISSING), np.full(size, NO_OFFSET, np.int16), np.zeros(size, np.int32))


@lru_cache(maxsize=4096)
def _fields(shape: str, clock_only: bool) -> dict[str, tuple[str, list[int]]] | None:
    """Each field's text and byte positions."""
    text, at = unpadded(shape)
    for pattern in _PATTERNS[-2:] if clock_only else _PATTERNS[:-2]:
        if match := pattern.fullmatch(text):
            found = {
                name: (part, at[slice(*match.span(name))]) for name, part in match.groupdict().items() if part
            }
            if "name" not in found or _month_named(found["name"][0]):
                return found
    return None


def _month_named(name: str) -> int:
    starts = (tuple(month.split()) for month in _MONTHS.split("|"))
    return next((number for number, start in enumerate(starts, 1) if plain(name).startswith(start)), 0)


def is_date(cell: str) -> bool:
    return (
        _fields(re.sub(r"[1-9]", "0", cell[:200]).replace("\u202f", " ").replace("\xa0", " "), False)
        is not None
    )


def numeric_form(size: float) -> str | None:
    """The way of counting time in which a number is a date of our own age."""
    return next((form for form, (low, high) in _NUMERIC_FORMS.items() if low <= size < high), None)


def interval_of_count(count: int) -> int | None:
    """The length of a day's intervals, if they are numbered up to `count`. A day has 23 to 25 hours."""
    lengths = (minutes * MINUTE for minutes in (60, 30, 15, 10, 5))
    return next((length for length in lengths if 23 * HOUR <= count * length <= 25 * HOUR), None)


def parse_stamps(cells: pa.Array, form: str) -> Stamps:
    """Read a column whose form is "text", "clock" (a time of day), or one of the numeric forms."""
    stamps = Stamps.blank(len(cells))
    if pa.types.is_timestamp(cells.type):
        counts = cells.cast(pa.int64()).fill_null(0).to_numpy()
        scale = {"s": SECOND, "ms": 1000, "us": 1, "ns": 1}[cells.type.unit]
        counts = (
            counts // 1000 if cells.type.unit == "ns" else np.clip(counts, -(2**60) // scale, 2**60 // scale)
        )
        stamps.wall = np.where(cells.is_valid().to_numpy(zero_copy_only=False), counts * scale, MISSING)
        stamps.offset[:] = 0 if cells.type.tz else NO_OFFSET
    elif form in _NUMERIC_FORMS:
        _from_numbers(parse_numbers(cells).values, form, stamps)
    elif is_text(cells):
        for shape, rows, take in by_shape(cells):
            if fields := _fields(shape, form == "clock"):
                _from_fields(fields, take, rows, stamps, form == "clock")
    return stamps


def _from_numbers(values: np.ndarray, form: str, stamps: Stamps) -> None:
    known = np.abs(values) < 2**60 / _UNIX.get(form, DAY if form == "spreadsheet days" else 1)
    values = np.where(known, values, 0)
    if form in _UNIX:
        wall = np.round(values * _UNIX[form]).astype(np.int64)
        stamps.offset[:] = 0
    elif form == "spreadsheet days":
        wall = np.round((values - 25_569) * 86_400).astype(np.int64) * SECOND
    else:
        scale = {"compact seconds": 1, "compact minutes": 100, "compact date": 10**6}[form]
        date, time = np.divmod(np.clip(values * scale, 0, 1e14).astype(np.int64), 10**6)
        days, valid = _days(date // 10**4, date // 100 % 100, date % 100)
        known &= valid & (time <= 240_000)
        stamps.has_hour_24 = bool((time == 240_000).any())
        wall = days * DAY + time // 10**4 * HOUR + time // 100 % 100 * MINUTE + time % 100 * SECOND
    stamps.wall = np.where(known, wall, MISSING)


def _from_fields(
    fields: dict[str, tuple[str, list[int]]],
    take: Callable[[Sequence[int]], np.ndarray],
    rows: np.ndarray,
    stamps: Stamps,
    clock_only: bool,
) -> None:
    def number(name: str) -> np.ndarray:
        total = np.zeros(len(rows), np.int32)
        for digits in take(fields[name][1][:6]).T if name in fields else ():
            total = total * 10 + (digits - ord("0"))
        return total

    hour, minute, seconds = number("hour"), number("minute"), number("seconds")
    valid = (minute < 60) & (seconds <= 60) & (hour * 60 + minute <= (25 if clock_only else 24) * 60)
    stamps.has_hour_24 |= bool((hour == 24).any())
    if "half" in fields:
        hour = np.where(hour > 12, hour, hour % 12 + 12 * (fields["half"][0].lower() == "p"))
    wall = (hour * 3600 + minute * 60 + seconds).astype(np.int64) * SECOND
    if "fraction" in fields:
        wall += number("fraction") * 10 ** max(0, 6 - len(fields["fraction"][0]))
    if "first" in fields:
        stamps.open_date[rows] = open_date = (
            number("first") * 10**6 + number("second") * 10**4 + number("year")
        )
        valid &= open_date > 0
    elif not clock_only:
        month = np.full(len(rows), _month_named(fields["name"][0])) if "name" in fields else number("month")
        year = number("year")
        days, real = _days(_full_year(year) if len(fields["year"][0]) == 2 else year, month, number("day"))
        wall, valid = wall + days * DAY, valid & real
    if "sign" in fields:
        offset = number("hours") * 60 + number("minutes")
        valid &= offset <= 14 * 60
        stamps.offset[rows] = -offset if fields["sign"][0] == "-" else offset
    elif "zone" in fields and (zone := fields["zone"][0].upper()) in _ZONE_HOURS:
        stamps.offset[rows] = 60 * _ZONE_HOURS[zone]
    stamps.wall[rows] = np.where(valid, wall, MISSING)


def _full_year(year: np.ndarray) -> np.ndarray:
    return np.where(year < 70, year + 2000, np.where(year < 100, year + 1900, year))


_MONTH_STARTS = (
    np.arange("0000-01", "10001-02", dtype="datetime64[M]").astype("datetime64[D]").astype(np.int64)
)


def _days(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Days since 1970, and whether each date exists."""
    index = np.clip(year * 12 + month - 1, 0, len(_MONTH_STARTS) - 2)
    days = _MONTH_STARTS[index] + (day - 1)
    return days, (month >= 1) & (month <= 12) & (day >= 1) & (days < _MONTH_STARTS[index + 1])


def close_dates(stamps: Stamps, order: str | None, cite: Callable[[int], str], remarks: Remarks) -> None:
    """Settle the order of day, month and year for the whole column, and add the dates to `wall`."""
    rows = np.flatnonzero((stamps.open_date != 0) & (stamps.wall != MISSING))
    if len(rows) == 0:
        return
    codes, counts = np.unique(stamps.open_date[rows], return_counts=True)
    first, second, last = codes // 10**6, codes // 10**4 % 100, codes % 10**4
    readings = {"dmy": _days(_full_year(last), second, first), "mdy": _days(_full_year(last), first, second)}
    if order == "ymd" or (last < 100).all():
        readings["ymd"] = _days(_full_year(first), second, last)
    wrong = {name: int(counts[~real].sum()) for name, (_, real) in readings.items()}
    fitting = [
        name for name in ([order] if order else readings) if wrong[name] <= TOLERATED_SHARE * len(rows)
    ]
    if not fitting:
        nearest = order or min(wrong, key=wrong.__getitem__)
        row = rows[np.argmax(np.isin(stamps.open_date[rows], codes[~readings[nearest][1]]))]
        remedy = "Check --date-order." if order else "Write all the dates in one order, such as 2024-01-31."
        raise DataError(f"{cite(row)}, which is no date when read {_ORDER_NAMES[nearest]}. {remedy}")
    if len(fitting) > 1:
        monthly = len(codes) > 2 and not stamps.wall[rows].any() and 1 in (len(set(first)), len(set(second)))
        candidates = {name: readings[name] for name in fitting}
        fitting = [_likeliest(candidates, cite(rows[0]), remarks, may_be_months=monthly)]
    days, real = readings[fitting[0]]
    index = np.searchsorted(codes, stamps.open_date[rows])
    stamps.wall[rows] = np.where(real[index], stamps.wall[rows] + days[index] * DAY, MISSING)


def _likeliest(
    readings: dict[str, tuple[np.ndarray, np.ndarray]], example: str, remarks: Remarks, *, may_be_months: bool
) -> str:
    """Of orders that all give real dates, the one in which the days follow one another."""
    runs = {name: int((np.diff(np.unique(days[real])) == 1).sum()) for name, (days, real) in readings.items()}
    best = [name for name in readings if may_be_months or runs[name] == max(runs.values())]
    reason = "so that the days follow one another"
    if len(best) > 1 and re.search(r"\d/\d\d?/\d", example) and "ymd" in best:
        best.remove("ymd")
        reason = "as is usual with slashes"
    if len(best) > 1 and re.search(r"\d\. ?\d\d?\. ?\d", example) and "dmy" in best:
        best, reason = ["dmy"], "as is usual with dots"
    if any(not np.array_equal(readings[name][0], readings[best[0]][0]) for name in best):
        ways = " or ".join(_ORDER_NAMES[name] for name in best)
        flags = " or ".join(f"--date-order {name}" for name in best)
        raise DataError(f"{example}, and the dates could all be {ways}. Say which with {flags}.")
    if len(best) == 1:
        remarks.note(f"Dates read {_ORDER_NAMES[best[0]]}, {reason}; --date-order changes that.")
    return best[0]
