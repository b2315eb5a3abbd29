"""An Excel workbook's sheet as a table."""

import datetime
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import IO, Any

from nilmtk_lbm import limits
from nilmtk_lbm.errors import DataError, suggest
from nilmtk_lbm.meters.messages import listed, quoted
from nilmtk_lbm.meters.source import decoding
from nilmtk_lbm.meters.tables.layout import NoTableError
from nilmtk_lbm.meters.tables.table import SAMPLE_ROWS, Table
from nilmtk_lbm.meters.tables.text import text_table

_SHEET_ROWS = 2**20  # the most that Excel holds


def workbook_table(file: IO[bytes], sheet: str | None, notes: list[str]) -> Table:
    """The named sheet, or else the only one that holds readings."""
    import openpyxl

    size = sum(member.file_size for member in zipfile.ZipFile(file).infolist())
    if size > limits.MAX_WORKBOOK_BYTES:
        raise DataError(
            f"The workbook unpacks to {size / 2**20:,.0f} MiB; the limit is "
            f"{limits.MAX_WORKBOOK_BYTES / 2**20:,.0f} MiB. Save its readings as CSV."
        )
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about styles and extensions, which are not read
        book = openpyxl.load_workbook(file, read_only=True, data_only=True, keep_links=False)
    sheets = {page.title: page for page in book.worksheets}
    if sheet is not None:
        named = {title: page for title, page in sheets.items() if title.casefold() == sheet.casefold()}
        if not named:
            raise DataError(f"There is no sheet {quoted(sheet)} (--sheet). {suggest(sheet, sheets)}")
        sheets = named
    tables, failures = {}, []
    for title, page in sheets.items():
        try:
            tables[title] = text_table(_as_text(page), "utf-8", notes, "row")
        except NoTableError as error:
            failures.append(error)
    if not tables:
        raise failures[0] if failures else DataError("The workbook has no sheets.")
    long = [title for title, table in tables.items() if len(table.sample[0]) >= 20] or list(tables)
    if len(long) > 1:
        raise DataError(f"Several sheets hold readings: {listed(long)}. Choose one with --sheet.")
    if len(sheets) > 1:
        notes.append(f"Sheet {quoted(long[0])} holds the readings; --sheet picks another.")
    return tables[long[0]]


def _as_text(page: Any) -> Iterator[bytes]:
    """A sheet as tab-separated lines, so that its titles, header and totals are found as a text's are."""
    page.reset_dimensions()  # some writers state them wrongly
    rows = islice(page.iter_rows(values_only=True), _SHEET_ROWS)
    cells = 0
    while True:
        with decoding(), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            some = list(islice(rows, 2 * SAMPLE_ROWS))
        if not some:
            return
        cells += sum(map(len, some))
        if cells > limits.MAX_ROWS:
            raise DataError(f"Its sheet spans over {limits.MAX_ROWS:,} cells. Save the readings as CSV.")
        yield "".join(map(_line, some)).encode(errors="replace")


def _line(row: tuple[Any, ...]) -> str:
    """A lone text stays as it is: Excel puts a CSV whose separator it did not expect in one column."""
    line = "\t".join(map(_cell_text, row)).rstrip("\t")
    return f"{line}\t\n" if line and "\t" not in line and not isinstance(row[0], str) else f"{line}\n"


def _cell_text(cell: Any) -> str:
    if cell is None:
        return ""
    if isinstance(cell, float):  # the exponent shows that a point is a decimal mark
        return repr(cell) if "e" in repr(cell) else f"{cell!r}e0"
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    if isinstance(cell, datetime.datetime) and cell.microsecond in (1000, 999_000):
        cell = (cell + datetime.timedelta(milliseconds=1)).replace(
            microsecond=0
        )  # drift from adding fractions
    return " ".join(str(cell).split())
