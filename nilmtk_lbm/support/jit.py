"""The decorator that compiles every numba kernel of the package and keeps it on disk.

numba's own cache ignores a folder that it cannot write to, misses a change in a callee's file, and fails on a
damaged file, and it documents no way to mend that. So `_Keeper` stands in for it. Whatever it asks of numba
beyond the documented is asked inside a guard: if a release changes that, kernels are compiled on every run
and give the same results.
"""

import hashlib
import pickle
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache, partial, wraps
from pathlib import Path
from types import ModuleType
from typing import Any

import numba

from nilmtk_lbm.errors import LBMError
from nilmtk_lbm.support import kernel_files

_PACKAGE = __name__.partition(".")[0]


def kernel(function: Callable[..., Any] | None = None, /, **options: Any) -> Any:
    """Compile a function on first use: `@kernel`, or `@kernel(**options)` with options of `numba.njit`.

    A kernel releases the GIL, and divides by zero as NumPy does. `kernel_files` says where it is kept.
    """
    if function is None:
        return partial(kernel, **options)
    compiled = numba.njit(**{"nogil": True, "error_model": "numpy", **options})(function)
    if compiled is function:
        return _refusing(function)
    with suppress(AttributeError, KeyError, OSError):  # another numba, or no source file
        compiled._cache = _Keeper(function, compiled._cache)
    return compiled


def _refusing(function: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(function)
    def refuse(*_: Any, **__: Any) -> None:
        raise LBMError(
            "NUMBA_DISABLE_JIT is set, but nilmtk-lbm cannot run without compiling: some of its kernels are "
            "written in the processor's vector instructions. Unset that variable."
        )

    return refuse


class _Keeper:
    """Answers a kernel's two questions to its cache. Any other goes to the empty cache that it had."""

    def __init__(self, function: Callable[..., Any], empty: Any) -> None:
        self._function, self._empty = function, empty
        self._stamp = _fingerprint(function.__module__)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._empty, name)

    def load_overload(self, *arguments: Any) -> Any:
        with suppress(Exception):
            from numba.core.compiler import CompileResult

            signature, context = arguments
            context.refresh()
            if content := kernel_files.read(self._name(signature, context.codegen()), self._stamp):
                return CompileResult._rebuild(context, *pickle.loads(content))
        _announce()
        return None

    def save_overload(self, *arguments: Any) -> None:
        with suppress(Exception):
            from numba.core.serialize import dumps

            signature, result = arguments
            if not result.library.has_dynamic_globals:  # addresses mean nothing to another process
                name = self._name(signature, result.codegen)
                kernel_files.write(name, self._stamp, dumps(result._reduce()))

    def _name(self, signature: Any, generator: Any) -> str:
        """One for each function, choice of argument types, processor, and release of Python and numba."""
        function = self._function
        enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
        parts = (function.__qualname__, signature, generator.magic_tuple(), sys.version, numba.__version__)
        digest = hashlib.sha256(repr(parts).encode() + pickle.dumps(enclosed)).hexdigest()
        return f"{function.__module__.partition('.')[2]}.{function.__name__.strip('<>')}-{digest[:16]}"


@cache
def _announce() -> None:
    when = (
        "later runs load them from disk"
        if kernel_files.writable_folder()
        else "set NUMBA_CACHE_DIR to a writable folder to keep them"
    )
    if sys.stderr is not None:
        print(f"nilmtk-lbm: compiling kernels, which can take a minute; {when}.", file=sys.stderr, flush=True)


@cache
def _fingerprint(module: str) -> bytes:
    """A hash of all that a module's kernels are built from.

    That is its source, the numbers that it imports, and the same of each module that it imports whole or
    takes a kernel or a named tuple from.
    """
    names = vars(sys.modules[module])
    numbers = {name: value for name, value in names.items() if name.isupper() and _is_numbers(value)}
    digest = hashlib.sha256(Path(names["__file__"]).read_bytes() + repr(numbers).encode())
    for home in sorted({_home(value) for value in names.values()} - {module}):
        if home.startswith(f"{_PACKAGE}."):
            digest.update(_fingerprint(home))
    return digest.digest()


def _is_numbers(value: Any) -> bool:
    return all(map(_is_numbers, value)) if isinstance(value, tuple) else isinstance(value, int | float)


def _home(value: Any) -> str:
    """The module that defines a value which compiled code may use; "" for other values."""
    if isinstance(value, ModuleType):
        return "" if hasattr(value, "__path__") else value.__name__
    is_named_tuple = isinstance(value, type) and issubclass(value, tuple)
    return value.__module__ if is_named_tuple or type(value).__module__.startswith("numba.") else ""
