"""An Excel workbook's sheet as a table."""

import datetime
import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import islice
from typing import IO, Any

from nilmtk_lbm import limits
from nilmtk_lbm.errors import DataError, suggest
from nilmtk_lbm.meters.messages import NoReadingsError, Remarks, listed, quoted
from nilmtk_lbm.meters.source import decoding
from nilmtk_lbm.meters.tables.table import SAMPLE_ROWS, Table
from nilmtk_lbm.meters.tables.text import text_table

_SHEET_ROWS = 2**20  # the most that Excel holds
# Excel's "Strict Open XML" differs from the usual form in these names, which openpyxl does not know.
_STRICT = b"http://purl.oclc.org/ooxml/"
_USUAL_NAMES = {
    _STRICT + b"spreadsheetml/main": b"http://schemas.openxmlformats.org/spreadsheetml/2006/main",
    _STRICT + b"officeDocument/": b"http://schemas.openxmlformats.org/officeDocument/2006/",
}
_UNCOMPUTED = re.compile(rb'<c (?![^>]{0,99}t="str")[^>]{0,99}><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>')
_SAVE_AGAIN = "It has formulas whose values were never stored. Open it in a spreadsheet, and save it again."


@contextmanager
def open_workbook(file: IO[bytes], sheet: str | None, remarks: Remarks) -> Iterator[Table]:
    """A sheet's table. While it is open, a lack of readings is put down to any empty formulas."""
    with decoding():
        uncomputed = _has_uncomputed_formulas(file)
    if uncomputed:
        remarks.warn(_SAVE_AGAIN)
    try:
        yield _sheet_table(file, sheet, remarks)
    except NoReadingsError:
        if uncomputed:
            raise DataError(_SAVE_AGAIN) from None
        raise


@decoding()
def _sheet_table(file: IO[bytes], sheet: str | None, remarks: Remarks) -> Table:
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
        book = openpyxl.load_workbook(_in_usual_form(file), read_only=True, data_only=True, keep_links=False)
    sheets = {page.title: page for page in book.worksheets}
    if sheet is not None:
        named = {title: page for title, page in sheets.items() if title.casefold() == sheet.casefold()}
        if not named:
            raise DataError(f"There is no sheet {quoted(sheet)} (--sheet). {suggest(sheet, sheets)}")
        sheets = named
    tables, failures = {}, []
    for title, page in sheets.items():
        try:
            tables[title] = text_table(_as_text(page), "utf-8", remarks, "row")
        except NoReadingsError as error:
            failures.append(error)
    if not tables:
        raise failures[0] if failures else DataError("The workbook has no sheets.")
    long = [title for title, table in tables.items() if len(table.sample[0]) >= 20] or list(tables)
    if len(long) > 1:
        raise DataError(f"Several sheets hold readings: {listed(long)}. Choose one with --sheet.")
    if len(sheets) > 1:
        remarks.note(f"Sheet {quoted(long[0])} holds the readings; --sheet picks another.")
    return tables[long[0]]


def _has_uncomputed_formulas(file: IO[bytes]) -> bool:
    """Whether the first rows of a sheet have formulas that no spreadsheet has worked out."""
    archive = zipfile.ZipFile(file)
    sheets = [name for name in archive.namelist() if name.startswith("xl/worksheets/sheet")]
    return any(_UNCOMPUTED.search(archive.open(name).read(2**16)) for name in sheets[:100])


def _in_usual_form(file: IO[bytes]) -> IO[bytes]:
    archive = zipfile.ZipFile(file)
    if _STRICT not in archive.open("xl/workbook.xml").read(4096):
        return file
    with zipfile.ZipFile(copy := io.BytesIO(), "w") as usual:
        for name in archive.namelist():
            content = archive.read(name)
            for strict, common in _USUAL_NAMES.items():
                content = content.replace(strict, common)
            usual.writestr(name, content)
    return copy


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
