"""Delimited text, in any usual encoding, as a table."""

import codecs
import csv
import io
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice

import pyarrow as pa
from pyarrow import csv as arrow_csv

from nilmtk_lbm.errors import DataError
from nilmtk_lbm.meters.cells.dates import is_date
from nilmtk_lbm.meters.cells.numbers import is_number
from nilmtk_lbm.meters.messages import Remarks, quoted
from nilmtk_lbm.meters.source import check_bytes, check_rows
from nilmtk_lbm.meters.tables.across import find_across
from nilmtk_lbm.meters.tables.layout import Layout, find_layout, split
from nilmtk_lbm.meters.tables.nem12 import is_nem12, nem12_rows
from nilmtk_lbm.meters.tables.table import SAMPLE_ROWS, Table, check_columns

_LONGEST_CELL = 100  # of a table that is unfolded, in which a label is repeated many times
_LONGEST_LINE = 2**20
_NOT_LINES = "It has a line of over a megabyte. Give a table with one reading on each row."
_FULL_WIDTH = re.compile("[\uff01-\uff5e]")
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def text_table(
    chunks: Iterator[bytes], encoding: str | None, remarks: Remarks, row_word: str = "line"
) -> Table:
    blocks = _whole_lines(_as_utf8(chunks, encoding, remarks))
    head = next(blocks, b"")
    first_lines = [line.decode() for line in head.split(b"\n", 100)[:-1]]
    lines = (line for block in chain([head], blocks) for line in block.decode().split("\n")[:-1])
    if is_nem12(first_lines):
        return rows_table(nem12_rows(lines))
    if across := find_across(first_lines):
        return rows_table(across.rows(lines))
    return _delimited_table(head, blocks, row_word)


def rows_table(rows: Iterable[list[str]]) -> Table:
    """The table of a header and rows that were made from another layout."""

    def blocks(rows: Iterator[list[str]]) -> Iterator[bytes]:
        count = size = 0
        while some := list(islice(rows, 25 * SAMPLE_ROWS)):
            text = "\n".join(
                "\t".join([cell[:_LONGEST_CELL].replace("\t", " ") for cell in row]) for row in some
            )
            check_rows((count := count + len(some)) - 1, estimated=True)
            check_bytes(size := size + len(text), "unfolds to over")
            yield text.replace('"', "").encode() + b"\n"

    made = blocks(iter(rows))
    return _delimited_table(next(made), made, "reading")


def _delimited_table(head: bytes, blocks: Iterator[bytes], row_word: str) -> Table:
    lines = head.split(b"\n", 2 * SAMPLE_ROWS)
    layout = find_layout([line.decode() for line in lines[:-1]])
    check_columns(len(layout.names))
    first_rows = b"\n".join(lines[:-1][layout.start :][:SAMPLE_ROWS]) + b"\n"
    body = b"\n".join(lines[layout.start :])

    def batches(columns: Sequence[int]) -> Iterator[list[pa.Array]]:
        before = layout.start
        for block in chain([body], blocks):
            yield (batch := _parse(block, layout, columns, before))
            before += len(batch[0])

    return Table(
        names=layout.names,
        sample=_parse(first_rows, layout, range(len(layout.names)), layout.start),
        batches=batches,
        has_header=layout.has_header,
        title=layout.title,
        separator=layout.separator,
        first_row=1 if row_word == "reading" else layout.start + 1,
        row_word=row_word,
    )


def _marked_encoding(start: bytes) -> str | None:
    for mark, encoding in _MARKS.items():
        if start.startswith(mark):
            return encoding
    even, odd = start[0:400:2], start[1:400:2]
    for zeros, letters, encoding in ((odd, even, "utf-16-le"), (even, odd, "utf-16-be")):
        if zeros.count(0) > len(zeros) / 2 > letters.count(0):
            return encoding
    return None


def _as_utf8(chunks: Iterator[bytes], encoding: str | None, remarks: Remarks) -> Iterator[bytes]:
    first = next(chunks, b"")
    known = encoding or _marked_encoding(first)
    decoder = codecs.getincrementaldecoder(known or "utf-8")("strict" if encoding or not known else "replace")
    for chunk in chain([first], chunks):
        try:
            text = decoder.decode(chunk)
        except UnicodeError as error:
            if encoding:
                raise DataError(f"It is not {encoding} text ({error}). Check --encoding.") from None
            remarks.note("The text is not UTF-8, and is read as Windows-1252; --encoding names another.")
            decoder = codecs.getincrementaldecoder("cp1252")("replace")
            text = decoder.decode(chunk)
        if len(chunk) > _LONGEST_LINE and "\n" not in text and "\r" not in text:
            raise DataError(_NOT_LINES)
        # Loggers leave NUL bytes after a power cut, and joined files leave marks in the middle.
        if not text.isascii():
            text = _FULL_WIDTH.sub(lambda match: chr(ord(match[0]) - 0xFEE0), text.replace("\ufeff", ""))
        yield text.replace("\0", "").replace("\x1a", "").encode(errors="replace")


def _whole_lines(chunks: Iterator[bytes]) -> Iterator[bytes]:
    """Blocks that end at a line's end, with every line end a line feed."""
    rest = b""
    for chunk, following in _with_next(chunks):
        text = rest + chunk
        held = b"\r" if following is not None and text.endswith(b"\r") else b""
        if b"\r" in text:
            text = text[: len(text) - len(held)].replace(b"\r\n", b"\n").replace(b"\r", b"\n")
        if following is None and text and not text.endswith(b"\n"):
            text += b"\n"
        end = text.rfind(b"\n") + 1
        rest = text[end:] + held
        if len(rest) > _LONGEST_LINE or text.find(b"\n") > _LONGEST_LINE:
            raise DataError(_NOT_LINES)
        if end:
            yield text[:end]


def _with_next(chunks: Iterator[bytes]) -> Iterator[tuple[bytes, bytes | None]]:
    current = next(chunks, None)
    while current is not None:
        following = next(chunks, None)
        yield current, following
        current = following


def _parse(block: bytes, layout: Layout, columns: Sequence[int], before: int) -> list[pa.Array]:
    """Some columns of a block, with one row for each line, so that a message can name the line."""
    names = [str(index) for index in range(len(layout.names))]
    wanted = [names[index] for index in columns]
    aligned = layout.separator == " " and (b"  " in block or b"\t" in block or b"\n " in b"\n" + block)
    if not aligned:
        try:
            table = arrow_csv.read_csv(
                pa.BufferReader(block),
                arrow_csv.ReadOptions(column_names=names, use_threads=False, block_size=len(block) + 1),
                arrow_csv.ParseOptions(delimiter=layout.separator, ignore_empty_lines=False),
                arrow_csv.ConvertOptions(
                    include_columns=wanted, column_types=dict.fromkeys(wanted, pa.string())
                ),
            )
            if b'"' not in block or table.num_rows == block.count(b"\n"):
                return [column.combine_chunks() for column in table.columns]
        except pa.ArrowInvalid:
            pass
    return _parse_ragged(block.decode(), layout, columns, before)


def _parse_ragged(text: str, layout: Layout, columns: Sequence[int], before: int) -> list[pa.Array]:
    width = len(layout.names)
    rows = _records(text, layout.separator)
    for number, row in enumerate(rows):
        if len(row) > width and any(map(is_number, row[width:])) and _is_reading(row[:width]):
            raise DataError(
                f"Line {before + number + 1:,} has more cells than the table has columns: "
                f"{quoted(layout.separator.join(row))}. If its numbers hold {layout.separator!r}, "
                "export it with another separator or with quotes; otherwise name every column."
            )
    return [
        pa.array([row[index] if index < len(row) else "" for row in rows], pa.string()) for index in columns
    ]


def _is_reading(row: list[str]) -> bool:
    return not row[0].startswith("#") and any(
        is_date(cell) or (len(cell) > 8 and is_number(cell)) for cell in row
    )


def _records(text: str, separator: str) -> list[list[str]]:
    if '"' in text and separator != " ":
        rows: list[list[str]] = []
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
        try:
            for row in reader:
                if reader.line_num - len(rows) > 1 and any(
                    _is_reading(line.split(separator)) for cell in row for line in cell.split("\n")[1:]
                ):
                    raise csv.Error
                rows += [row] + [[]] * (reader.line_num - len(rows) - 1)
            return rows
        except csv.Error:  # a stray quote must not swallow the lines after it
            pass
    return [split(line, separator) for line in text.split("\n")[:-1]]
