"""Reading options, and what single homes have and lack, in the one spelling that is recorded."""

import csv
import io
import os
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from datetime import tzinfo
from typing import Any

from nilmtk_lbm import limits
from nilmtk_lbm.errors import ParameterError
from nilmtk_lbm.fleet.folder import Folder, Where, reason
from nilmtk_lbm.meters.options import ReadOptions, zone_named
from nilmtk_lbm.model.settings import Settings
from nilmtk_lbm.pipeline.model import Model, saved_settings, stated_load
from nilmtk_lbm.support.names import label

HomeOptions = Mapping[str, Mapping[str, Any]] | Where | None

STATEMENTS = ("has", "lacks")  # the options of a single home that go to the model, not to the reader

_SWITCHES = ("cumulative", "on_change")
_ANSWERS = {"true": True, "yes": True, "1": True, "false": False, "no": False, "0": False}


def plain_options(given: Mapping[str, Any]) -> dict[str, Any]:
    """Keywords of `read_meter`, checked, as JSON holds them."""
    checked = {key: value for key, value in vars(ReadOptions.of(**given)).items() if value not in (None, ())}
    return {key: _plain(value) for key, value in checked.items()}


def _plain(value: Any) -> Any:
    if isinstance(value, tzinfo):
        if zone_named(str(value)) is None:
            raise ParameterError(f"The zone {value!r:.60} has no name. Give one, such as 'Europe/London'.")
        return str(value)
    return list(value) if isinstance(value, tuple) else value


def options_by_home(
    given: HomeOptions, storage_options: Mapping[str, Any] | None
) -> dict[str, dict[str, Any]]:
    if isinstance(given, str | os.PathLike):
        given = _read_table(Folder(given, storage_options))
    if not isinstance(given, Mapping | None) or not all(
        isinstance(o, Mapping) for o in (given or {}).values()
    ):
        raise ParameterError(
            "home_options must be a CSV file's path, or a dict such as {'a12': {'timezone': 'Asia/Tokyo'}}."
        )
    checked = {}
    for home, options in (given or {}).items():
        with blaming_options_of(home):
            checked[str(home)] = _own_options(options)
    return checked


@contextmanager
def blaming_options_of(home: str) -> Iterator[None]:
    try:
        yield
    except ParameterError as error:
        raise ParameterError(f"In the options of home {home!r}: {error}") from None


def _own_options(given: Mapping[str, Any]) -> dict[str, Any]:
    stated = Settings(**{key: given[key] for key in STATEMENTS if key in given})
    lists = {key: sorted(names, key=label) for key in STATEMENTS if (names := getattr(stated, key))}
    return plain_options(for_reading(given)) | lists


def for_reading(own: Mapping[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in own.items() if key not in STATEMENTS}


def for_solving(own: Mapping[str, Any], model: Model) -> dict[str, Any]:
    """`has` and `lacks` of one home: its own, and the fleet's for each load that those do not name."""
    shared = saved_settings(model)
    named = {stated_load(model, name) for key in STATEMENTS for name in own.get(key, ())}
    return {
        key: [
            *own.get(key, ()),
            *(name for name in shared[key] or () if stated_load(model, name) not in named),
        ]
        or None
        for key in STATEMENTS
    }


def _read_table(file: Folder) -> dict[str, dict[str, Any]]:
    try:
        with file.fs.open(file.path(), "rb") as stream:
            content = stream.read(limits.MAX_HOME_OPTIONS_BYTES + 1)
        if len(content) > limits.MAX_HOME_OPTIONS_BYTES:
            raise ValueError(f"it is over the limit of {limits.MAX_HOME_OPTIONS_BYTES:,} bytes")
        text = content.decode("utf-16" if content[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig").lstrip()
        separator = max(",;\t", key=text.partition("\n")[0].count)
        rows = [row for row in csv.reader(io.StringIO(text, newline=""), delimiter=separator) if any(row)]
    except Exception as error:  # each file system has errors of its own
        raise ParameterError(
            f"Cannot read {file}: {reason(error)}. It must be a CSV file in UTF-8."
        ) from error
    header = [
        cell.strip(" -").lower().replace("-", "_").replace(" ", "_") for row in rows[:1] for cell in row
    ]
    header = ["timezone" if key == "time_zone" else key for key in header]
    if "home" not in header:
        raise ParameterError(f"{file} has no column 'home'. Its first line should be like: home,timezone")
    table: dict[str, dict[str, Any]] = {}
    for row in rows[1:]:
        cells: dict[str, Any] = {
            key: cell.strip() for key, cell in zip(header, row, strict=False) if cell.strip()
        }
        home = cells.pop("home", "")
        cells |= {key: _ANSWERS.get(cells[key].lower(), cells[key]) for key in _SWITCHES if key in cells}
        cells |= {
            key: re.split(r"\s*[;,|]\s*", cells[key].strip(";,| ")) for key in STATEMENTS if key in cells
        }
        if table.setdefault(home, cells) != cells:
            raise ParameterError(f"{file} has two different rows for home {home!r}. Keep one.")
    return table
