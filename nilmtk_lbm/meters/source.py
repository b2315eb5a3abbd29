"""Stage 1: open the source, wherever it is kept and however it is packed."""

import bz2
import errno
import gzip
import io
import lzma
import os
import re
import socket
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import IO, Any
from urllib.parse import unquote

import fsspec
import pyarrow as pa

from nilmtk_lbm import limits
from nilmtk_lbm.errors import DataError, LBMError, TransientReadError
from nilmtk_lbm.meters.messages import listed, printable

_CHUNK = 4 * 2**20
_WINDOW = 8  # chunks from which the size of the rest is judged
_SUFFIXES = re.compile(
    r"(\.(csv|tsv|txt|dat|log|parquet|parq|pq|xlsx|xlsm|xls|h5|hdf5?))?(\.(gz|gzip|bz2|xz|zst|zstd|zip))?$",
    re.I,
)
_FORMATS = {b"PAR1": "parquet", b"\x89HDF": "hdf5"}
_XML = re.compile(rb"[\s\xbb\xbf\xef\xfe\xff]*<(?:\?xml|!|(?:\w+:)?(?:feed|entry|html)\b)")
_PACKINGS: dict[bytes, Any] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ": lzma.open,
    b"\x28\xb5\x2f\xfd": lambda raw: io.BufferedReader(pa.CompressedInputStream(raw, "zstd")),
}
_PASSING_CODES = {
    *(errno.EIO, errno.EAGAIN, errno.EBUSY, errno.ESTALE, errno.ENETDOWN, errno.ENETUNREACH),
    *(errno.EHOSTUNREACH, socket.EAI_AGAIN),
}
# The clients behind fsspec (aiohttp, botocore, urllib3) each have classes of their own for a broken link.
_PASSING_KINDS = re.compile("Timeout|Connection|Payload|IncompleteRead|Streaming|ProtocolError")
_UNSUPPORTED = {
    b"\xd0\xcf\x11\xe0": "an old or password-protected Excel workbook. Save it as .xlsx or CSV",
    b"7z\xbc\xaf": "a 7-Zip archive. Unpack it first",
    b"Rar!": "a RAR archive. Unpack it first",
    b"%PDF": "a PDF. Export the readings as CSV",
}


@dataclass(frozen=True)
class Source:
    """An open file. `stream` gives its unpacked bytes, and `raw` the stored ones."""

    kind: str  # "text", "xml", "parquet", "workbook" or "hdf5"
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
        raw, local_path = _open(path, storage_options or {}, stack)
        size = raw.seek(0, os.SEEK_END)
        raw.seek(0)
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
    if _XML.match(start.replace(b"\0", b"")):
        return "xml"
    return "workbook" if start.startswith(b"PK\x03\x04") else _FORMATS.get(start[:4], "text")


def _open(path: str, storage_options: dict[str, Any], stack: ExitStack) -> tuple[IO[bytes], str | None]:
    """The stored bytes, in a file that can be read in any order, and its path if it is local."""
    try:
        if path.startswith("file://"):
            path = path.removeprefix("file://").removeprefix("localhost")
            path = path if os.path.exists(path) else unquote(path)
        if "://" in path:
            return _fetch(path, storage_options, stack.enter_context(tempfile.TemporaryFile())), None
        path = os.path.expanduser(path)
        if os.path.exists(path) and not os.path.isfile(path):
            raise IsADirectoryError
        return stack.enter_context(open(path, "rb")), path
    except (LBMError, MemoryError):
        raise
    except Exception as error:  # each file system has errors of its own
        raise passing_error(error) or DataError(_why_unopened(error)) from error


def _fetch(url: str, storage_options: dict[str, Any], copy: IO[bytes]) -> IO[bytes]:
    """Copy a remote file whole, so that a failure to fetch it is never mistaken for damage in it."""
    filesystem, path = fsspec.core.url_to_fs(url, **storage_options)
    details = filesystem.info(path)
    if details["type"] == "directory":
        raise IsADirectoryError
    check_bytes(size := details["size"] or 0)
    streamed = {"block_size": 0} if url.startswith("http") else {}  # not every server gives ranges
    with filesystem.open(path, "rb", **streamed) as remote:
        while chunk := remote.read(_CHUNK):
            copy.write(chunk)
            check_bytes(copy.tell(), "is over")
    if copy.tell() < size:
        raise ConnectionError(f"only {copy.tell():,} of {size:,} bytes came")
    return copy


def _causes(error: BaseException | None) -> Iterator[BaseException]:
    for _ in range(10):
        if error is not None:
            yield error
            error = error.__cause__ or error.__context__


def _http_status(error: BaseException) -> int | None:
    """The server's answer, which fsspec hides behind FileNotFoundError whatever it was."""
    for cause in _causes(error):
        reply = getattr(cause, "response", None)
        found = [vars(cause).get(name) for name in ("status", "status_code", "code")]
        found += [reply.get("ResponseMetadata", {}).get("HTTPStatusCode")] if isinstance(reply, dict) else []
        if status := next((code for code in found if isinstance(code, int) and 400 <= code < 600), None):
            return status
    return None


def passing_error(error: BaseException) -> TransientReadError | None:
    """The error to raise if a failure lies in the way to the file, and so may not happen again."""
    status = _http_status(error) or 0
    details = [f"HTTP {status}"] if status in (408, 429) or status >= 500 else []
    for cause in _causes(error):
        kinds = " ".join(kind.__name__ for kind in type(cause).__mro__)
        if "Certificate" in kinds:
            return None
        if _PASSING_KINDS.search(kinds) or getattr(cause, "errno", None) in _PASSING_CODES:
            details.append(_detail(cause))
    if not details:
        return None
    return TransientReadError(f"It could not be fetched just now ({details[0]}). Try again.")


def _why_unopened(error: Exception) -> str:
    status = _http_status(error)
    if status in (401, 403):
        return f"The server refuses access to it (HTTP {status}). Check the link, and your right to read it."
    if isinstance(error, IsADirectoryError):
        return "It is a folder or a device, not a file. Give one meter file."
    if not isinstance(error, FileNotFoundError):
        return f"It cannot be opened: {error}"
    if status in (404, 410) or isinstance(error.__cause__, KeyError | FileNotFoundError | None):
        return "There is no such file. Check the path."
    return f"It cannot be opened: {_detail(error.__cause__)}"


def _detail(error: BaseException) -> str:
    return printable((str(error).strip().splitlines() or [type(error).__name__])[-1])


@contextmanager
def decoding() -> Iterator[None]:
    """Around another library's reading of a file. Each has errors of many kinds for damaged bytes."""
    try:
        yield
    except (LBMError, MemoryError):
        raise
    except Exception as error:
        damage = DataError(f"It is damaged or cut short ({_detail(error)!r}). Export or copy it again.")
        raise passing_error(error) or damage from error


def _only_member(archive: zipfile.ZipFile) -> str:
    names = [name for name in archive.namelist() if not re.search(r"/$|^__MACOSX/|(^|/)\.", name)]
    if "content.xml" in names or "xl/workbook.bin" in names:
        raise DataError("It is a kind of spreadsheet that cannot be read. Save it as .xlsx or CSV.")
    if len(names) > 1:
        names = [n for n in names if meter_stem(n) != n.split("/")[-1] and "readme" not in n.lower()] or names
    if len(names) != 1:
        raise DataError(f"The archive holds {listed(names) or 'no file'}. Unpack it and give one meter file.")
    return names[0]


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
