"""What a user can say about a meter file, where the file does not say it itself."""

import codecs
import re
from collections.abc import Sequence
from dataclasses import dataclass, fields
from datetime import UTC, timedelta, timezone, tzinfo
from functools import cache
from typing import Any
from zoneinfo import ZoneInfo, available_timezones

from nilmtk_lbm.errors import ParameterError, suggest
from nilmtk_lbm.meters.cells.units import UNITS, unit_named

_ORDERS = {
    "dmy": "dmy",
    "mdy": "mdy",
    "ymd": "ymd",
    "dayfirst": "dmy",
    "monthfirst": "mdy",
    "yearfirst": "ymd",
}
_MARKS = {".": ".", ",": ",", "point": ".", "dot": ".", "comma": ","}
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])([01]?\d)(?::?([0-5]\d))?", re.IGNORECASE)


@dataclass(frozen=True, kw_only=True)
class ReadOptions:
    """The keywords of `read_meter`, checked and in one spelling. None leaves a matter to the file."""

    column: tuple[str, ...] = ()
    unit: str | None = None
    timezone: tzinfo | None = None
    date_order: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    building: int | None = None
    sheet: str | None = None
    time_column: str | None = None
    file_timezone: tzinfo | None = None
    cumulative: bool | None = None
    on_change: bool | None = None
    stamps: str | None = None

    @classmethod
    def of(cls, **given: Any) -> "ReadOptions":
        """Check a user's keywords."""
        known = [field.name for field in fields(cls)]
        for name in given.keys() - known:
            raise ParameterError(f"There is no reading option {name!r}. {suggest(name, known)}")
        return cls(**{name: _CHECKS[name](value, name) for name, value in given.items() if value is not None})


def zone_named(name: str) -> tzinfo | None:
    """The zone of an IANA name, in any letter case, or of an offset such as ``+01:00``."""
    name = name.strip()
    if name.upper() in ("UTC", "Z", "GMT"):
        return UTC
    if match := _OFFSET.fullmatch(name):
        offset = timedelta(hours=int(match[2]), minutes=int(match[3] or 0))
        return timezone(-offset if match[1] == "-" else offset)
    spelt = zone_names().get(name.lower().replace(" ", "_"))
    return ZoneInfo(spelt) if spelt else None


@cache
def zone_names() -> dict[str, str]:
    """Every IANA name, by its lower-case form."""
    return {name.lower(): name for name in sorted(available_timezones() - {"localtime", "Factory"})}


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _zone(value: Any, name: str) -> tzinfo:
    zone = zone_named(str(value)) or (value if isinstance(value, tzinfo) else None)
    if zone is None:
        ending = "/" + str(value).lower().replace(" ", "_")
        cities = [spelt for lower, spelt in zone_names().items() if lower.endswith(ending)]
        hint = suggest(cities[0] if cities else value, zone_names().values())
        hint = hint if hint.startswith("Did") else "Give a name such as Europe/London, or UTC."
        raise ParameterError(f"{_flag(name)} {value!r} is not a time zone. {hint}")
    return zone


def _one_of(choices: dict[str, str]) -> Any:
    def check(value: Any, name: str) -> str:
        key = re.sub(r"[-_ ]", "", str(value).lower())
        if key not in choices:
            allowed = " or ".join(repr(choice) for choice in dict.fromkeys(choices.values()))
            raise ParameterError(f"{_flag(name)} is {value!r}; it must be {allowed}.")
        return choices[key]

    return check


def _unit(value: Any, name: str) -> str:
    if (unit := unit_named(str(value))) is None:
        raise ParameterError(
            f"{_flag(name)} {value!r} is not a unit of power or energy. {suggest('', UNITS)}"
        )
    return unit


def _encoding(value: Any, name: str) -> str:
    try:
        "".encode(value)
        return codecs.lookup(value).name
    except (LookupError, TypeError, ValueError):
        raise ParameterError(f"{_flag(name)} {value!r} is unknown. Try utf-8, utf-16 or cp1252.") from None


def _building(value: Any, name: str) -> int:
    if not str(value).isdecimal():
        raise ParameterError(f"{_flag(name)} is {value!r}; it must be a building's number, such as 1.")
    return int(value)


def _switch(value: Any, name: str) -> bool:
    if value not in (True, False):
        raise ParameterError(f"{name} is {value!r}; it must be True, False or None.")
    return bool(value)


def _columns(value: Any, _: str) -> tuple[str, ...]:
    several = isinstance(value, Sequence | set) and not isinstance(value, str)
    return tuple(str(name) for name in (value if several else [value]))


_CHECKS = {
    "column": _columns,
    "unit": _unit,
    "timezone": _zone,
    "date_order": _one_of(_ORDERS),
    "decimal": _one_of(_MARKS),
    "encoding": _encoding,
    "building": _building,
    "sheet": lambda value, _: str(value),
    "time_column": lambda value, _: str(value),
    "file_timezone": _zone,
    "cumulative": _switch,
    "on_change": _switch,
    "stamps": _one_of({"start": "start", "end": "end"}),
}
