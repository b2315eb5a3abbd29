"""The record as a whole: its span, its step, and the energy that came in and went out."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nilmtk_lbm.home.bill import SHARP_SECONDS
from nilmtk_lbm.home.model import SOLAR
from nilmtk_lbm.pipeline.result import Result, daily_readings, solar_range
from nilmtk_lbm.report.amounts import Amount
from nilmtk_lbm.support.ownership import LIKELY_PANELS

MOST_OF_A_DAY = 0.8


@dataclass(frozen=True, eq=False)
class Overview:
    first: pd.Timestamp
    last: pd.Timestamp
    zone: str
    days: float  # of readings, less gaps
    coverage: float  # of the time from first to last
    bought: float  # kWh, by the meter
    exported: float  # kWh, by the meter
    generated: float  # kWh, estimated
    generation: Amount | None  # the same with its range, if the model gives one
    panels: bool  # whether that is likely to be sunshine, and not a faulty reading or a battery
    followed: pd.Series  # whether runs were sought, by date, for each day that has readings
    resolution: pd.Series  # the seconds between readings, for the same days

    @classmethod
    def of(cls, result: Result) -> "Overview":
        mains, to_kwh = result.mains, result.sample_period / 3.6e6
        days = day_table(result).query("coverage > 0")
        generated, ends = result.solar.sum() * to_kwh, solar_range(result)
        return cls(
            first=mains.index[0],
            last=mains.index[-1],
            zone=str(mains.index.tz or ""),
            days=mains.count() * result.sample_period / 86400,
            coverage=mains.notna().mean(),
            bought=mains.clip(lower=0).sum() * to_kwh,
            exported=abs(mains.clip(upper=0).sum()) * to_kwh,
            generated=generated,
            generation=Amount(generated, *ends) if ends else None,
            panels=bool(result.solar.any() and result.ownership[SOLAR] >= LIKELY_PANELS),
            followed=days["followed"] & (days["resolution"] <= SHARP_SECONDS),
            resolution=days["resolution"],
        )

    @property
    def has_a_day(self) -> bool:
        """Whether there is enough to speak of a day, or of its quietest hours."""
        return self.days >= MOST_OF_A_DAY

    @property
    def solar_used(self) -> float:
        """The kWh that were generated and not exported."""
        return max(self.generated - self.exported, 0)

    @property
    def consumed(self) -> float:
        return self.bought + self.solar_used

    @property
    def sharp(self) -> pd.Series:
        """The resolution of the days whose readings show appliances switching on and off."""
        return self.resolution[self.followed]

    @property
    def coarse(self) -> pd.Series:
        return self.resolution[~self.followed]


def day_table(result: Result) -> pd.DataFrame:
    """The `coverage` and `daily_readings` of each of the result's days, by its date with no time zone."""
    days = result.daily.iloc[:: len(result.power.columns)]
    figures = {"coverage": np.asarray(days["coverage"]), **daily_readings(result)}
    return pd.DataFrame(figures, pd.DatetimeIndex(days["date"]).tz_localize(None).normalize())
