"""The numbers of the chosen columns, with one decimal mark and one unit each."""

from dataclasses import dataclass

import numpy as np
import pyarrow as pa

from nilmtk_lbm.errors import DataError
from nilmtk_lbm.meters.cells.numbers import MARKS, Numbers, parse_numbers
from nilmtk_lbm.meters.cells.shapes import TOLERATED_SHARE
from nilmtk_lbm.meters.cells.units import UNITS, is_energy, unit_within
from nilmtk_lbm.meters.messages import Remarks, counted, quoted
from nilmtk_lbm.meters.options import ReadOptions
from nilmtk_lbm.meters.tables.table import Table


def read_numbers(
    columns: dict[str, pa.ChunkedArray],
    rows: np.ndarray,
    table: Table,
    options: ReadOptions,
    remarks: Remarks,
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
        column.check_unreadable(remarks)
        if decimal and (other := numbers.shown.get("," if decimal == "." else ".")) is not None:
            raise DataError(
                f"{column.cite(other)}, which does not fit --decimal {decimal!r}. Check that flag."
            )
        for mark, code in MARKS.items():
            doubtful = numbers.doubt == code
            known = {decimal} if decimal else set(numbers.shown) or shown
            if doubtful.any() and column.marks_thousands(mark, doubtful, known, remarks):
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

    def check_unreadable(self, remarks: Remarks) -> None:
        bad = np.flatnonzero(self.numbers.unreadable)
        if len(bad) > max(1, TOLERATED_SHARE * len(self.rows)):
            raise DataError(
                f"{self.cite(bad[0])}, one of {len(bad):,} cells that are not a power or an energy. "
                "Correct them, or choose another column with --column."
            )
        if len(bad):
            remarks.note(f"{self.cite(bad[0])}: {counted(len(bad), 'unreadable cell')} taken as missing.")

    def marks_thousands(self, mark: str, doubtful: np.ndarray, known: set[str], remarks: Remarks) -> bool:
        """Whether the mark in cells such as ``1,234`` sets off thousands."""
        if len(known) == 1:
            return mark not in known
        sizes, first = np.abs(self.numbers.values), np.argmax(doubtful)
        whole = sizes[(self.numbers.doubt == 0) & (sizes > 0)]
        if not known and len(whole):
            if whole.max() >= 1000 or np.median(sizes[doubtful]) * 3 > np.median(whole) > 0 and mark == ".":
                return False
            if np.median(sizes[doubtful]) * 10 < np.median(whole):
                remarks.note(f"{self.cite(first)}; beside the other readings, {mark!r} marks thousands.")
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
