"""From the times that a file shows to UTC, and the zone in which the home's days begin."""

import re
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from nilmtk_lbm.errors import DataError
from nilmtk_lbm.meters.cells.dates import NO_OFFSET
from nilmtk_lbm.meters.channel import DAY, HOUR, MINUTE, MISSING, index_of, shown
from nilmtk_lbm.meters.messages import Remarks
from nilmtk_lbm.meters.options import ReadOptions, zone_named, zone_names
from nilmtk_lbm.meters.tables.table import Table
from nilmtk_lbm.meters.times.columns import Roles
from nilmtk_lbm.meters.times.rows import Rows

# One zone for each common rule of clock changes. Where several fit a file, the first is named.
_USUAL_ZONES = (
    "Europe/London", "Europe/Berlin", "Europe/Athens", "America/New_York", "America/Chicago",
    "America/Denver", "America/Los_Angeles", "America/Halifax", "America/Anchorage", "Australia/Sydney",
    "Australia/Adelaide", "Pacific/Auckland", "America/Santiago", "America/Sao_Paulo", "America/Mexico_City",
    "Asia/Jerusalem", "Africa/Cairo",
)  # fmt: skip


_ZONE_NAME = re.compile(
    r"\b[A-Z][a-z]+/[A-Z][\w/-]+|(?<![a-z])(?i:utc|gmt)(?: ?[+-]\d\d?(?::?\d\d)?)?(?![a-z])"
)


@dataclass(frozen=True)
class Zones:
    written: tzinfo  # of the times that have no offset
    home: tzinfo
    note: str = ""

    def utc(
        self, rows: Rows, chosen: np.ndarray, idle: np.ndarray, at_end: bool, remarks: Remarks
    ) -> np.ndarray:
        """The times of some rows in UTC, or MISSING. `idle` rows hold only zeros or no reading."""
        times, offsets = rows.wall[chosen], rows.offset[chosen]
        naive = offsets == NO_OFFSET
        if offsets[~naive].any():
            times[~naive] -= offsets[~naive].astype(np.int64) * MINUTE
        if at_end and rows.clock is not None and naive.all():
            naive = ~_place_counted_days(times, rows.clock[chosen], self.written)
        if naive.any():
            local = slice(None) if naive.all() else naive
            place = _ends_to_utc if at_end else _to_utc
            times[local] = place(times[local], idle[local], self.written, remarks)
        return times


def marks_ends(rows: Rows, home: tzinfo) -> bool:
    """Whether times end their intervals: a day's run from one step past midnight to the next midnight."""
    wall = rows.wall[rows.timed]
    opening = np.unique(wall[wall <= wall.min() + 6 * HOUR])
    if len(opening) < 2:
        return False
    step, ends = np.diff(opening)[:3].min(), np.array([wall.argmin(), wall.argmax()])
    first, last = wall[ends] % DAY
    if rows.has_hour_24 and first:
        return bool(first == step or step >= 5 * MINUTE)
    if (first, last) != (step, 0) and not rows.offset[rows.timed[ends]].any():  # in UTC, for a home elsewhere
        first, last = index_of(wall[ends], home).tz_localize(None).as_unit("us").asi8 % DAY
    return bool(step >= 5 * MINUTE and (first, last) == (step, 0))


def find_zones(
    table: Table, roles: Roles, rows: Rows, chosen: np.ndarray, values: np.ndarray, options: ReadOptions
) -> Zones:
    """From the options, or else the header, or else the times and values of one channel's rows."""
    stated = options.file_timezone or _stated_zone(table, roles)
    if options.timezone:
        return Zones(stated or options.timezone, options.timezone)
    if stated and stated is not UTC:
        return Zones(stated, stated, f"The file's times are in {stated}, so days are that zone's.")
    wall, offsets = rows.wall[chosen], rows.offset[chosen]
    naive = offsets == NO_OFFSET
    if stated:
        offsets[naive] = 0
    elif naive.all():
        if zone := _zone_of_clock_changes(wall, values):
            note = f"The file's clock changes fit {zone}, so that zone is used; --timezone gives another."
            return Zones(zone, zone, note)
        note = (
            "The file gives no time zone, so its times stand as written, labelled UTC; --timezone gives one."
        )
        return Zones(UTC, UTC, note)
    elif naive.any():
        place = table.place(int(chosen[np.argmax(naive)]))
        raise DataError(
            f"Some times have a UTC offset, but that on {place} has none. Give its zone with --timezone."
        )
    return Zones(UTC, *_zone_of_offsets(wall, offsets))


def _stated_zone(table: Table, roles: Roles) -> tzinfo | None:
    """A zone in the time column's type or name, as in ``Date/time UTC``, or on a title line about it."""
    if typed := getattr(table.sample[roles.time.index].type, "tz", None):
        return zone_named(typed)
    header = " ".join(roles.names[column.index] for column in (roles.time, roles.clock) if column)
    lines = re.findall(r"(?:time ?zone|zeitzone|times? (?:are )?in)\W*(.*)", table.title, re.IGNORECASE)
    for text in (header, *lines):
        found = [zone for name in _ZONE_NAME.findall(text) if (zone := zone_named(name))]
        places = [zone for zone in found if "/" in str(zone)]
        # Windows names a zone by its winter offset: "(UTC+01:00) Amsterdam, Berlin".
        if places or (found and not re.search(r"BST|local|\) [A-Z]\w+, ", text, re.IGNORECASE)):
            return (places or found)[0]
    return None


def _zone_of_offsets(wall: np.ndarray, offsets: np.ndarray) -> tuple[tzinfo, str]:
    """A zone whose clocks show the file's own times, and a note that says so."""
    if (offsets == offsets[0]).all():
        if offsets[0] == 0:
            return UTC, "The file's times are UTC, so days are UTC days; --timezone gives the home's own."
        return timezone(timedelta(minutes=int(offsets[0]))), "Days follow the UTC offset of the file's times."
    utc = wall - offsets.astype(np.int64) * MINUTE
    order = np.argsort(utc, kind="stable")
    changes = np.flatnonzero(np.diff(offsets[order]))[:200]
    probes = order[np.concatenate([changes, changes + 1, np.linspace(0, len(utc) - 1, 200).astype(int)])]
    names = (*_USUAL_ZONES, *zone_names().values()) if len(changes) < 200 else _USUAL_ZONES
    for zone in map(ZoneInfo, names):
        if np.array_equal(index_of(utc[probes], zone).tz_localize(None).as_unit("us").asi8, wall[probes]):
            return zone, f"The file's offsets fit {zone}, so days are that zone's."
    return UTC, "The file's offsets fit no one zone, so days are UTC days; --timezone gives the home's own."


def _zone_of_clock_changes(wall: np.ndarray, values: np.ndarray) -> tzinfo | None:
    """A zone whose clocks change just where times without an offset skip or repeat an hour."""
    repeats, clashes, skipped = _irregular_times(wall, values)
    if len(repeats) + len(clashes) + len(skipped) == 0:
        return None
    for zone in map(ZoneInfo, _USUAL_ZONES):
        went_back = _is_repeated(repeats, zone).any() or _is_repeated(clashes, zone).sum() > len(clashes) / 2
        went_on = (_localize(skipped, zone, True) == MISSING).any()
        if (went_back or went_on) and not _runs_through_skip(wall[_both_ways(wall, zone)[0] == MISSING]):
            return zone
    return None


def _irregular_times(wall: np.ndarray, values: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Times from which the rows step back, times with two readings, and the middles of hour-long gaps."""
    if _is_newest_first(wall):
        wall, values = wall[::-1], values[::-1]
    steps = np.diff(wall)
    repeats = wall[:-1][(steps >= -HOUR) & (steps < -HOUR // 4)]
    if np.count_nonzero(steps < 0) > min(100, len(steps) / 20):  # the rows are in no order
        order = np.argsort(wall, kind="stable")
        wall, values, repeats = wall[order], values[order], wall[:0]
        steps = np.diff(wall)
    twice = np.flatnonzero(steps == 0)
    clashes = wall[twice[np.abs(values[twice] - values[twice + 1]) > 0]]
    if len(clashes) > min(60_000, 0.75 * np.count_nonzero(steps)):
        clashes = clashes[:0]
    first = steps[:100_000][steps[:100_000] > 0]
    usual = np.median(first) if len(first) else HOUR
    skips = np.flatnonzero((steps > max(HOUR, 1.5 * usual)) & (steps <= HOUR + max(3 * usual, 2 * MINUTE)))
    return repeats, clashes, wall[skips] + steps[skips] // 2


def _is_newest_first(wall: np.ndarray) -> bool:
    return bool(np.count_nonzero(wall[1:] < wall[:-1]) > np.count_nonzero(wall[1:] > wall[:-1]))


def _localize(wall: np.ndarray, zone: tzinfo, summer: bool) -> np.ndarray:
    index = pd.DatetimeIndex((wall * 1000).view("datetime64[ns]"))
    return index.tz_localize(zone, ambiguous=np.full(len(wall), summer), nonexistent="NaT").as_unit("us").asi8


def _runs_through_skip(absent: np.ndarray) -> bool:
    """Whether there are more times in a skipped hour than the one at the very moment of the change."""
    return len(np.unique(absent)) > len(np.unique(absent // DAY))


def _is_repeated(wall: np.ndarray, zone: tzinfo) -> np.ndarray:
    return _localize(wall, zone, True) != _localize(wall, zone, False)


def _both_ways(wall: np.ndarray, zone: tzinfo) -> tuple[np.ndarray, np.ndarray]:
    """The earlier and the later instant at which a zone's clocks show each time; MISSING if they never do."""
    quarter = 15 * MINUTE  # clocks change on a quarter of an hour, so one look-up serves each
    days = np.arange(wall.min() // DAY - 1, wall.max() // DAY + 2) * DAY
    at_noon = _localize(days + DAY // 2, zone, True) - (days + DAY // 2)
    shifts = np.tile(np.repeat(at_noon, DAY // quarter), (2, 1))
    changes = np.diff(at_noon) != 0
    near = np.flatnonzero(np.repeat(np.append(changes, False) | np.append(False, changes), DAY // quarter))
    grid = days[0] + near * quarter
    instants = np.sort([_localize(grid, zone, True), _localize(grid, zone, False)], axis=0)
    shifts[:, near] = np.where(instants == MISSING, MISSING, instants - grid)
    index = ((wall - days[0]) // quarter).astype(np.int32)
    early, late = shifts[0][index], shifts[1][index]
    for times in (early, late):
        np.add(times, wall, out=times, where=times != MISSING)
    return early, late


def _place_counted_days(times: np.ndarray, clock: np.ndarray, zone: tzinfo) -> np.ndarray:
    """Put in UTC the rows of days whose hours run to 23 or 25, and so count from midnight. Say which."""
    dates, day = np.unique(times - clock, return_inverse=True)
    last = np.zeros(len(dates), np.int64)
    np.maximum.at(last, day, clock)
    midnights = _localize(dates, zone, True)
    counts_hours = ((last != DAY) & (last == _localize(dates + DAY, zone, True) - midnights))[day]
    times[counts_hours] = (midnights[day] + clock)[counts_hours]
    return counts_hours


def _ends_to_utc(wall: np.ndarray, idle: np.ndarray, zone: tzinfo, remarks: Remarks) -> np.ndarray:
    """As `_to_utc`. An interval that ends as the clocks go back may be stamped by the old time or the new."""
    early, late = _both_ways(wall - 1, zone)
    closes_repeat = np.flatnonzero((early != late) & ~_is_repeated(wall, zone))
    by_old_time = wall[closes_repeat][
        np.append(np.diff(wall[closes_repeat]) == 0, False)[: len(closes_repeat)]
    ]
    moved = np.isin(wall // DAY, by_old_time // DAY)
    times = _to_utc(wall - moved, idle, zone, remarks)
    return np.where(times == MISSING, MISSING, times + moved)


def _to_utc(wall: np.ndarray, idle: np.ndarray, zone: tzinfo, remarks: Remarks) -> np.ndarray:
    """Local times, in the order of the file, as UTC. A time that cannot be placed is MISSING."""
    if (fixed := zone.utcoffset(None)) is not None:
        return wall - fixed // timedelta(microseconds=1)
    early, late = _both_ways(wall, zone)
    absent = np.flatnonzero((early == MISSING) & ~idle)  # some suppliers fill the skipped hour with blanks
    if _runs_through_skip(wall[absent]):
        winter = index_of(wall[absent[:1]] - 2 * DAY, zone)[0].isoformat()[-6:]
        raise DataError(
            f"It has readings at {shown(wall[absent[0]])}, in the hour that clocks in {zone} skipped, so its "
            "times are not that zone's. If they are UTC, add --file-timezone UTC; if the meter keeps winter "
            f"time all year, add --file-timezone={winter}."
        )
    if len(absent):
        early[absent] = late[absent] = _localize(wall[absent] - HOUR, zone, True) + HOUR
        early[early < MISSING + DAY] = MISSING
    twice = np.flatnonzero((early != late) & (early != MISSING))
    newest_first = _is_newest_first(wall)
    for day in np.unique(wall[twice] // DAY):
        rows = twice[wall[twice] // DAY == day][:: -1 if newest_first else 1]
        second = _second_pass(wall[rows], starts_file=wall.min() == wall[rows].min(), remarks=remarks)
        early[rows] = MISSING if second is None else np.where(second, late[rows], early[rows])
    return early


def _second_pass(wall: np.ndarray, *, starts_file: bool, remarks: Remarks) -> np.ndarray | None:
    """Which rows of a repeated hour come after the clocks went back; None if their order does not tell."""
    steps, hour = np.diff(wall), f"The hour that the clocks repeated on {shown(wall[0])[:10]}"
    back = np.flatnonzero(steps < 0)
    if len(back) == 1:
        return np.arange(len(wall)) > back[0]
    counts = np.unique(wall, return_counts=True)[1]
    if len(back) == 0 and counts.max() == 1:
        if not starts_file:
            remarks.warn(
                f"{hour} is in the file once. Either an hour is missing, or "
                f"the times are not local and need --file-timezone UTC."
            )
        return np.full(len(wall), starts_file)
    if len(back) == 0 and counts.max() == 2:
        remarks.note(f"{hour} has each time twice; the first of each pair is taken as the earlier.")
        return np.concatenate([[False], steps == 0])
    remarks.warn(f"{hour} is left out, since the order of its rows does not tell its two passes apart.")
    return None
