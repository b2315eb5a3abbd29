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

from nilmtk_lbm.errors import DataError
from nilmtk_lbm.meters.table import check_bytes, check_rows, decoding, listed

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
            if not window:
                return
            new_size = sum(map(len, window))
            new_lines = sum(c.count(b"\n") or c.count(b"\r") for c in window) if self.kind == "text" else 0
            size, lines = size + new_size, lines + new_lines
            before, position = position, self.raw.tell()
            to_come = (
                max(self.size - position, 0) / max(position - before, 1) if len(window) == _WINDOW else 0
            )
            check_bytes(size + to_come * new_size, "unpacks to about")
            check_rows(lines - 1 + to_come * new_lines, estimated=True)
            while window:
                yield window.pop(0)


class _Trickle(io.RawIOBase):
    """Gives a file out in small pieces, so that its position shows how much an unpacker has used."""

    def __init__(self, raw: IO[bytes]) -> None:
        self._raw = raw

    def readable(self) -> bool:
        return True

    def read(self, size: int = -1) -> bytes:
        return self._raw.read(min(size, 1024))


def meter_stem(name: str | os.PathLike[str]) -> str:
    """A file's name less its folder and its format and compression suffixes: ``a.b.csv.gz`` gives ``a.b``."""
    base = re.split(r"[/\\]" if os.name == "nt" else "/", os.fspath(name).rstrip("/"))[-1]
    return _SUFFIXES.sub("", base, count=1) or base


@contextmanager
def open_source(path: str, storage_options: dict[str, Any] | None) -> Iterator[Source]:
    """Open a file for reading. Its first bytes say what it is, whatever its name."""
    with ExitStack() as stack:
        raw, size, local_path = _open(path, storage_options or {})
        stack.enter_context(raw)
        with decoding():
            stream, start = _unpacked(raw, stack)
        if not (start.startswith(b"\x89HDF") and stream is raw and local_path):  # read in part, where it lies
            check_bytes(size)
        if not start:
            raise DataError("The file is empty.")
        yield Source(_kind(start), stream, raw, size, local_path if stream is raw else None)


def _unpacked(raw: IO[bytes], stack: ExitStack) -> tuple[IO[bytes], bytes]:
    """A stream of the file's contents, and its first bytes."""
    start = raw.read(512)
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
        stream = unpack(_Trickle(raw))
    else:
        return raw, start
    return stack.enter_context(stream), stream.peek(512)


def _kind(start: bytes) -> str:
    if start[257:262] == b"ustar":
        raise DataError("It is a tar archive. Unpack it first.")
    for magic, what in _UNSUPPORTED.items():
        if start.startswith(magic):
            raise DataError(f"It is {what}.")
    return "workbook" if start.startswith(b"PK\x03\x04") else _FORMATS.get(start[:4], "text")


def _open(path: str, storage_options: dict[str, Any]) -> tuple[IO[bytes], int, str | None]:
    try:
        path = path.removeprefix("file://")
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
