"""What the benchmarks share: reading homes, and the tasks that accuracy is measured on.

A data folder holds `ukdale/` and `refit/`, with a CSV (or CSV.gz) per home: `timestamp` in UTC, `mains`,
and a column per appliance under its NILM Metadata name, all in watts.
"""

import os
import platform
import sys
from pathlib import Path
from typing import NamedTuple

import pandas as pd

APPLIANCES = ["kettle", "fridge", "washing machine", "microwave", "dish washer"]
ON_WATTS = {"kettle": 100, "fridge": 30, "washing machine": 30, "microwave": 100, "dish washer": 20}
STEPS = 720

_COLUMNS = {
    "kettle": ["kettle", "kettle radio"],
    "fridge": ["fridge freezer", "fridge", "freezer"],
    "washing machine": ["washing machine", "washer dryer"],
}


class Span(NamedTuple):
    pattern: str
    first: str = ""
    end: str = ""  # the day after the last
    scored: list[str] = APPLIANCES


_NO_MICROWAVE = [name for name in APPLIANCES if name != "microwave"]  # house 5's meter is stuck
_HOUSE_2 = Span("ukdale/house2", "2013-07-01", "2013-08-01")
UKDALE_TESTS = [
    Span("ukdale/house1", "", "2014-12-26"),
    _HOUSE_2,
    Span("ukdale/house5", "2014-07-12", "", _NO_MICROWAVE),
]
REFIT_TRAINING = [
    Span("refit/house2_30s", "2014-06-01", "2014-07-01"),
    Span("refit/house2_8s", "2014-04-19", "2014-05-03"),
    Span("refit/house20_30s", "2014-06-01", "2014-07-01"),
    Span("refit/house*_1day"),
]
TASKS = {  # training spans, and test spans
    "same-house-2": ([Span("ukdale/house2", "", "2013-07-01")], [_HOUSE_2]),
    "same-house-5": (
        [Span("ukdale/house5", "", "2014-07-25")],
        [Span("ukdale/house5", "2014-07-25", "", _NO_MICROWAVE)],
    ),
    "unseen-house": ([Span("ukdale/house1"), Span("ukdale/house5")], [_HOUSE_2]),
    "unseen-dataset": (REFIT_TRAINING, UKDALE_TESTS),
}


def read_homes(
    data: Path, pattern: str, first: str = "", end: str = "", zone: str = "Europe/London"
) -> list[pd.DataFrame]:
    """The matching files, in local time, from the day `first` to before the day `end`."""
    homes = []
    for path in sorted(data.glob(f"{pattern}.csv*")):
        home = pd.read_csv(path, index_col="timestamp", parse_dates=True).tz_convert(zone)
        stamps = home.index.tz_localize(None)
        homes.append(home[(stamps >= (first or "1900")) & (stamps < (end or "2200"))])
    return homes or sys.exit(f"{data} holds no {pattern}.csv.gz. Give the data's folder with --data.")


def five_appliances(home: pd.DataFrame) -> pd.DataFrame:
    """Mains, and those of the five appliances that the home has."""
    found = {name: [c for c in _COLUMNS.get(name, [name]) if c in home] for name in ["mains", *APPLIANCES]}
    return pd.DataFrame({name: home[columns[0]] for name, columns in found.items() if columns})


def two_minute_homes(data: Path, spans: list[Span]) -> list[pd.DataFrame]:
    """As NILMTK's API hands them over: two-minute means, short gaps filled, only rows that have mains."""
    homes = [five_appliances(home) for span in spans for home in read_homes(data, *span[:3])]
    means = [home.resample("2min").mean().ffill(limit=2).dropna(subset="mains") for home in homes]
    return [home.reindex(columns=["mains", *APPLIANCES]) for home in means]


def whole_days(home: pd.DataFrame, appliances: list[str]) -> pd.DataFrame:
    """Mains and these appliances, on the days when none of them has a gap."""
    home = home[["mains", *appliances]].dropna()
    return home[home.groupby(home.index.date)["mains"].transform("size") == STEPS]


def scored_homes(data: Path, spans: list[Span]) -> list[pd.DataFrame]:
    return [whole_days(two_minute_homes(data, [span])[0], span.scored) for span in spans]


def markdown(table: pd.DataFrame) -> str:
    rows = [[table.index.name or "", *table.columns], ["---"] * (table.shape[1] + 1), *table.itertuples()]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)


def machine() -> str:
    lines = Path("/proc/cpuinfo").read_text().splitlines() if sys.platform == "linux" else []
    name = next((line.partition(": ")[2] for line in lines if "model name" in line), platform.processor())
    return f"{name}, {os.cpu_count()} cores, Python {platform.python_version()}"


def verdict(claim: str, met: bool) -> bool:
    print(f"{'met   ' if met else 'MISSED'} {claim}", flush=True)
    return met
