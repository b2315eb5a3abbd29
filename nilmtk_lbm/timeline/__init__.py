"""Between timestamps and arrays: checking readings, and cutting them into local days of equal steps."""

from nilmtk_lbm.timeline.grid import Grid
from nilmtk_lbm.timeline.readings import (
    AC_TYPES,
    SECOND,
    check_rate,
    daily_spacings,
    measured,
    power_column,
    stamps_of,
    usual_spacing,
    warn_of_absurd,
    warn_of_kilowatts,
    watts_of,
)

__all__ = [
    "AC_TYPES",
    "SECOND",
    "Grid",
    "check_rate",
    "daily_spacings",
    "measured",
    "power_column",
    "stamps_of",
    "usual_spacing",
    "warn_of_absurd",
    "warn_of_kilowatts",
    "watts_of",
]
