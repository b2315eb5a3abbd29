"""Meter files as people really have them; docs/meter-files.md gives the rules.

A file passes through these steps, each with its own modules:

1. bytes to a `Table`: `source`, then `text` and `layout`, `workbook`, or `frames`;
2. a `Table` to channels in UTC: `extract`, with `columns`, `names`, `makers`, `rows`, `stamps`,
   `numbers`, `zones` and `clock` (`hdf5` gives channels directly, under `isolation`);
3. channels to watts: `assemble`, with `series` and `power`.
"""

from nilmtk_lbm.meters.meter import Meter
from nilmtk_lbm.meters.read import read_home, read_meter
from nilmtk_lbm.meters.source import meter_stem

__all__ = ["Meter", "meter_stem", "read_home", "read_meter"]
