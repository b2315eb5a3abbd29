"""The decorator that compiles every numba kernel of the package and keeps it on disk."""

import hashlib
import os
import stat
import sys
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial
from pathlib import Path
from typing import Any

import numba
from numba.core import caching

_PACKAGE = __name__.partition(".")[0]


class _TemporaryLocator(caching.UserWideCacheLocator):
    """The last resort, where neither the install folder nor the home folder can be written."""

    def _root(self) -> Path:
        user = os.getuid() if hasattr(os, "getuid") else "user"
        return Path(tempfile.gettempdir(), f"{_PACKAGE}-{user}")

    def get_cache_path(self) -> str:
        return str(self._root() / self.get_suitable_cache_subpath(self._py_file))

    def ensure_cache_path(self) -> None:
        root = self._root()
        root.mkdir(mode=0o700, exist_ok=True)
        found = root.lstat()
        # The cache holds code that we run, so nobody else may be able to write it.
        if hasattr(os, "getuid") and (
            found.st_uid != os.getuid() or not stat.S_ISDIR(found.st_mode) or found.st_mode & 0o022
        ):
            raise PermissionError(f"{root} is not private")
        super().ensure_cache_path()


class _Storage(caching.CompileResultCacheImpl):
    _locator_classes = [*caching.CompileResultCacheImpl._locator_classes, _TemporaryLocator]


@cache
def _announce(kept: bool) -> None:
    when = (
        "later runs load them from disk" if kept else "set NUMBA_CACHE_DIR to a writable folder to keep them"
    )
    if sys.stderr is not None:
        print(f"nilmtk-lbm: compiling kernels, which can take a minute; {when}.", file=sys.stderr, flush=True)


@cache
def _fingerprint(module: str) -> str:
    """A hash of a module's source and that of the modules whose kernels or named tuples it imports."""
    names = vars(sys.modules[module])
    compiled = [
        value
        for value in names.values()
        if type(value).__module__.startswith("numba.")
        or (isinstance(value, type) and issubclass(value, tuple))
    ]
    homes = {value.__module__ for value in compiled if value.__module__.startswith(_PACKAGE)} - {module}
    digest = hashlib.sha256(Path(names["__file__"]).read_bytes())
    for home in sorted(homes):
        digest.update(_fingerprint(home).encode())
    return digest.hexdigest()


class _DiskCache(caching.FunctionCache):
    """Numba's cache, but stale also when a callee's file changes, and never the cause of a failure."""

    _impl_class = _Storage

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        self._cache_file._source_stamp = _fingerprint(function.__module__)

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            found = super().load_overload(sig, target_context)
        except Exception:  # a damaged pickle can raise anything
            found = None
            with suppress(OSError):
                self.flush()
        if found is None:
            _announce(True)
        return found

    def save_overload(self, sig: Any, data: Any) -> None:
        with suppress(OSError):
            super().save_overload(sig, data)


class _NoCache(caching.NullCache):
    def load_overload(self, sig: Any, target_context: Any) -> None:
        _announce(False)


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile a function on first use: `@kernel`, or `@kernel(**options)` with options of `numba.njit`.

    A kernel releases the GIL, and divides by zero as NumPy does. It is kept in the first writable of
    `NUMBA_CACHE_DIR`, the install folder, the user's cache folder and a private temporary folder.
    """
    if function is None:
        return partial(kernel, **options)
    compiled = numba.njit(**{"nogil": True, "error_model": "numpy", **options})(function)
    try:
        compiled._cache = _DiskCache(function)
    except (RuntimeError, OSError, KeyError):  # no writable folder, or no source file
        compiled._cache = _NoCache()
    return compiled
