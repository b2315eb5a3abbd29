"""The form that every kind of file takes before its cells are read."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nilmtk_lbm import limits
from nilmtk_lbm.errors import DataError, LBMError

SAMPLE_ROWS = 2000
MAX_COLUMNS = 2000
TOLERATED_SHARE = 0.01  # of cells that cannot be read; more means that the form was misunderstood


@dataclass(frozen=True, kw_only=True)
class Table:
    """Named columns of text or of typed values, read once, a batch of rows at a time."""

    names: list[str]
    sample: list[pa.Array]  # the first rows of every column
    batches: Callable[[Sequence[int]], Iterator[list[pa.Array]]]  # all rows of the given columns
    has_header: bool = True
    title: str = ""  # whatever stands above the header
    separator: str = ""
    first_row: int = 1
    row_word: str = "row"

    def place(self, row: int) -> str:
        """Where a user finds a row."""
        return f"{self.row_word} {self.first_row + row:,}"


@contextmanager
def decoding() -> Iterator[None]:
    """Around another library's reading of a file. Each has errors of many kinds for damaged bytes."""
    try:
        yield
    except (LBMError, MemoryError):
        raise
    except Exception as error:
        detail = (str(error).strip().splitlines() or [type(error).__name__])[-1][:200]
        raise DataError(f"It is damaged or cut short ({detail!r}). Export or copy it again.") from error


def is_text(cells: pa.Array | pa.ChunkedArray) -> bool:
    return bool(pa.types.is_string(cells.type))


def by_shape(cells: pa.Array) -> Iterator[tuple[str, np.ndarray, Callable[[Sequence[int]], np.ndarray]]]:
    """Group text cells that differ in their digits only, so that a pattern is matched once for each group.

    Yields the shape (the text with every digit a 0), the group's rows, and a function that gives the
    group's bytes at some positions as a (rows, positions) array. The shape has one character for each byte.
    """
    cells = pc.fill_null(cells, "") if cells.null_count else cells
    _, ends, content = cells.buffers()
    if len(cells) == 0:
        return
    starts = np.frombuffer(ends, np.int32)[cells.offset : cells.offset + len(cells) + 1]
    data = np.frombuffer(content or b"", np.uint8)[starts[0] : starts[-1]]
    starts = starts - starts[0]
    masked = data.tobytes().translate(_DIGITS_TO_ZERO)
    shapes = pa.Array.from_buffers(
        pa.binary(), len(cells), [None, pa.py_buffer(starts), pa.py_buffer(masked)]
    )
    encoded = shapes.dictionary_encode()
    codes = encoded.indices.to_numpy()
    order = np.argsort(codes.astype(np.uint16) if len(encoded.dictionary) < 2**16 else codes, kind="stable")
    edges = np.concatenate([[0], np.cumsum(np.bincount(codes))])
    for index, shape in enumerate(encoded.dictionary.to_pylist()):
        rows = order[edges[index] : edges[index + 1]]

        def take(positions: Sequence[int], rows: np.ndarray = rows) -> np.ndarray:
            first = starts[rows].astype(np.intp)
            return np.stack([data[position:].take(first) for position in positions], axis=1)

        yield _one_character_a_byte(shape), rows, take


_DIGITS_TO_ZERO = bytes.maketrans(b"123456789", b"000000000")
_LOOKALIKES = {"\u00a0": " ", "\u202f": " ", "\u2009": " ", "\ufeff": " ", "\u200e": " ", "\u200b": " "}
_LOOKALIKES |= {"\u2212": "-", "\u2013": "-", "\u2019": "'", "\t": " "}
PADDING = "\0"


def _one_character_a_byte(shape: bytes) -> str:
    text = shape[:200].decode(errors="replace")
    if text.isascii():
        return text.replace("\t", " ")
    return "".join(_LOOKALIKES.get(c, c) + PADDING * (len(c.encode()) - 1) for c in text)


def unpadded(shape: str) -> tuple[str, list[int]]:
    """A shape as it reads, and the byte position of each of its characters."""
    positions = [index for index, character in enumerate(shape) if character != PADDING]
    return shape.replace(PADDING, ""), positions


def check_rows(rows: float, *, estimated: bool = False, limit: int | None = None) -> None:
    if rows > (limit := limit or limits.MAX_ROWS):
        raise DataError(
            f"It has {'about ' * estimated}{rows:,.0f} rows; the limit is {limit:,}. "
            "Split it by year, or average it to one reading every 10 seconds."
        )


def check_bytes(size: float, verb: str = "is") -> None:
    if size > limits.MAX_FILE_BYTES:
        raise DataError(
            f"It {verb} {size / 2**30:,.1f} GiB; the limit is {limits.MAX_FILE_BYTES / 2**30:g} GiB. "
            "Split it by year, or leave out the columns that are not needed."
        )


def check_columns(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise DataError(f"It has {columns:,} columns; the limit is {MAX_COLUMNS:,}. Give each reading a row.")


def printable(name: str) -> str:
    """A name from a file, without the characters that a terminal would obey."""
    return "".join(character for character in name[:200] if character.isprintable()).strip()


def quoted(cell: object) -> str:
    """A cell's text, short and safe to print."""
    text = str(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Sequence[object], most: int = 12) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(quoted(name) for name in names[:most]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
