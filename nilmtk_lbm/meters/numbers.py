"""Numbers as people write them: either decimal mark, thousands marks, and a unit in the cell."""

import re
from dataclasses import dataclass, field
from functools import lru_cache

import numpy as np
import pyarrow as pa

from nilmtk_lbm.errors import DataError
from nilmtk_lbm.meters.options import ReadOptions
from nilmtk_lbm.meters.table import TOLERATED_SHARE, Table, by_shape, counted, is_text, quoted, unpadded
from nilmtk_lbm.meters.units import UNITS, is_energy, unit_named, unit_within

_NUMBER = re.compile(
    r"[ '\"=]*(?P<before>[-+(]?) ?(?P<body>0[0.,' ]*(?<![' ])|[.,]0+)(?P<exponent>[eE][-+]?0{1,3})?"
    r"(?P<after>[-)]?) *(?P<unit>[^\W\d][^\d]*?)?[ '\"]*"
)
_WHOLE = re.compile(r"0*|0{1,3}([.,' ])(?:00\1|000\1)*000")
_MARKS = {".": 1, ",": 2}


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
    doubt: np.ndarray  # 0, or a code of _MARKS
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
            found.doubt[rows[values >= 1]] = _MARKS[form.doubt]
            if (values < 1).any():
                found.shown.setdefault(form.doubt, rows[values < 1][0])


def read_numbers(
    columns: dict[str, pa.ChunkedArray],
    rows: np.ndarray,
    table: Table,
    options: ReadOptions,
    notes: list[str],
) -> dict[str, tuple[np.ndarray, str | None]]:
    """Each column's values at some rows of the table, and the unit that its cells give.

    The columns share one decimal mark, so a cell of one can settle what ``1,234`` means in another.
    """
    decimal = options.decimal
    parsed = {name: parse_numbers(cells) for name, cells in columns.items()}
    shown = {mark for numbers in parsed.values() for mark in numbers.shown}
    result = {}
    for name, numbers in parsed.items():
        column = _Column(name, columns[name], numbers, rows, table, options.unit or unit_within(name))
        column.check_unreadable(notes)
        if decimal and (other := numbers.shown.get("," if decimal == "." else ".")) is not None:
            raise DataError(
                f"{column.cite(other)}, which does not fit --decimal {decimal!r}. Check that flag."
            )
        for mark, code in _MARKS.items():
            doubtful = numbers.doubt == code
            known = {decimal} if decimal else set(numbers.shown) or shown
            if doubtful.any() and column.marks_thousands(mark, doubtful, known, notes):
                numbers.values[doubtful] = np.round(numbers.values[doubtful] * 1000)
        result[name] = numbers.values, column.apply_cell_units()
    return result


@dataclass(frozen=True)
class _Column:
    name: str
    cells: pa.ChunkedArray
    numbers: Numbers
    rows: np.ndarray
    table: Table
    unit: str | None

    def cite(self, index: int | np.integer) -> str:
        place = self.table.place(int(self.rows[index]))
        return f"Column {quoted(self.name)} has {quoted(self.cells[int(index)].as_py())} on {place}"

    def check_unreadable(self, notes: list[str]) -> None:
        bad = np.flatnonzero(self.numbers.unreadable)
        if len(bad) > max(1, TOLERATED_SHARE * len(self.rows)):
            raise DataError(
                f"{self.cite(bad[0])}, one of {len(bad):,} cells that are not a power or an energy. "
                "Correct them, or choose another column with --column."
            )
        if len(bad):
            notes.append(f"{self.cite(bad[0])}: {counted(len(bad), 'unreadable cell')} taken as missing.")

    def marks_thousands(self, mark: str, doubtful: np.ndarray, known: set[str], notes: list[str]) -> bool:
        """Whether the mark in cells such as ``1,234`` sets off thousands."""
        if len(known) == 1:
            return mark not in known
        sizes, first = np.abs(self.numbers.values), np.argmax(doubtful)
        whole = sizes[(self.numbers.doubt == 0) & (sizes > 0)]
        if not known and len(whole):
            if whole.max() >= 1000 or np.median(sizes[doubtful]) * 3 > np.median(whole) > 0 and mark == ".":
                return False
            if np.median(sizes[doubtful]) * 10 < np.median(whole):
                notes.append(f"{self.cite(first)}; beside the other readings, {mark!r} marks thousands.")
                return True
        if not known and mark == "." and self.table.separator != ";":
            return False
        if self.unit and not is_energy(self.unit) and np.median(sizes[doubtful]) * UNITS[self.unit] > 100:
            return False  # a thousand times as much would be no home's power
        raise DataError(
            f"{self.cite(first)}, where {mark!r} may mark decimals or thousands. "
            "Give the decimal mark with --decimal point or --decimal comma."
        )

    def apply_cell_units(self) -> str | None:
        """Bring cells such as ``950 W`` and ``1.2 kW`` to one unit, and name it."""
        codes, values = self.numbers.unit, self.numbers.values
        if not codes.any():
            return None
        units = {code: list(UNITS)[code - 1] for code in np.unique(codes[codes > 0])}
        first = next(iter(units.values()))
        if len(units) == 1:
            return first
        bare = (codes == 0) & (np.abs(values) > 0)
        if bare.any() or len({is_energy(unit) for unit in units.values()}) > 1:
            odd = np.argmax(bare) if bare.any() else np.argmax(codes == max(units))
            raise DataError(f"{self.cite(odd)}, among cells in {' and '.join(units.values())}. Use one unit.")
        for code, unit in units.items():
            values[codes == code] *= UNITS[unit] / UNITS[first]
        return first
