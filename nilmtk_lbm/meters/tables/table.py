"""The form that every kind of file takes before its cells are read."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import pyarrow as pa

from nilmtk_lbm.errors import DataError

SAMPLE_ROWS = 2000
MAX_COLUMNS = 2000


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


def check_columns(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise DataError(f"It has {columns:,} columns; the limit is {MAX_COLUMNS:,}. Give each reading a row.")
