"""Meter files as people really have them; docs/meter-files.md gives the rules.

`read` takes a file through five stages:

1. `source` opens and unpacks it;
2. `tables` finds the table in it, whatever its format;
3. `times` reads each row's time and places it in UTC;
4. `flows` picks the columns or sensors that make up the mains, as a `Channel` each;
5. `watts` converts those to power, and nets them into a `Meter`.

`cells` holds the parsers of dates, numbers and units that the stages share.
"""

from nilmtk_lbm.meters.meter import Meter
from nilmtk_lbm.meters.read import read_home, read_meter
from nilmtk_lbm.meters.source import meter_stem

__all__ = ["Meter", "meter_stem", "read_home", "read_meter"]
