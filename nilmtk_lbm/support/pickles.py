"""Reading HDF5 without running the code that it may hold.

PyTables unpickles a node's attributes on sight, and NILMTK and pandas keep their metadata there. A pickle can
call any function that it names. Here it is given only containers, numbers, times and time zones; any other
name stands for an object that does nothing.
"""

import io
import pickle
import re
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from types import SimpleNamespace
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

_HARMLESS = re.compile(
    r"""(builtins|__builtin__)\ (set|frozenset|object|complex)
    | (copyreg|copy_reg)\ _reconstructor
    | collections\ OrderedDict
    | datetime\ (date|time|datetime|timedelta|timezone|tzinfo)
    | zoneinfo\ ZoneInfo
    | pytz\ (_p|_UTC|FixedOffset)
    | dateutil\.tz\.(tz|_tzfile)\ (tzutc|tzoffset|tzfile|_ttinfo|_unpickle)
    | numpy\ dtype
    | pandas\.(_libs\.tslibs|tseries)\.offsets\ (Nano|Micro|Milli|Second|Minute|Hour|Day)""",
    re.VERBOSE,
)


class _Inert:
    """Stands in for any other class or function that a pickle names."""

    def __init__(self, *_: Any, **__: Any) -> None: ...

    def __setstate__(self, _: Any) -> None: ...

    def __setitem__(self, *_: Any) -> None: ...

    def __call__(self, *_: Any) -> "_Inert":
        return self

    def __deepcopy__(self, _: Any) -> "_Inert":
        return self

    def __reduce__(self) -> Any:
        raise pickle.PicklingError("its metadata holds objects that were not read, and would be lost")


def _attribute(owner: Any, name: str) -> Any:
    """`getattr`, for the one use that a time zone has of it."""
    return (lambda key, _: ZoneInfo(key)) if (owner, name) == (ZoneInfo, "_unpickle") else _Inert


def _latin1(text: str, _: str) -> bytes:
    return text.encode("latin1")


def _scalar(kind: Any, content: bytes | str) -> Any:
    """A NumPy scalar, unless it would be an address."""
    if not isinstance(kind, np.dtype) or (kind := np.dtype(kind.str)).kind not in "biufcSUmM":
        return _Inert()
    return np.frombuffer(content.encode("latin1") if isinstance(content, str) else content, kind)[0]


_STAND_INS = {"getattr": _attribute, "encode": _latin1, "scalar": _scalar}


class _PlainUnpickler(pickle._Unpickler):  # the C unpickler lets a pickle choose how much memory to take
    def find_class(self, module: str, name: str) -> Any:
        if _HARMLESS.fullmatch(f"{module} {name}"):
            return super().find_class(module, name)
        return _STAND_INS.get(name, _Inert)

    def _build(self: Any) -> None:
        """A pickle may set the state of what it has made, but not that of a class or a function."""
        if callable(self.stack[-2]):
            self.stack.pop()
        else:
            self.load_build()

    dispatch = {**pickle._Unpickler.dispatch, pickle.BUILD[0]: _build}


def _plain_data(data: bytes, **_: Any) -> Any:
    return _PlainUnpickler(io.BytesIO(data), encoding="latin1").load()


_GUARDED = SimpleNamespace(**{**vars(pickle), "loads": _plain_data})
_COUNTING = threading.Lock()
_blocks = 0


@contextmanager
def plain_pickles() -> Iterator[None]:
    """While any such block runs, PyTables unpickles only plain data, on every thread."""
    _count_block(+1)
    try:
        yield
    finally:
        _count_block(-1)


def _count_block(change: int) -> None:
    import tables

    global _blocks
    with _COUNTING:
        _blocks += change
        tables.attributeset.pickle = tables.atom.pickle = _GUARDED if _blocks else pickle
