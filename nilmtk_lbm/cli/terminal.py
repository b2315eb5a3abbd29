"""Printing. Whatever comes from a user's file is shown as it is, never read as markup or as an escape."""

import re
import sys
from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import IO, TYPE_CHECKING, Any

from nilmtk_lbm.support.progress import Tell, bar, reporting

if TYPE_CHECKING:
    import pandas as pd
    from rich.console import Console

_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def say(text: str = "", style: str | None = None) -> None:
    """Print a line of results."""
    _console().print(_printable(text, sys.stdout), style=style, soft_wrap=True)


def complain(text: str) -> None:
    """Print a warning or an error."""
    print(_printable(text, sys.stderr), file=sys.stderr, flush=True)


def table(frame: "pd.DataFrame", formats: Mapping[str, str] | None = None) -> None:
    """Print a frame's columns, not its index. `formats` gives a format, such as ".1%", by column."""
    from pandas import isna
    from pandas.api.types import is_numeric_dtype
    from rich import box
    from rich.table import Table

    def cell(value: Any, column: str) -> str:
        usual = ",.2f" if isinstance(value, float) else ""
        text = "" if isna(value) is True else format(value, (formats or {}).get(column, usual))
        return _printable(text, sys.stdout)

    shown = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    for column, values in frame.items():
        side: Any = "right" if is_numeric_dtype(values) else "left"
        shown.add_column(_printable(str(column), sys.stdout), justify=side, overflow="fold")
    for row in frame.itertuples(index=False, name=None):
        shown.add_row(*map(cell, row, frame.columns))
    console = _console()
    if not console.is_terminal:
        console.width = 10_000  # a file or a pipe gets each row on one line
    console.print(shown)


def appliance_table(frame: "pd.DataFrame", formats: Mapping[str, str] | None = None) -> None:
    """As `table`, for a frame whose index is appliances."""
    from nilmtk_lbm.support.names import label

    shown = frame.reset_index(drop=True)
    shown.insert(0, "appliance", [label(name) for name in frame.index])
    table(shown, formats)


def progress(doing: str, unit: str = "", *, quiet: bool = False) -> AbstractContextManager[Tell]:
    """A bar on standard error while a block runs, if that is a terminal. Tell it the work done and in all."""
    if quiet or not _console(stderr=True).is_terminal:
        return reporting(False, doing, unit)
    return bar(_printable(doing, sys.stderr), unit, transient=True)


def _console(stderr: bool = False) -> "Console":
    from rich.console import Console

    return Console(stderr=stderr, markup=False, emoji=False, highlight=False)


def _printable(text: str, stream: IO[str]) -> str:
    """The text without control characters, and with a stand-in for what the stream cannot encode."""
    encoding = getattr(stream, "encoding", None) or "utf-8"
    return _CONTROLS.sub("?", text).encode(encoding, "replace").decode(encoding)
