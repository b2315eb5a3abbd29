"""One pass through a table: every row's time, and the cells of the columns that are wanted."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from nilmtk_lbm.errors import DataError
from nilmtk_lbm.io.meters.columns import Roles
from nilmtk_lbm.io.meters.options import ReadOptions
from nilmtk_lbm.io.meters.series import check_span
from nilmtk_lbm.io.meters.stamps import DAY, MISSING, Stamps, close_dates, parse_stamps, shown
from nilmtk_lbm.io.meters.table import TOLERATED_SHARE, Table, check_rows, counted, is_text, quoted

_FOOTER_ROWS = 10  # totals, means and the like, however short the table is


@dataclass(frozen=True)
class Rows:
    wall: np.ndarray
    offset: np.ndarray
    timed: np.ndarray  # the rows that have a time
    cells: dict[int, pa.ChunkedArray]


def read_rows(table: Table, roles: Roles, wanted: list[int], options: ReadOptions, notes: list[str]) -> Rows:
    time_columns = [column.index for column in (roles.time, roles.clock) if column]
    kept = list(dict.fromkeys(wanted + ([] if roles.unit is None else [roles.unit])))
    cells: dict[int, list[pa.Array]] = {index: [] for index in kept}
    parts, filled, examples, count, skipped = [], [], {}, 0, 0
    for batch in table.batches(time_columns + kept):
        for index, column in zip(kept, batch[len(time_columns) :], strict=True):
            cells[index].append(column)
        stamps = _batch_stamps(batch, roles)
        has_reading = np.logical_or.reduce(
            [_has_digits(cells[index][-1]) for index in wanted or kept] or [stamps.wall != MISSING]
        )
        lost = np.flatnonzero((stamps.wall == MISSING) & has_reading)
        for row in (*lost[:1], *_first_of_each_date(stamps)):
            examples[count + int(row)] = " ".join(
                str(column[int(row)].as_py() or "") for column in batch[: len(time_columns)]
            )
        skipped += len(lost)
        if skipped > 10_000 + TOLERATED_SHARE * (count + len(has_reading)):
            row = count + int(lost[0]) if len(lost) else min(examples)
            raise _untimed(f"The time on {table.place(row)} is {quoted(examples[row])}", skipped)
        closed = np.flatnonzero((stamps.wall != MISSING) & has_reading & (stamps.open_date == 0))
        check_span(
            stamps.wall[closed],
            lambda i, at=closed, start=count, wall=stamps.wall: _cite(
                table, start + at[i], shown(wall[at[i]])
            ),
        )
        parts.append(stamps)
        filled.append(has_reading)
        count += len(has_reading)
        check_rows(count)
    stamps = Stamps(
        *(np.concatenate([getattr(part, name) for part in parts]) for name in ("wall", "offset", "open_date"))
    )
    parts.clear()

    def cite(row: int) -> str:
        known = stamps.wall[row] != MISSING
        return _cite(table, row, examples.get(row, shown(stamps.wall[row]) if known else "no real date"))

    close_dates(stamps, options.date_order, cite, notes)
    timed = _timed_rows(stamps.wall, np.concatenate(filled), cite, notes)
    return Rows(
        stamps.wall,
        stamps.offset,
        timed,
        {index: pa.chunked_array(chunks) for index, chunks in cells.items()},
    )


def _cite(table: Table, row: int, text: str) -> str:
    return f"The time on {table.place(int(row))} is {quoted(text)}"


def _untimed(example: str, count: int) -> DataError:
    return DataError(
        f"{example}: {count:,} rows have a reading but no time that can be read. "
        "Write all the times in one form, such as 2024-01-31 18:00:00, or name their column with --time-column."
    )


def _batch_stamps(batch: list[pa.Array], roles: Roles) -> Stamps:
    stamps = parse_stamps(batch[0], roles.time.form)
    if roles.clock:
        clock = parse_stamps(batch[1], "clock")
        known = (stamps.wall != MISSING) & (clock.wall != MISSING)
        stamps.wall, stamps.offset = np.where(known, stamps.wall + clock.wall, MISSING), clock.offset
    return stamps


def _has_digits(cells: pa.Array) -> np.ndarray:
    if not is_text(cells):
        return ~cells.is_null(nan_is_null=True).to_numpy(zero_copy_only=False)
    return pc.match_substring_regex(cells, r"\d").fill_null(False).to_numpy(zero_copy_only=False)


def _first_of_each_date(stamps: Stamps) -> np.ndarray:
    """Rows whose text a message about the order of dates may quote."""
    if not stamps.open_date.any():
        return np.zeros(0, int)
    return np.unique(np.where(stamps.wall != MISSING, stamps.open_date, 0), return_index=True)[1][:6000]


def _timed_rows(
    wall: np.ndarray, has_reading: np.ndarray, cite: Callable[[int], str], notes: list[str]
) -> np.ndarray:
    known = wall != MISSING
    good, lost = np.flatnonzero(known & has_reading), np.flatnonzero(~known & has_reading)
    if len(good) == 0 and len(lost) == 0:
        raise DataError("The column of readings is empty. Choose another with --column.")
    inside = lost[lost < good[-1]] if len(good) else lost
    if (
        len(good) == 0
        or len(inside) > max(2, TOLERATED_SHARE * len(good))
        or len(lost) - len(inside) > max(_FOOTER_ROWS, TOLERATED_SHARE * len(good))
    ):
        raise _untimed(cite(int(lost[0])), len(lost))
    if len(lost):
        notes.append(f"{cite(int(lost[0]))}: {counted(len(lost), 'row')} without a time left out.")
    times = wall[good]
    check_span(times, lambda index: cite(int(good[index])))
    # A row without a reading marks the start of a gap, unless it is far from all the readings.
    return np.flatnonzero(known & (wall >= times.min() - DAY) & (wall <= times.max() + DAY))
