"""What the reader tells the user, and how names and cells from a file are written in it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from nilmtk_lbm.errors import DataError


class NoReadingsError(DataError):
    """A file, or the column that was chosen, holds no times with readings."""


@dataclass
class Remarks:
    """What is said of a file as it is read, each thing once."""

    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def note(self, text: str, *, doubtful: bool = False) -> None:
        """Tell of an assumption. One that makes the result doubtful is a warning."""
        if text not in (kept := self.warnings if doubtful else self.notes):
            kept.append(text)

    def warn(self, text: str) -> None:
        self.note(text, doubtful=True)


def printable(name: str) -> str:
    """A name from a file, without the characters that a terminal would obey."""
    return "".join(character for character in " ".join(name[:200].split()) if character.isprintable())


def quoted(cell: object) -> str:
    """A cell's text, short and safe to print."""
    text = str(cell)
    return repr(text if len(text) <= 60 else text[:57] + "...")


def listed(names: Sequence[object], most: int = 12) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(quoted(name) for name in names[:most]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration(microseconds: float) -> str:
    seconds = microseconds / 1e6
    for size, least, name in ((86_400, 2, "days"), (3600, 1, "h"), (60, 1, "min")):
        if seconds >= least * size:
            return f"{round(seconds / size, 1):g} {name}"
    return f"{seconds:.3g} s"
