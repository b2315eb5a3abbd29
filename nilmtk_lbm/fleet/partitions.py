"""The names of homes' folders in a dataset, which pandas, DuckDB and Dask must all be able to tell apart."""

import re
from collections.abc import Iterable
from urllib.parse import unquote

MAX_NAME_BYTES = 255  # of a folder's name, on every common file system

# What readers take for syntax or a pattern, and what Windows does not allow in a name.
_RESERVED = re.compile(r"""[\x00-\x1f\x7f%=/\\?#*\[\]:"<>|]|[. ]\Z""")
_MARK = "%27"  # an apostrophe; one that is part of a name is never escaped


def home_of(partition: str) -> str:
    return unquote(partition.removeprefix("home=").removeprefix(_MARK))


def partitions_of(homes: Iterable[str], existing: Iterable[str]) -> dict[str, str]:
    """Each home's folder: the one that it has, or else its name with percent escapes, which readers undo.

    Readers take both "7" and "007" for the number 7, and pandas then fails. So only one keeps its plain name.
    """
    found = {home_of(partition): partition for partition in existing}
    taken = {_number(partition.removeprefix("home=")) for partition in found.values()}
    for home in sorted(set(homes) - found.keys(), key=lambda name: (len(name), name)):
        number = _number(home)
        mark = _MARK if number is not None and number in taken else ""
        found[home] = f"home={mark}{_RESERVED.sub(lambda match: f'%{ord(match[0]):02X}', home)}"
        taken.add(number)
    return found


def _number(name: str) -> int | None:
    if re.fullmatch(r"0x[0-9a-f]{1,20}", name, re.I):
        return int(name, 16)
    return int(name) if re.fullmatch(r"-?[0-9]{1,255}", name) else None
