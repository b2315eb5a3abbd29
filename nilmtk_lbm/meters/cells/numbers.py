"""Numbers as people write them: either decimal mark, thousands marks, and a unit in the cell."""

import re
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import pyarrow as pa

from nilmtk_lbm.meters.cells.shapes import by_shape, is_text, unpadded
from nilmtk_lbm.meters.cells.units import UNITS, unit_named

_NUMBER = re.compile(
    r"[ '\"=]*(?P<before>[-+(]?) ?(?P<body>0[0.,' ]*(?<![' ])|[.,]0+)(?P<exponent>[eE][-+]?0{1,3})?"
    r"(?P<after>[-)]?) *(?P<unit>[^\W\d][^\d]*?)?[ '\"]*"
)
_WHOLE = re.compile(r"0*|0{1,3}([.,' ])(?:00\1|000\1)*000")
MARKS = {".": 1, ",": 2}


@dataclass(frozen=True)
class _Form:
    """How to read all the cells of one shape."""

    positions: tuple[int, ...]  # of the bytes that make a plain number
    point: int | None  # which of those is the decimal mark
    negative: bool
    unit: str | None
    shows: str | None  # the decimal mark, where the shape leaves no doubt of it
    doubt: str | None  # the mark in 1.234 or 1,234


@dataclass
class Numbers:
    """A column's cells, each read on its own. A doubtful mark is taken as a decimal mark so far."""

    values: np.ndarray
    doubt: np.ndarray  # 0, or a code of MARKS
    unit: np.ndarray  # 0, or 1 + an index of UNITS
    unreadable: np.ndarray  # cells with digits that make no number
    shown: dict[str, int] = field(default_factory=dict)  # decimal marks, and a row that shows each


@lru_cache(maxsize=4096)
def _form(shape: str) -> _Form | None:
    text, at = unpadded(shape)
    match = _NUMBER.fullmatch(text)
    if not match or (match["before"] == "(") != (match["after"] == ")"):
        return None
    unit = unit_named(match["unit"]) if match["unit"] else None
    if match["unit"] and not unit:
        return None
    body = match["body"]
    last = max(body.rfind("."), body.rfind(","))
    if last >= 0 and body.count(body[last]) == 1:
        whole, mark = body[:last], body[last]
        if body[last + 1 :].strip("0 "):
            return None
    else:
        whole, mark, last = body, "", -1
    if not _WHOLE.fullmatch(whole):
        return None
    doubtful = bool(re.fullmatch(r"0{1,3}[.,]000", body)) and not match["exponent"]
    shows = mark or ("," if "." in whole else "." if "," in whole else None)
    kept = [index for index, character in enumerate(body) if character == "0" or index == last]
    positions = [at[match.start("body") + index] for index in kept]
    positions += [at[index] for index in range(*match.span("exponent"))]
    return _Form(
        positions=tuple(positions),
        point=kept.index(last) if mark else None,
        negative=match["before"] in ("-", "(") or match["after"] == "-",
        unit=unit,
        shows=None if doubtful or match["exponent"] else shows,
        doubt=mark if doubtful else None,
    )


def is_number(cell: str) -> bool:
    return _form(re.sub(r"[1-9]", "0", cell[:200])) is not None


def parse_numbers(cells: pa.Array | pa.ChunkedArray) -> Numbers:
    """Read each cell. One without digits, such as ``unavailable``, is a missing reading."""
    size = len(cells)
    found = Numbers(
        np.full(size, np.nan), np.zeros(size, np.int8), np.zeros(size, np.int8), np.zeros(size, bool)
    )
    start = 0
    for chunk in cells.chunks if isinstance(cells, pa.ChunkedArray) else [cells]:
        if is_text(chunk):
            _parse_text(chunk, found, start)
        elif pa.types.is_integer(chunk.type) or pa.types.is_floating(chunk.type):
            found.values[start : start + len(chunk)] = chunk.to_numpy(zero_copy_only=False)
        start += len(chunk)
    found.values[np.isinf(found.values)] = np.nan
    return found


def _parse_text(cells: pa.Array, found: Numbers, start: int) -> None:
    for shape, rows, take in by_shape(cells):
        rows = rows + start
        if (form := _form(shape)) is None:
            found.unreadable[rows] = "0" in shape and not shape.startswith("#")
            continue
        digits = take(form.positions)
        if form.point is not None:
            digits[:, form.point] = ord(".")
        ends = np.arange(len(rows) + 1, dtype=np.int32) * digits.shape[1]
        text = pa.Array.from_buffers(pa.string(), len(rows), [None, pa.py_buffer(ends), pa.py_buffer(digits)])
        values = text.cast(pa.float64()).to_numpy()
        found.values[rows] = -values if form.negative else values
        if form.unit:
            found.unit[rows] = 1 + list(UNITS).index(form.unit)
        if form.shows:
            found.shown.setdefault(form.shows, rows[0])
        if form.doubt:
            found.doubt[rows[values >= 1]] = MARKS[form.doubt]
            if (values < 1).any():
                found.shown.setdefault(form.doubt, rows[values < 1][0])
