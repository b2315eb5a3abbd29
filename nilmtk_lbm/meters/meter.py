"""The mains of one home, and an account of how it was read."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nilmtk_lbm.meters.messages import counted, duration
from nilmtk_lbm.meters.watts.spacing import held_lengths


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Meter:
    """What `read_meter` found in a file.

    Attributes
    ----------
    watts : pandas.Series
        Net mean power, negative for export, named "mains", on a sorted index of unique times in the home's
        zone. Each time starts the interval that its value covers. An unobserved time has NaN or no row.
    source : str
        The path that was read.
    columns : tuple of str
        The columns, sensors or meters that make up the mains.
    exported : tuple of str
        Those of them that hold export, and so are taken away.
    unit : str
        The unit of the file's numbers, such as "W" or "kWh".
    quantity : str
        "power", "energy per interval" or "cumulative register".
    timezone : str
        The name of the zone of the index, in which the home's days begin.
    span : tuple of pandas.Timestamp
        The start of the first reading and the end of the last.
    step : pandas.Timedelta
        The usual time between readings. It may change within a file.
    gaps : pandas.IntervalIndex
        The stretches within the span that have no readings.
    notes : tuple of str
        Every assumption that was made, and everything that was left out.
    warnings : tuple of str
        Whatever makes the readings doubtful. Each was also raised as an `LBMWarning`.
    """

    watts: pd.Series
    source: str
    columns: tuple[str, ...]
    unit: str
    quantity: str
    timezone: str
    span: tuple[pd.Timestamp, pd.Timestamp]
    step: pd.Timedelta
    gaps: pd.IntervalIndex
    notes: tuple[str, ...]
    exported: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()

    def describe(self) -> list[str]:
        """Lines of plain text that say what was read."""
        start, end = self.span
        drawn = " + ".join(name for name in self.columns if name not in self.exported)
        gaps = "none"
        if len(self.gaps):
            lengths = self.gaps.length
            longest = self.gaps.left[lengths.argmax()]
            gaps = (
                f"{len(lengths):,}, {_duration(lengths.sum())} in all ({lengths.sum() / (end - start):.1%}); "
                f"the longest is {_duration(lengths.max())} from {longest:%Y-%m-%d %H:%M}"
            )
        seen, times = self.watts.notna().to_numpy(), self.watts.index.as_unit("us").asi8
        held = (held_lengths(times) if len(times) > 1 else np.ones(len(times)))[seen]
        mean = np.average(self.watts[seen], weights=held) if seen.any() else np.nan
        return [
            f"Column: {' - '.join([drawn, *self.exported])}",
            f"Unit: {self.unit} ({self.quantity}); mean {mean:,.0f} W",
            f"Time zone: {self.timezone}",
            f"Span: {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} ({_duration(end - start)})",
            f"Step: {_duration(self.step)}{self._other_steps(held)} ({counted(len(held), 'reading')})",
            f"Gaps: {gaps}",
            *(f"Note: {note}" for note in self.notes),
        ]

    def _other_steps(self, lengths: np.ndarray) -> str:
        """Those that differ widely from the usual one, and hold for a tenth of the time or more."""
        steps, counts = np.unique(lengths, return_counts=True)
        ratios, shares = steps / (self.step.value / 1000), steps * counts / lengths.sum()
        named = (counts >= 24) & (shares >= 0.1) & ((ratios < 0.6) | (ratios > 1.6))
        return "".join(
            f", but {duration(step)} for {share:.0%} of the time"
            for step, share in zip(steps[named], shares[named], strict=True)
        )

    def __repr__(self) -> str:
        doubts = [f"Warning: {warning}" for warning in self.warnings]
        return "\n  ".join([f"Meter from {self.source}", *self.describe(), *doubts])


def _duration(length: pd.Timedelta) -> str:
    return duration(length.value / 1000)
