"""The bill: what each load used and how much of that was bought, in all and month by month."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from nilmtk_lbm.display import colours
from nilmtk_lbm.home.model import ALWAYS_ON
from nilmtk_lbm.pipeline.result import Result, range_over
from nilmtk_lbm.report.amounts import Amount
from nilmtk_lbm.report.overview import day_table
from nilmtk_lbm.support.arrays import Array
from nilmtk_lbm.support.names import is_a, label

REST = "Everything else"
NEARLY_WHOLE = 0.9  # the coverage from which a month is not marked as partial
NOTABLE_WATTS = 40  # a smaller change between months may be an error of ours


@dataclass(frozen=True)
class Entry:
    """A load, or the rest of what the home consumed."""

    name: str
    colour: str
    column: int  # of `loads_and_rest`
    kwh: Amount
    share: float  # of what the home consumed
    bought: float  # the share of its energy that came from the grid
    ownership: float  # the probability that the home has it

    @property
    def is_always_on(self) -> bool:
        return is_a(self.name, ALWAYS_ON)


@dataclass(frozen=True)
class Month:
    first: pd.Timestamp
    days: float  # of readings
    kwh: list[Amount]  # for each column of `result.power`

    @property
    def partial(self) -> bool:
        return self.days < NEARLY_WHOLE * self.first.days_in_month

    def watts(self, entry: Entry) -> float:
        return 1000 * self.kwh[entry.column].value / 24 / self.days


def loads_and_rest(result: Result) -> Array:
    """The watts (T, L + 1) of each column of `result.power`, then of the unknown rest; NaN in gaps."""
    return np.column_stack([result.power, result.unknown])


def entries(result: Result) -> list[Entry]:
    """The loads from largest to smallest, then the rest. A load that the home seems to lack is left out."""
    names = list(result.power.columns)
    totals = result.summary()[["kwh", "kwh_low", "kwh_high", "share"]].fillna(0).to_numpy()
    labels, fills = [*map(label, names), REST], [*colours.of_loads(names), colours.REST]
    owned = [*result.ownership.iloc[: len(names)], 1.0]
    *loads, rest = (
        Entry(labels[i], fills[i], i, Amount(*totals[i, :3]), totals[i, 3], bought, owned[i])
        for i, bought in enumerate(bought_shares(result))
    )
    shown = [entry for entry in loads if entry.kwh.value > 0 or entry.ownership >= 0.5]
    return [*sorted(shown, key=lambda entry: -entry.kwh.value), rest]


def bought_shares(result: Result) -> Array:
    """The share (L + 1,) of each load, and of the rest, that came from the grid.

    At each step, every load draws on the grid and the panels in the same proportion.
    """
    watts = np.nan_to_num(loads_and_rest(result))
    consumed, imported = watts.sum(axis=1), result.mains.clip(lower=0).fillna(0).to_numpy()
    from_grid = np.divide(imported, consumed, out=np.ones_like(consumed), where=consumed > 0)
    totals = watts.sum(axis=0)
    return np.divide(from_grid @ watts, totals, out=np.ones_like(totals), where=totals > 0)


def months(result: Result) -> list[Month]:
    """Each calendar month that has readings."""
    coverage = day_table(result)["coverage"]
    kwh = np.nan_to_num(result.daily["kwh"].to_numpy().reshape(len(coverage), -1))
    periods, found = coverage.index.to_period("M"), []
    for month in periods[coverage > 0].unique():
        days = periods == month
        amounts = list(map(Amount, kwh[days].sum(axis=0), *range_over(result, days)))
        found.append(Month(month.start_time, coverage[days].sum(), amounts))
    return found


def swing(entry: Entry, months: Sequence[Month]) -> tuple[Month, Month] | None:
    """The months of a load's least and greatest mean power, if they are far apart."""
    ranked = sorted((month for month in months if month.days >= 7), key=lambda month: month.watts(entry))
    if ranked and ranked[-1].watts(entry) > 2 * ranked[0].watts(entry) + NOTABLE_WATTS:
        return ranked[0], ranked[-1]
    return None
