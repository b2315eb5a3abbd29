"""Results on disk: CSV that is safe in a spreadsheet, and files that appear together or not at all."""

import csv
import errno
import io
import os
import re
import shutil
import signal
import tempfile
import threading
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from nilmtk_lbm.errors import OutputError
from nilmtk_lbm.support.names import label

Where = str | os.PathLike[str]
Writer = Callable[[IO[bytes]], object]

_ROWS_AT_ONCE = 200_000
# Where a cell can begin, whichever separator a spreadsheet expects, and then what makes it a formula.
_FORMULA = re.compile(r"(^|[;\t\r\n])(?=[\s\"]*[=+\-@＝＋－＠])")
_NUMBER_OR_DATE = re.compile(r"[\d\s.,:/%-]+(e[+-]?\d+)?|true|false", re.IGNORECASE)


def as_text(text: str) -> str:
    """The text, after an apostrophe if a spreadsheet would take it for a formula, a number or a date."""
    text = _FORMULA.sub(r"\1'", text)
    return f"'{text}" if _NUMBER_OR_DATE.fullmatch(text) else text


def write_daily(file: IO[bytes], daily: pd.DataFrame) -> None:
    """`Result.daily` as CSV."""
    names = [as_text(label(name)) for name in daily["appliance"]]
    table = daily.assign(date=daily["date"].dt.strftime("%Y-%m-%d"), appliance=names).round(6)
    file.write(csv_bytes(table.to_csv(index=False, lineterminator="\n")))


def write_power(file: IO[bytes], power: pd.DataFrame, unknown: pd.Series, solar: pd.Series) -> None:
    """CSV of `timestamp`, each load's watts, `unknown` and, if there is any, `solar`. A gap's row is empty.

    The loads and `unknown` sum to what was consumed, and that less `solar` is the mains.
    """
    rest = {"unknown": unknown} | ({"solar": solar} if solar.sum() > 0 else {})
    names = [as_text(label(name)) for name in power.columns]
    first, *last = (f"{own} (of mains)" if own in names else own for own in ("timestamp", *rest))
    header = io.StringIO()
    csv.writer(header, lineterminator="\n").writerow([first, *names, *last])
    file.write(csv_bytes(header.getvalue()))
    options = pyarrow.csv.WriteOptions(include_header=False, quoting_style="none")
    for start in range(0, len(power), _ROWS_AT_ONCE):
        rows = slice(start, start + _ROWS_AT_ONCE)
        watts = np.column_stack([power.iloc[rows], *(column.iloc[rows] for column in rest.values())]).round(3)
        columns = [pa.array(_iso(power.index[rows])), *(pa.array(c, from_pandas=True) for c in watts.T)]
        text = io.BytesIO()
        pyarrow.csv.write_csv(pa.table(columns, names=list(map(str, range(len(columns))))), text, options)
        file.write(text.getbuffer())


def _iso(index: pd.DatetimeIndex) -> np.ndarray:
    """Local times with their offsets; many times faster than `strftime`."""
    wall = index.tz_localize(None)
    text = np.datetime_as_string(wall.to_numpy(), unit="s")
    if index.tz is None:
        return text
    _, first, which = np.unique(wall - index.tz_convert(None), return_index=True, return_inverse=True)
    return np.char.add(text, np.array([index[i].isoformat(timespec="seconds")[19:] for i in first])[which])


def csv_bytes(text: str) -> bytes:
    """Excel reads UTF-8 only after a byte-order mark, which plain ASCII is better without."""
    return text.encode("ascii" if text.isascii() else "utf-8-sig", "replace")


def check_writable(folder: Where, names: Iterable[str], *, inputs: Iterable[Where] = ()) -> None:
    """Fail now, not after the work, if these files cannot be written or one of them is an input."""
    folder = Path(folder).expanduser()
    sources = [path for path in map(_local_path, inputs) if os.path.exists(path)]
    with _reported(folder):
        for target in (folder / name for name in names):
            if target.is_dir():
                raise OutputError(
                    f"{target} is a folder, where a file has to go. Move it, or write elsewhere."
                )
            if target.exists() and any(target.samefile(source) for source in sources):
                raise OutputError(
                    f"Writing {target} would replace the input. Choose another folder for --out."
                )
        nearest = next(path for path in (folder, *folder.absolute().parents) if os.path.lexists(path))
        if not nearest.is_dir():
            raise OutputError(f"Cannot write to {folder}: {nearest} is not a folder. Choose another.")
        tempfile.TemporaryFile(dir=nearest).close()


def _local_path(where: Where) -> str:
    """The file on this machine that a path or an fsspec URL may stand for."""
    path = os.fspath(where)
    if "://" in path:
        path = re.sub(r"^(file|local)://", "", path.rpartition("::")[2])
    return os.path.expanduser(path)


def write_together(folder: Where, writers: Mapping[str, Writer]) -> None:
    """Write files into a folder, by name. After any error or Ctrl-C, the folder is as it was before."""
    folder = Path(folder).expanduser()
    check_writable(folder, writers)
    with _reported(folder), _made(folder), _drafts(folder) as drafts:
        for name, write in writers.items():
            with open(drafts / name, "wb") as file:
                write(file)
                file.flush()
                os.fsync(file.fileno())
        with _uninterrupted():
            _move_in(drafts, folder, list(writers))


def _move_in(drafts: Path, folder: Path, names: list[str]) -> None:
    """Set the old files aside and move the new ones in. If a move fails, undo those before it."""
    old = [(folder / name, drafts / f"{name}.old") for name in names if os.path.lexists(folder / name)]
    done = []
    try:
        for source, target in [*old, *((drafts / name, folder / name) for name in names)]:
            os.replace(source, target)
            done.append((source, target))
    except OSError:
        for source, target in reversed(done):
            os.replace(target, source)
        raise


@contextmanager
def _reported(folder: Path) -> Iterator[None]:
    try:
        yield
    except OutputError:
        raise
    except OSError as error:
        full = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        remedy = "Free some space" if full else "Close any program that has the files open"
        raise OutputError(
            f"Cannot write to {folder}: {error.strerror or error}. Anything there before is unchanged. "
            f"{remedy}, or choose a folder that you can write to."
        ) from None


@contextmanager
def _made(folder: Path) -> Iterator[None]:
    """Make the folder, and take it away again if the block fails."""
    missing = [path for path in (folder, *folder.parents) if not path.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        yield
    except BaseException:
        for path in missing:
            with suppress(OSError):
                path.rmdir()
        raise


@contextmanager
def _drafts(folder: Path) -> Iterator[Path]:
    drafts = tempfile.mkdtemp(prefix=".unfinished-", dir=folder)
    try:
        yield Path(drafts)
    finally:
        with _uninterrupted():
            shutil.rmtree(drafts, ignore_errors=True)


@contextmanager
def _uninterrupted() -> Iterator[None]:
    """Hold Ctrl-C and termination back until the block is over."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    held: list[int] = []
    numbers = [number for number in (signal.SIGINT, signal.SIGTERM) if signal.getsignal(number) is not None]
    before = {number: signal.signal(number, lambda caught, _: held.append(caught)) for number in numbers}
    try:
        yield
    finally:
        for number, handler in before.items():
            signal.signal(number, handler)
        if held:
            signal.raise_signal(held[0])
