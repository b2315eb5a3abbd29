"""The shipped model's five appliances: their chains, their population and their two-minute networks.

It learns from the folders `refit/`, `plegma/` and `tracebase/` of the data, and from no UK-DALE.
"""

from pathlib import Path

import pandas as pd
from homes import APPLIANCES, five_appliances, read_homes

WASHERS = ["washing machine", "washing machine 2", "washer dryer"]


def homes(data: Path) -> list[pd.DataFrame]:
    """Two-minute means of mains and the five appliances: a frame for each home, or for each lone plug.

    `attrs["name"]` is such as "refit/house2". Tracebase's frames have one appliance each and no mains, and
    hold days chosen for their use, so they show what runs look like but not how often they happen.
    """
    found = []
    for name, frame in _recordings(data).items():
        if washers := [column for column in WASHERS if column in frame]:
            frame = frame.assign(**{"washing machine": frame[washers].sum(axis=1, skipna=False)})
        home = five_appliances(frame)
        if any(appliance in home for appliance in APPLIANCES):
            home.attrs["name"] = name
            found.append(home)
    return found


def _recordings(data: Path) -> dict[str, pd.DataFrame]:
    """Every column of each home or plug, joined from all of its files. Plegma's other home is hourly."""
    recordings: dict[str, pd.DataFrame] = {}
    for pattern in ("refit/house*", "plegma/house6", "tracebase/*"):
        folder = pattern.partition("/")[0]
        stems = [path.name.partition(".")[0] for path in sorted(data.glob(f"{pattern}.csv*"))]
        for stem, readings in zip(stems, read_homes(data, pattern), strict=True):
            name = f"{folder}/{stem.partition('_')[0] if folder == 'refit' else stem}"
            means = readings.resample("2min").mean().ffill(limit=2).dropna(how="all")
            recordings[name] = recordings[name].combine_first(means) if name in recordings else means
    return recordings
