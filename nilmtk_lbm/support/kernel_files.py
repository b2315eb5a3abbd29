"""Compiled kernels on disk. They are read from any of four folders, and written to the first that allows it.

The folders are `NUMBA_CACHE_DIR`, the install folder, the user's cache folder and a private temporary folder.
A file starts with a hash of its kernel's stamp and its content, so one that is stale or damaged is not used.
"""

import hashlib
import os
import stat
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

_INSTALL = Path(__file__).resolve().parents[1]
_OWN = f"{_INSTALL.name}-{hashlib.sha256(os.fsencode(_INSTALL)).hexdigest()[:12]}"  # among other installs'
_HASH_BYTES = 32


def read(name: str, stamp: bytes) -> bytes | None:
    """What was written under this name with this stamp, if it is whole."""
    for folder in _folders():
        with suppress(OSError):
            found = (folder / f"{name}.kernel").read_bytes()
            if found[:_HASH_BYTES] == _hash(stamp, content := found[_HASH_BYTES:]):
                return content
    return None


def write(name: str, stamp: bytes, content: bytes) -> None:
    if (folder := writable_folder()) is None:
        return
    draft = folder / f"{uuid.uuid4().hex}.draft"
    try:
        draft.write_bytes(_hash(stamp, content) + content)
        draft.replace(folder / f"{name}.kernel")
    finally:
        draft.unlink(missing_ok=True)


def writable_folder() -> Path | None:
    for folder in _folders(create=True):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def _hash(stamp: bytes, content: bytes) -> bytes:
    return hashlib.sha256(stamp + content).digest()


def _folders(create: bool = False) -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen, _OWN)
    yield _INSTALL / "__pycache__"
    with suppress(RuntimeError):  # a user with no home
        caches = os.environ.get("XDG_CACHE_HOME") or os.environ.get("LOCALAPPDATA")
        yield Path(caches or Path.home() / ".cache", _OWN)
    with suppress(OSError):
        yield _private_temporary_folder(create) / _OWN


def _private_temporary_folder(create: bool) -> Path:
    """It holds code that we run, so nobody else may be able to write it."""
    user = os.getuid() if hasattr(os, "getuid") else None
    folder = Path(tempfile.gettempdir(), f"{_INSTALL.name}-{user or 0}")
    if create:
        folder.mkdir(mode=0o700, exist_ok=True)
    found = folder.lstat()
    if user is not None and (
        found.st_uid != user or not stat.S_ISDIR(found.st_mode) or found.st_mode & 0o022
    ):
        raise PermissionError(f"{folder} is not private")
    return folder
