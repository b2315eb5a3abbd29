"""How names, cells and counts from a file are written in a message."""

from collections.abc import Sequence


def printable(name: str) -> str:
    """A name from a file, without the characters that a terminal would obey."""
    return "".join(character for character in name[:200] if character.isprintable()).strip()


def quoted(cell: object) -> str:
    """A cell's text, short and safe to print."""
    text = str(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Sequence[object], most: int = 12) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(quoted(name) for name in names[:most]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"
