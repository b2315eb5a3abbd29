"""A folder on a disk or in an object store, with the few operations that mean the same on both."""

import os
import re
import uuid
from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from functools import partial
from typing import Any

import fsspec
from fsspec.implementations.local import LocalFileSystem

from nilmtk_lbm.errors import LBMError, OutputError, ParameterError
from nilmtk_lbm.fleet.retrying import retried

Where = str | os.PathLike[str]
Details = dict[str, Any]

OURS = "_fleet"  # in an output folder, everything under this name is ours
DRAFTS = f"{OURS}/drafts"


class Folder:
    """Files by their names within one folder, with "/" between the parts."""

    def __init__(self, where: Where, storage_options: Mapping[str, Any] | None = None) -> None:
        if not isinstance(where, str | os.PathLike) or not os.fspath(where):
            raise ParameterError(f"A folder's path or URL is needed, not {where!r:.60}.")
        self._given = os.fspath(where)
        self.storage_options = dict(storage_options or {})
        self.shown = without_password(self._given)
        try:
            self.fs, root = (
                fsspec.core.url_to_fs(self._given, **self.storage_options)
                if "://" in self._given
                else (LocalFileSystem(), self._given)
            )
        except Exception as error:  # each file system has errors of its own
            raise ParameterError(f"Cannot open {self.shown}: {without_password(str(error))}") from error
        self.is_local = isinstance(self.fs, LocalFileSystem)
        self.root = os.path.realpath(self.fs._strip_protocol(root)) if self.is_local else root
        self.root = self.root.replace(os.sep, "/").rstrip("/")

    def __str__(self) -> str:
        return self.shown

    def path(self, name: str = "") -> str:
        return f"{self.root}/{name}" if name else self.root or "/"

    def url(self, name: str) -> str:
        """What another machine must open."""
        if self.is_local:
            return self.path(name)
        first, link, rest = self._given.partition("::")
        return f"{first}{'' if first.endswith('/') else '/'}{name}{link}{rest}"

    def files(self, under: str = "") -> Iterator[tuple[str, Details]]:
        """Every file under a name, at any depth, as it is now."""
        self.fs.invalidate_cache()  # fsspec shares file systems within a process, and they remember listings
        if self.is_local:
            yield from self._local_files(under, frozenset())
            return
        with suppress(FileNotFoundError):
            for path, details in retried(partial(self.fs.find, detail=True), self.path(under)).items():
                if not path.endswith("/"):  # some tools mark a folder with an empty object
                    yield path.lstrip("/")[len(self.root.lstrip("/")) :].lstrip("/"), details

    def _local_files(self, under: str, above: frozenset[str]) -> Iterator[tuple[str, Details]]:
        """Unlike fsspec's `find`, this follows links, and names a folder that it cannot look into."""
        real = os.path.realpath(self.path(under))
        if real in above or not os.path.isdir(real):
            return
        try:
            with os.scandir(real) as entries:
                found = [entry.name for entry in entries]
        except OSError:
            if not above:
                raise
            yield f"{under}/", {}
            return
        for name in found:
            inner = f"{under}/{name}" if under else name
            if not os.path.isdir(self.path(inner)):
                yield inner, {}
            elif not name.startswith("."):
                yield from self._local_files(inner, above | {real})

    def read(self, name: str) -> bytes | None:
        """A file's content, or None if there is no such file."""
        try:
            return retried(self.fs.cat_file, self.path(name))
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, name: str, content: bytes) -> None:
        """Write a file that is never seen half written."""
        with self.drafted(content) as draft:
            if draft is None:
                self.put(name, content)
            else:
                os.makedirs(os.path.dirname(self.path(name)), exist_ok=True)
                os.replace(draft, self.path(name))

    def put(self, name: str, content: bytes) -> None:
        """Write a file in place, which an object store does whole or not at all."""
        if self.is_local or not self.fs.async_impl:  # the object stores, which have no folders, are async
            self.fs.makedirs(self.path(name).rpartition("/")[0], exist_ok=True)
        retried(self.fs.pipe_file, self.path(name), content)

    @contextmanager
    def drafted(self, content: bytes) -> Iterator[str | None]:
        """On a disk, the path of a copy that is safely stored and ready to rename. Elsewhere, None."""
        if not self.is_local:
            yield None
            return
        draft = self.path(f"{DRAFTS}/{uuid.uuid4().hex}")
        try:
            os.makedirs(self.path(DRAFTS), exist_ok=True)
            with open(draft, "wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
            yield draft
        finally:
            with suppress(OSError):
                os.remove(draft)

    def remove(self, name: str) -> None:
        with suppress(FileNotFoundError):
            retried(self.fs.rm_file, self.path(name))

    def remove_if_empty(self, name: str) -> None:
        if self.is_local:
            with suppress(OSError):
                os.rmdir(self.path(name))

    @contextmanager
    def writing(self) -> Iterator[None]:
        """Turn whatever the file system raises into a message."""
        try:
            yield
        except (LBMError, MemoryError):
            raise
        except Exception as error:
            raise OutputError(
                f"Cannot write to {self}: {reason(error)}. Nothing is half written, and finished homes are "
                "kept. Free some space, or check the path and its permissions; then run it again."
            ) from error


def reason(error: BaseException) -> str:
    text = getattr(error, "strerror", None) or str(error) or type(error).__name__
    return without_password(text).rstrip(".")


def without_password(text: str) -> str:
    return re.sub(r"(://[^/:@\s]*):[^/@\s]*@", r"\1@", text)
