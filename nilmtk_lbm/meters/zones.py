"""Which zone a table's times are written in, and which the home is in."""

import re
from dataclasses import dataclass
from datetime import UTC, tzinfo

import numpy as np

from nilmtk_lbm.errors import DataError
from nilmtk_lbm.meters import clock
from nilmtk_lbm.meters.columns import Roles
from nilmtk_lbm.meters.options import ReadOptions, zone_named
from nilmtk_lbm.meters.rows import Rows
from nilmtk_lbm.meters.stamps import MINUTE, NO_OFFSET
from nilmtk_lbm.meters.table import Table

_ZONE_NAME = re.compile(
    r"\b[A-Z][a-z]+/[A-Z][\w/-]+|(?<![a-z])(?i:utc|gmt)(?: ?[+-]\d\d?(?::?\d\d)?)?(?![a-z])"
)


@dataclass(frozen=True)
class Zones:
    written: tzinfo  # of the times that have no offset
    home: tzinfo
    note: str = ""

    def utc(self, rows: Rows, chosen: np.ndarray, notes: list[str]) -> np.ndarray:
        """The times of some rows in UTC."""
        times, offsets = rows.wall[chosen], rows.offset[chosen]
        naive = offsets == NO_OFFSET
        if naive.all():
            return clock.to_utc(times, self.written, notes)
        if naive.any():
            times[naive] = clock.to_utc(times[naive], self.written, notes)
            offsets[naive] = 0
        if offsets.any():
            times -= offsets.astype(np.int64) * MINUTE
        return times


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
        if zone := clock.zone_of_clock_changes(wall, values):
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
    return Zones(UTC, *clock.zone_of_offsets(wall, offsets))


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
