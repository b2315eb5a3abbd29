"""What a run over many homes tells its caller."""

import re
from collections import Counter
from dataclasses import dataclass

import pandas as pd

from nilmtk_lbm.fleet.attempt import Outcome
from nilmtk_lbm.fleet.homes import Home
from nilmtk_lbm.pipeline.prior import PopulationPrior
from nilmtk_lbm.storage.results import as_text, csv_bytes
from nilmtk_lbm.support.progress import Tell

FAILURE_COLUMNS = ("home", "file", "cause")
MAX_NOTES = 100  # kinds


@dataclass(frozen=True, kw_only=True, eq=False)
class FleetReport:
    """What `run_fleet` did.

    Attributes
    ----------
    written : int
        Homes that were solved and written.
    unchanged : int
        Homes whose output was there already.
    vanished : tuple of str
        Homes that had output but no input. Their output is kept, unless `prune` was set.
    failures : DataFrame
        A row per home that failed: `home`, `file`, `cause`.
    notes : DataFrame
        A row per kind of assumption or warning: how many `homes` had it, one such `home`, and its `note`.
    """

    written: int
    unchanged: int
    vanished: tuple[str, ...]
    failures: pd.DataFrame
    notes: pd.DataFrame

    def __repr__(self) -> str:
        return f"Homes: {self.written:,} written, {self.unchanged:,} unchanged, {len(self.failures):,} failed"


@dataclass(frozen=True, kw_only=True, eq=False)
class SurveyReport:
    """What `run_survey` learned.

    Attributes
    ----------
    prior : PopulationPrior
    homes : int
        Homes that it was learned from.
    failures, notes : DataFrame
        As in `FleetReport`.
    """

    prior: PopulationPrior
    homes: int
    failures: pd.DataFrame
    notes: pd.DataFrame

    def __repr__(self) -> str:
        return f"Homes: {self.homes:,} surveyed, {len(self.failures):,} failed\n{self.prior!r}"


class Tally:
    """Outcomes as they come. It keeps each failure, but of the homes that succeed only counts."""

    def __init__(self, total: int, tell: Tell) -> None:
        self._total, self._done, self._tell = total, 0, tell
        self._failures: list[tuple[str, str, str]] = []
        self._counts: Counter[str] = Counter()
        self._examples: dict[str, tuple[str, str]] = {}
        tell(0, total)

    def count(self, home: Home, outcome: Outcome) -> None:
        if outcome.cause is not None:
            self._failures.append((_text(home.name), _text(home.source), _text(outcome.cause)))
        for kind, note in {re.sub(r"\d[\d,.]*", "0", note): note for note in outcome.notes}.items():
            if kind in self._examples or len(self._examples) < MAX_NOTES:
                self._counts[kind] += 1
                self._examples[kind] = min(self._examples.get(kind, (home.name, note)), (home.name, note))
        self._done += 1
        self._tell(self._done, self._total)

    def failures(self) -> pd.DataFrame:
        return pd.DataFrame(sorted(self._failures), columns=list(FAILURE_COLUMNS))

    def notes(self) -> pd.DataFrame:
        rows = [(count, *self._examples[kind]) for kind, count in self._counts.items()]
        return pd.DataFrame(sorted(rows, key=lambda row: (-row[0], row)), columns=["homes", "home", "note"])


def failures_csv(failures: pd.DataFrame) -> bytes:
    """CSV whose cells a spreadsheet shows as they are. A home's plain number needs no help."""
    cells = failures.map(lambda text: text if re.fullmatch(r"0|[1-9][0-9]{0,10}", text) else as_text(text))
    text = cells.to_csv(index=False, lineterminator="\r\n")  # with this ending, a lone CR is quoted too
    return csv_bytes(text)


def _text(text: str) -> str:
    """A file's name need not be UTF-8, but a table's cells must."""
    return text.encode(errors="backslashreplace").decode()
