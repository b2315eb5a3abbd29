"""The bytes of a meter file, wherever it is kept and however it is packed."""

import bz2
import gzip
import io
import lzma
import os
import re
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import IO, Any

import fsspec
import pyarrow as pa

from nilmtk_lbm.errors import DataError, LBMError
from nilmtk_lbm.io.meters.table import check_bytes, check_rows, decoding, listed

_CHUNK = 4 * 2**20
_WINDOW = 8  # chunks from which the size of the rest is judged
_SUFFIXES = re.compile(
    r"(\.(csv|tsv|txt|dat|log|parquet|parq|pq|xlsx|xlsm|xls|h5|hdf5?))?(\.(gz|gzip|bz2|xz|zst|zstd|zip))?$",
    re.I,
)
_FORMATS = {b"PAR1": "parquet", b"\x89HDF": "hdf5"}
_PACKINGS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda raw: io.BufferedReader(pa.CompressedInputStream(raw, "zstd")),
}
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as .xlsx or CSV",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it first",
    b"Rar!": "a RAR archive. Unpack it first",
    b"%PDF": "a PDF. Export the readings as CSV",
}


@dataclass(frozen=True)
class Source:
    """An open file. `stream` gives its unpacked bytes, and `raw` the stored ones."""

    kind: str  # "text", "parquet", "workbook" or "hdf5"
    stream: IO[bytes]
    raw: IO[bytes]
    size: int
    local_path: str | None

    def chunks(self) -> Iterator[bytes]:
        """The unpacked bytes. A file on course to pass a limit is refused before they are all read."""
        size = lines = position = 0
        while True:
            with decoding():
                window = [chunk for _ in range(_WINDOW) if (chunk := self.stream.read(_CHUNK))]
            new_size = sum(map(len, window))
            new_lines = sum(chunk.count(b"\n") or chunk.count(b"\r") for chunk in window)
            size, lines = size + new_size, lines + new_lines
            if self.kind == "text":
                check_rows(lines - 1)
            if len(window) == _WINDOW:
                windows_left = (self.size - self.raw.tell()) / max(self.raw.tell() - position, 1)
                if self.raw.tell() > position:
                    check_bytes(size + windows_left * new_size, "unpacks to about")
                    if self.kind == "text":
                        check_rows(lines - 1 + windows_left * new_lines, estimated=True)
                position = self.raw.tell()
            check_bytes(size, "unpacks to at least")
            if not window:
                return
            while window:
                yield window.pop(0)


def meter_stem(name: str | os.PathLike[str]) -> str:
    """A file's name without its folder and its format and compression suffixes: ``a.b.csv.gz`` gives ``a.b``."""
    base = re.split(r"[/\\]" if os.name == "nt" else "/", os.fspath(name).rstrip("/"))[-1]
    return _SUFFIXES.sub("", base, count=1) or base


@contextmanager
def open_source(path: str, storage_options: dict[str, Any] | None) -> Iterator[Source]:
    """Open a file for reading. Its first bytes say what it is, whatever its name."""
    with ExitStack() as stack:
        raw, size, local_path = _open(path, storage_options or {})
        stack.enter_context(raw)
        check_bytes(size)
        with decoding():
            stream, start = _unpacked(raw, stack)
        if not start:
            raise DataError("The file is empty.")
        yield Source(_kind(start), stream, raw, size, local_path if stream is raw else None)


def _unpacked(raw: IO[bytes], stack: ExitStack) -> tuple[IO[bytes], bytes]:
    """A stream of the file's contents, and its first bytes."""
    start = raw.read(8)
    raw.seek(0)
    stream: Any
    if start.startswith(b"PK\x03\x04"):
        archive = stack.enter_context(zipfile.ZipFile(raw))
        if "xl/workbook.xml" in archive.namelist():
            return raw, start
        member = archive.getinfo(_only_member(archive))
        check_bytes(member.file_size, "unpacks to")
        if member.flag_bits & 1:
            raise DataError("The archive needs a password. Unpack it first.")
        stream = archive.open(member)
    elif unpack := next((opener for magic, opener in _PACKINGS.items() if start.startswith(magic)), None):
        stream = unpack(raw)
    else:
        return raw, start
    return stack.enter_context(stream), stream.peek(8)


def _kind(start: bytes) -> str:
    for magic, what in _UNSUPPORTED.items():
        if start.startswith(magic):
            raise DataError(f"It is {what}.")
    return "workbook" if start.startswith(b"PK\x03\x04") else _FORMATS.get(start[:4], "text")


def _open(path: str, storage_options: dict[str, Any]) -> tuple[IO[bytes], int, str | None]:
    try:
        if "://" not in path:
            path = os.path.expanduser(path)
            if os.path.exists(path) and not os.path.isfile(path):
                raise IsADirectoryError
            return open(path, "rb"), os.path.getsize(path), path
        filesystem, inner = fsspec.core.url_to_fs(path, **storage_options)
        details = filesystem.info(inner)
        if details["type"] == "directory":
            raise IsADirectoryError
        return filesystem.open(inner, "rb"), details["size"] or 0, None
    except FileNotFoundError:
        raise DataError("There is no such file. Check the path.") from None
    except IsADirectoryError:
        raise DataError("It is a folder or a device, not a file. Give one meter file.") from None
    except (LBMError, MemoryError):
        raise
    except Exception as error:  # each file system has errors of its own
        raise DataError(f"It cannot be opened: {error}") from error


def _only_member(archive: zipfile.ZipFile) -> str:
    names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|(^|/)\.", name)]
    if "content.xml" in names or "xl/workbook.bin" in names:
        raise DataError("It is a kind of spreadsheet that cannot be read. Save it as .xlsx or CSV.")
    if len(names) > 1:
        names = [n for n in names if meter_stem(n) != n.split("/")[-1] and "readme" not in n.lower()] or names
    if len(names) != 1:
        raise DataError(f"The archive holds {listed(names) or 'no file'}. Unpack it and give one meter file.")
    return names[0]
