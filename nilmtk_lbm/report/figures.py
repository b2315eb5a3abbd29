"""What the page says in words and tables."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from nilmtk_lbm.display import colours
from nilmtk_lbm.display.densities import Mixture
from nilmtk_lbm.lbm.statistics import ENERGY
from nilmtk_lbm.model.household import Accuracy, Appliance
from nilmtk_lbm.pipeline.model import Model
from nilmtk_lbm.pipeline.result import Result
from nilmtk_lbm.support.arrays import Indices
from nilmtk_lbm.support.names import label

REST = "Everything else"
FEWEST_DAYS_TO_COMPARE = 0.8
# A home differs from the population only by more than this share, and by more than the measured error.
LEAST_DIFFERENCE = 0.25
# The words for an error in daily energy under each bound. Guessing zero has an error of 1.
RATINGS = ((0.3, "good", "Good guide"), (0.6, "rough", "Rough guide"), (1.0, "weak", "Weak guide"))


@dataclass(frozen=True)
class Overview:
    """What the meter itself says."""

    first: pd.Timestamp
    last: pd.Timestamp
    kwh: float
    days: float  # of readings, less gaps
    coverage: float  # of the time from first to last
    step_seconds: int
    zone: str

    @classmethod
    def of(cls, result: Result) -> "Overview":
        mains, period = result.mains, result.sample_period
        return cls(
            first=mains.index[0],
            last=mains.index[-1],
            kwh=mains.sum() * period / 3.6e6,
            days=mains.count() * period / 86400,
            coverage=mains.notna().mean(),
            step_seconds=period,
            zone=str(mains.index.tz or ""),
        )

    @property
    def has_a_day(self) -> bool:
        return self.days >= FEWEST_DAYS_TO_COMPARE


@dataclass(frozen=True)
class Comparison:
    """kWh a day above standby: this home's mean, and the population's mean and its middle 80% of days."""

    home: float
    usual: float
    low: float
    high: float
    verdict: str
    homes: int

    def place(self, kwh: float) -> float:
        """Percent of the way along this appliance's scale."""
        return round(100 * kwh / (1.1 * max(self.home, self.usual, self.high, 1e-3)), 1)


@dataclass(frozen=True)
class Entry:
    """An appliance, or the rest of mains."""

    name: str
    colour: str
    kwh: float
    share: float
    accuracy: Accuracy | None = None
    comparison: Comparison | None = None

    @property
    def is_rest(self) -> bool:
        return self.comparison is None

    @property
    def rating(self) -> tuple[str, str]:
        """A style's name, and the words."""
        if self.accuracy is None:
            return "unmeasured", "Not measured"
        error = self.accuracy.energy_error
        return next(
            ((style, words) for bound, style, words in RATINGS if error < bound), ("weak", "Unreliable")
        )


def entries(result: Result, model: Model, days: float) -> list[Entry]:
    """An entry for each column of `result.power`, then one for the rest."""
    appliances = model.replace(appliances=list(result.power.columns))._shown().appliances
    totals = result.summary()[["kwh", "share"]].fillna(0).to_numpy()
    owners, found = run_owners(result), []
    for i, appliance in enumerate(appliances):
        runs = result.runs[owners == i]
        above_standby = runs["kwh"].sum() - runs["minutes"].sum() * appliance.chain.watts[0] / 60_000
        comparison = _compare(appliance, max(above_standby, 0) / days)
        kwh, share = totals[i]
        found.append(
            Entry(label(appliance.name), colours.colour(i), kwh, share, appliance.accuracy, comparison)
        )
    return [*found, Entry(REST, colours.REST, *totals[-1])]


def run_owners(result: Result) -> Indices:
    """The column of `result.power` that each run belongs to."""
    columns = {name: i for i, name in enumerate(result.power.columns)}
    return np.array([columns[name] for name in result.runs["appliance"]], dtype=np.int64)


def _compare(appliance: Appliance, home: float) -> Comparison:
    people = appliance.population
    usual = float(people.kwh @ people.probability)
    low, high = Mixture.of(people).quantiles(ENERGY, np.array([0.1, 0.9]))
    margin = 1 + max(LEAST_DIFFERENCE, appliance.accuracy.energy_error if appliance.accuracy else 0)
    if home == 0:
        verdict = "No use found"
    elif home > margin * usual:
        verdict = "More than average"
    elif home < usual / margin:
        verdict = "Less than average"
    else:
        verdict = "No clear difference"
    return Comparison(home, usual, low, high, verdict, people.homes)
