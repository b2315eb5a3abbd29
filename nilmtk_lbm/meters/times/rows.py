"""One pass through a table: every row's time, and the cells of the columns that are wanted."""

from dataclasses import dataclass, field

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nilmtk_lbm.errors import DataError
from nilmtk_lbm.meters.cells.dates import Stamps, close_dates, parse_stamps
from nilmtk_lbm.meters.cells.numbers import parse_numbers
from nilmtk_lbm.meters.cells.shapes import TOLERATED_SHARE, is_text
from nilmtk_lbm.meters.channel import DAY, HOUR, MISSING, check_span, shown
from nilmtk_lbm.meters.messages import NoReadingsError, Remarks, counted, quoted
from nilmtk_lbm.meters.tables.table import Table
from nilmtk_lbm.meters.times.columns import Roles, TimeColumn

_FOOTER_ROWS = 10  # totals, means and the like, however short the table is


@dataclass(frozen=True)
class Rows:
    wall: np.ndarray
    offset: np.ndarray
    clock: np.ndarray | None  # the time since the start of the row's date, where that has its own column
    has_hour_24: bool
    timed: np.ndarray  # the rows that have a time
    cells: dict[int, pa.ChunkedArray]  # labels are encoded as dictionaries


@dataclass
class _Times:
    """The times read so far. Their text is dropped, but for the few rows that a message may quote."""

    table: Table
    parts: list[Stamps] = field(default_factory=list)
    has_reading: list[np.ndarray] = field(default_factory=list)
    texts: dict[int, str] = field(default_factory=dict)
    count: int = 0
    untimed: int = 0

    def add(self, stamps: Stamps, cells: list[pa.Array], has_reading: np.ndarray) -> None:
        known = stamps.wall != MISSING
        lost = np.flatnonzero(~known & has_reading)
        dates = lost[:0]
        if stamps.open_date.any():
            dates = np.unique(stamps.open_date * known, return_index=True)[1][:6000]
        for row in map(int, (*lost[:1], *dates)):
            self.texts[self.count + row] = " ".join(_text(column, row) for column in cells)
        self.untimed += len(lost)
        if len(lost) and self.untimed > 10_000 + TOLERATED_SHARE * (self.count + len(known)):
            raise _untimed(self.cite(self.count + lost[0]), self.untimed)
        closed = np.flatnonzero(known & has_reading & (stamps.open_date == 0))
        check_span(stamps.wall[closed], lambda i: self.cite(self.count + closed[i], stamps.wall[closed[i]]))
        self.parts.append(stamps)
        self.has_reading.append(has_reading)
        self.count += len(known)

    def joined(self) -> Stamps:
        parts, self.parts = self.parts, []
        wall, offset, dates = (
            np.concatenate([getattr(p, n) for p in parts]) for n in ("wall", "offset", "open_date")
        )
        return Stamps(wall, offset, dates, any(part.has_hour_24 for part in parts))

    def cite(self, row: int, time: int = MISSING) -> str:
        text = (
            quoted(self.texts[row])
            if row in self.texts
            else "no real date"
            if time == MISSING
            else shown(time)
        )
        return f"The time on {self.table.place(int(row))} is {text}"


def read_rows(
    table: Table, roles: Roles, readings: list[int], date_order: str | None, remarks: Remarks
) -> Rows:
    """Read the times, the given columns of readings, and the columns of labels and units."""
    timing = [column.index for column in (roles.time, roles.clock) if column]
    kept = list(dict.fromkeys(index for index in (*readings, *roles.labels, roles.unit) if index is not None))
    cells: dict[int, list[pa.Array]] = {index: [] for index in kept}
    times, clocks = _Times(table), []
    for batch in table.batches(timing + kept):
        for index, column in zip(kept, batch[len(timing) :], strict=True):
            cells[index].append(column if index in readings else _as_labels(column))
        stamps = parse_stamps(batch[0], roles.time.form)
        if roles.clock:
            clocks.append(_add_clock(stamps, batch[1], roles.clock))
        has_reading = np.logical_or.reduce([_has_digits(cells[index][-1]) for index in readings])
        times.add(stamps, batch[: len(timing)], has_reading)
    stamps = times.joined()
    close_dates(stamps, date_order, times.cite, remarks)
    timed = _timed_rows(stamps.wall, times, remarks)
    clock = np.concatenate(clocks) if clocks else None
    late = timed[_midnights_that_end_dates(stamps.wall[timed])]
    stamps.wall[late] += DAY
    if clock is not None:
        clock[late] = DAY
    return Rows(
        wall=stamps.wall,
        offset=stamps.offset,
        clock=clock,
        has_hour_24=stamps.has_hour_24 or len(late) > 0,
        timed=timed,
        cells={index: pa.chunked_array(chunks) for index, chunks in cells.items()},
    )


def _as_labels(cells: pa.Array) -> pa.Array:
    return pc.utf8_trim_whitespace(cells.cast(pa.string())).fill_null("").dictionary_encode()


def _add_clock(dates: Stamps, cells: pa.Array, column: TimeColumn) -> np.ndarray:
    """Add each row's time of day to its date, and give those times."""
    if column.interval:
        clock, elapsed = Stamps.blank(len(cells)), parse_numbers(cells).values * column.interval
        within = (elapsed >= 0) & (elapsed <= 25 * HOUR)
        clock.wall[within] = elapsed[within]
    else:
        clock = parse_stamps(cells, "clock")
    known = (dates.wall != MISSING) & (clock.wall != MISSING)
    dates.wall, dates.offset = np.where(known, dates.wall + clock.wall, MISSING), clock.offset
    dates.has_hour_24 = clock.has_hour_24
    return clock.wall


def _midnights_that_end_dates(times: np.ndarray) -> np.ndarray:
    """The rows at 00:00 in a file that ends each date so, meaning 24:00."""
    midnights = np.flatnonzero(times % DAY == 0)
    firsts = midnights[times[midnights] != times[midnights - 1]]
    since = times[firsts - 1] - times[firsts]
    ends_dates = len(firsts) and firsts[0] and np.mean((since >= DAY - HOUR) & (since < DAY)) > 0.9
    return midnights if ends_dates else midnights[:0]


def _text(cells: pa.Array, row: int) -> str:
    return cells.slice(row, 1).cast(pa.string())[0].as_py() or ""


def _untimed(example: str, count: int) -> DataError:
    return DataError(
        f"{example}, and in {counted(count, 'row')} there is a reading but no time that can be read. "
        "Write all the times in one form, such as 2024-01-31 18:00:00."
    )


def _has_digits(cells: pa.Array) -> np.ndarray:
    if not is_text(cells):
        return ~cells.is_null(nan_is_null=True).to_numpy(zero_copy_only=False)
    return pc.match_substring_regex(cells, r"\d").fill_null(False).to_numpy(zero_copy_only=False)


def _timed_rows(wall: np.ndarray, times: _Times, remarks: Remarks) -> np.ndarray:
    known, has_reading = wall != MISSING, np.concatenate(times.has_reading)
    good, lost = np.flatnonzero(known & has_reading), np.flatnonzero(~known & has_reading)
    if len(good) == 0 and len(lost) == 0:
        raise NoReadingsError(
            "The column of readings is empty. If another holds the mains, name it with --column."
        )
    if len(lost):
        footer = min(int((lost > good[-1]).sum()), _FOOTER_ROWS) if len(good) else 0
        if len(good) == 0 or len(lost) - footer > max(2, TOLERATED_SHARE * len(good)):
            raise _untimed(times.cite(lost[0]), len(lost))
        remarks.note(f"{times.cite(lost[0])}: {counted(len(lost), 'row')} without a time left out.")
    seen = wall[good]
    check_span(seen, lambda index: times.cite(good[index], seen[index]))
    # A row without a reading marks the start of a gap, unless it is far from all the readings.
    return np.flatnonzero(known & (wall >= seen.min() - DAY) & (wall <= seen.max() + DAY))
