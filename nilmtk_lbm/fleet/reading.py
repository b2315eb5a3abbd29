"""Reading one home's input, on a worker."""

import hashlib
import os
import re
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import IO, Any, TypeVar

import pyarrow as pa
from pyarrow import parquet

from nilmtk_lbm.errors import DataError, LBMError, TransientReadError
from nilmtk_lbm.fleet.folder import Folder, Where, reason, without_password
from nilmtk_lbm.fleet.homes import Home, find_homes, with_own_options
from nilmtk_lbm.fleet.options import HomeOptions, for_reading, options_by_home, plain_options
from nilmtk_lbm.fleet.retrying import retried
from nilmtk_lbm.meters.messages import listed
from nilmtk_lbm.meters.source import check_bytes, check_rows, decoding, passing_error

Read = TypeVar("Read")

_ROW_NUMBERS = re.compile(r"__index_level_\d+__|__null_dask_index__")


@dataclass(frozen=True)
class Input:
    """Where the homes' files are, and the reading options that they share."""

    folder: Folder
    options: Mapping[str, Any]

    @classmethod
    def of(
        cls, where: Where, storage_options: Mapping[str, Any] | None, options: Mapping[str, Any]
    ) -> "Input":
        return cls(Folder(where, storage_options), plain_options(options))

    def homes(self, home_options: HomeOptions) -> list[Home]:
        own = options_by_home(home_options, self.folder.storage_options)
        is_file = isinstance(home_options, str | os.PathLike)
        table = [Folder(home_options, self.folder.storage_options).path()] if is_file else []  # type: ignore[arg-type]
        return with_own_options(find_homes(self.folder, table), own)

    def checksum(self, home: Home) -> str:
        """The store's own checksum, or else a hash of the content: times of change prove nothing."""
        if home.checksum:
            return home.checksum
        return " ".join(retried(self._hash, name) for name in home.files)

    def read(self, home: Home, reader: Callable[..., Read]) -> Read:
        """What `read_meter` or `read_home` makes of the home."""
        return retried(self._read, home, reader)

    def _hash(self, name: str) -> str:
        digest = hashlib.sha256()
        with self._opened(name) as file:
            while chunk := file.read(2**20):
                digest.update(chunk)
        return digest.hexdigest()

    def _read(self, home: Home, reader: Callable[..., Read]) -> Read:
        self.folder.fs.invalidate_cache()
        with self._one_file(home) as (url, found):
            options = {**self.options, **found, **for_reading(home.options)}
            try:
                return reader(url, storage_options=self.folder.storage_options, **options)
            except DataError as error:
                kind = TransientReadError if isinstance(error, TransientReadError) else DataError
                raise kind(without_password(str(error).removeprefix(f"{url}: "))) from error

    @contextmanager
    def _opened(self, name: str) -> Iterator[IO[bytes]]:
        path = self.folder.path(name)
        try:
            details = self.folder.fs.info(path)
            if details["type"] != "file":
                raise OSError("it is a device, or a folder that cannot be listed")
            check_bytes(details["size"] or 0)
            with self.folder.fs.open(path, "rb") as file:
                yield file
        except (LBMError, MemoryError):
            raise
        except Exception as error:  # each file system has errors of its own
            raise passing_error(error) or DataError(
                f"It cannot be opened: {reason(error)}. Every worker must be able to read "
                f"{without_password(self.folder.url(name))}."
            ) from error

    @contextmanager
    def _one_file(self, home: Home) -> Iterator[tuple[str, dict[str, str]]]:
        """The home as one file, and the options that it states. A partition's parts are joined in a copy."""
        if home.key is None or (len(home.files) == 1 and not self._is_parquet(home.files[0])):
            yield self.folder.url(home.files[0]), {}
            return
        table, options = _without_labels(self._joined(home), home.key)
        with tempfile.TemporaryDirectory() as scratch:
            parquet.write_table(table, copy := os.path.join(scratch, "home.parquet"))
            del table
            yield copy, options

    def _is_parquet(self, name: str) -> bool:
        with self._opened(name) as file:
            return file.read(4) == b"PAR1"

    def _joined(self, home: Home) -> pa.Table:
        parts, rows, size = [], 0, 0
        for name in home.files:
            with self._opened(name) as file, decoding():
                part = parquet.ParquetFile(file)
                rows += part.metadata.num_rows
                size += 8 * part.metadata.num_rows * part.metadata.num_columns
                check_rows(rows)
                check_bytes(size, "unpacks to at least")
                parts.append(part.read(use_threads=False))
        try:
            return pa.concat_tables(
                [part for part in parts if len(part)] or parts, promote_options="permissive"
            )
        except pa.ArrowException as error:
            raise DataError(f"Its files do not have the same columns ({error}). Write them alike.") from error


def _without_labels(table: pa.Table, key: str) -> tuple[pa.Table, dict[str, str]]:
    """A partition's readings alone, and the zone that its column "timezone" names."""
    dropped, options = [], {}
    for column in table.schema:
        if re.fullmatch(r"time[ _]?zone|tz", column.name, re.I):
            zones = [zone for zone in table[column.name].cast(pa.string()).unique().to_pylist() if zone]
            if len(zones) > 1:
                raise DataError(f"Its column {column.name!r} has several zones: {listed(zones)}. Keep one.")
            options = {"timezone": zones[0]} if zones else {}
        elif column.name != key and not (
            _ROW_NUMBERS.fullmatch(column.name) and pa.types.is_integer(column.type)
        ):
            continue
        dropped.append(column.name)
    return table.drop_columns(dropped).replace_schema_metadata(), options
