"""Reading the benchmark homes: CSVs of `timestamp`, `mains` and a column per appliance, in watts."""

from pathlib import Path

import pandas as pd

ON_WATTS = {"kettle": 100, "fridge": 30, "washing machine": 30, "microwave": 100, "dish washer": 20}
APPLIANCES = list(ON_WATTS)
STEPS = 720

_COLUMNS = {
    "kettle": ["kettle", "kettle radio"],
    "fridge": ["fridge freezer", "fridge", "freezer"],
    "washing machine": ["washing machine", "washer dryer"],
}


def read(path: Path, start: str = "", end: str = "", appliances: list[str] = APPLIANCES) -> pd.DataFrame:
    """Two-minute means in UK time, from the day `start` to the day before `end`; NaN if not metered."""
    table = pd.read_csv(path, index_col=0, parse_dates=True)
    columns = {name: next((c for c in _COLUMNS.get(name, [name]) if c in table), None) for name in ["mains", *appliances]}
    home = pd.DataFrame({name: table[c] if c else float("nan") for name, c in columns.items()}, table.index)
    home = home.resample("2min").mean().ffill(limit=2).tz_convert("Europe/London")
    dates = home.index.strftime("%Y-%m-%d")
    return home[(dates >= start) & (dates < (end or "9999"))]


def whole_days(home: pd.DataFrame, appliances: list[str]) -> pd.DataFrame:
    """Mains and these appliances, on the days when none of them has a gap."""
    home = home[["mains", *appliances]].dropna()
    return home[home.groupby(home.index.date)["mains"].transform("size") == STEPS]
