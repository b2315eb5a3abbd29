"""The mains of one home, and an account of how it was read."""

from dataclasses import dataclass

import pandas as pd

from nilmtk_lbm.meters.messages import counted, duration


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
        return [
            f"Column: {' - '.join([drawn, *self.exported])}",
            f"Unit: {self.unit} ({self.quantity}); mean {self.watts.mean():,.0f} W",
            f"Time zone: {self.timezone}",
            f"Span: {start:%Y-%m-%d %H:%M} to {end:%Y-%m-%d %H:%M} ({_duration(end - start)})",
            f"Step: {_duration(self.step)}{self._other_steps()} ({counted(self.watts.count(), 'reading')})",
            f"Gaps: {gaps}",
            *(f"Note: {note}" for note in self.notes),
        ]

    def _other_steps(self) -> str:
        """Those that differ widely from the usual one, and hold for a tenth of the time or more."""
        lengths = self.watts.index.to_series().diff().shift(-1)[self.watts.notna().to_numpy()]
        counts = lengths.value_counts()
        steps = pd.TimedeltaIndex(counts.index[counts.to_numpy() >= 24])
        shares = counts[steps].to_numpy() * steps / (self.span[1] - self.span[0])
        return "".join(
            f", but {_duration(step)} for {share:.0%} of the time"
            for step, share in zip(steps, shares, strict=True)
            if share >= 0.1 and not 0.6 < step / self.step < 1.6
        )

    def __repr__(self) -> str:
        doubts = [f"Warning: {warning}" for warning in self.warnings]
        return "\n  ".join([f"Meter from {self.source}", *self.describe(), *doubts])


def _duration(length: pd.Timedelta) -> str:
    return duration(length.value / 1000)
