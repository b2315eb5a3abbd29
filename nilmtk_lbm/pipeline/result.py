"""`Result`: what each appliance used."""

from collections.abc import Mapping
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from nilmtk_lbm import timeline
from nilmtk_lbm.home.model import SOLAR
from nilmtk_lbm.inference.record import Explanation
from nilmtk_lbm.pipeline.mains import Mains
from nilmtk_lbm.support.arrays import Array, Mask, stretches, within
from nilmtk_lbm.support.names import Name
from nilmtk_lbm.support.ownership import SURE
from nilmtk_lbm.support.record import total_range

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """A home's mains, explained. `Model.explain` makes it.

    At every step, `power.sum(axis=1) + unknown - solar` is `mains`.

    Attributes
    ----------
    mains : Series
        The readings in watts, as means over each step; negative for export, and NaN in gaps.
    power : DataFrame
        Each load's watts at those steps; NaN where mains is missing.
    unknown : Series
        The rest of what the home consumed; never negative.
    solar : Series
        The watts that the home's panels are estimated to have generated; zero where there are none.
    ownership : Series
        The probability that the home has each load, and "solar".
    sample_period : int
        The length of a step, in seconds: the model's, or the readings' own if those are far coarser.
    """

    def __init__(self, mains: Mains, found: Explanation, reported: Mapping[Name, Name]) -> None:
        self._grid, self._record, self._use = mains.grid, mains.record, found.use
        self._solar_range = found.solar_range
        self._names = pd.Index(list(reported), tupleize_cols=False)
        # A load that the home lacks has no column.
        self._columns = [found.names.index(own) if own in found.names else -1 for own in reported.values()]
        self._watts, self._low, self._high, self._correlation = map(
            self._reported, vars(found.estimate).values()
        )
        consumed = np.maximum(mains.record.watts + found.solar, 0)
        self._watts = within(self._watts, consumed)
        index, watts = mains.grid.index[mains.shown], mains.record.watts[mains.shown]
        gaps = np.where(np.isnan(watts), np.nan, 0)
        power, solar = self._watts[mains.shown] + gaps[:, None], found.solar[mains.shown] + gaps
        self.sample_period = mains.grid.period
        self.mains = pd.Series(watts, index, name="mains", copy=True)
        self.power = pd.DataFrame(power, index, self._names, copy=False)
        self.solar = pd.Series(solar, index, name="solar")
        self.unknown = pd.Series(np.maximum(watts + solar - power.sum(axis=1), 0), index, name="unknown")
        owned = {name: found.ownership[own] for name, own in reported.items()}
        owned.setdefault(SOLAR, found.ownership[SOLAR])
        labels = pd.Index(list(owned), name="appliance", tupleize_cols=False)
        self.ownership = pd.Series(list(owned.values()), labels, name="ownership")

    @cached_property
    def daily(self) -> pd.DataFrame:
        """A row per local day and load, over its observed steps, whose share is `coverage`.

        `kwh_low` and `kwh_high` are a 90% range. Large loads have no `minutes` or `cycles`.
        """
        record, use, kwh = self._record, self._use, self._kwh
        coverage = record.hours_seen / (np.diff(record.bounds) * record.period / 3600)
        figures = {
            "kwh": kwh,
            "minutes": self._reported(use.minutes, np.nan),
            "cycles": self._reported(use.cycles, np.nan),
            "coverage": coverage.round(12)[:, None] + 0 * kwh,
            "kwh_low": np.minimum(self._low, kwh),
            "kwh_high": np.maximum(self._high, kwh),
        }
        for column in figures.keys() - {"coverage"}:
            figures[column] = np.where(coverage[:, None] > 0, figures[column], np.nan)
        return self._by_day_and_appliance(np.stack(list(figures.values()), axis=-1), list(figures))

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row per run that the readings show, in order of time. A gap ends a run.

        The columns are `appliance`, `start`, `minutes`, `kwh`, and `probability`, the chance that the
        appliance was on at the run's surest step.
        """
        found = [stretches(column) for column in self._reported(self._use.running).T]
        which = np.repeat(np.arange(len(found)), [len(starts) for starts, _ in found])
        start, end = (np.concatenate(side) for side in zip(*found, strict=True))
        energy = np.vstack([np.zeros(len(found)), self._watts.cumsum(axis=0)]) * self.sample_period / 3.6e6
        on = self._reported(self._use.on)
        runs = {
            "appliance": self._names[which],
            "start": self._grid.index[start],
            "minutes": (end - start) * self.sample_period / 60,
            "kwh": energy[end, which] - energy[start, which],
            "probability": np.array([on[a:b, i].max() for a, b, i in zip(start, end, which, strict=True)]),
        }
        return pd.DataFrame(runs).sort_values("start", kind="stable", ignore_index=True)

    @cached_property
    def statistics(self) -> pd.DataFrame:
        """The relaxed program's `kwh`, `minutes` and `cycles`, and `xi`, a dict of weights by count.

        They are NaN for large loads and on days too coarse for the chains. Unless the answer is the
        relaxed one, the program is solved exactly only when this or `solves` is first asked for.
        """
        days, chains = self._use.relaxations.by_day, len(self._use.ownership)
        figures = np.full((len(days), chains, 3), np.nan)
        for row, day in zip(figures, days, strict=True):
            row[:] = day.statistics * [1, 60, 1] if day else np.nan
        figures = self._reported(figures.transpose(0, 2, 1), np.nan).transpose(0, 2, 1)
        table = self._by_day_and_appliance(figures, ["kwh", "minutes", "cycles"])
        counts = [
            dict(day.counts[i]) if day and 0 <= i < chains else {} for day in days for i in self._columns
        ]
        table["xi"] = pd.Series(counts, dtype=object)
        return table

    @cached_property
    def solves(self) -> pd.DataFrame:
        """How each day's program was solved, where it has one. `solver` is the back end that really did."""
        rows = []
        for date, day in zip(self._grid.dates, self._use.relaxations.by_day, strict=True):
            if day and day.rounds:
                last, solutions = day.rounds[-1], [done.solution for done in day.rounds]
                solver = "+".join(dict.fromkeys(done.solver for done in day.rounds))
                work = sum(s.iterations for s in solutions), sum(s.seconds for s in solutions)
                scales = 1000 * np.sqrt(last.variances[0]), 1000 * last.variances[1]
                final = last.solution
                quality = final.objective, final.gap, final.primal_residual, final.dual_residual
                rows.append((date, solver, final.status, len(solutions), *work, *scales, *quality))
        columns = "date solver status rounds iterations seconds sigma_watts step_watts objective gap"
        return pd.DataFrame(rows, columns=[*columns.split(), "primal_residual", "dual_residual"])

    def plot(self, start: Any = None, end: Any = None) -> "Figure":
        """The mains and any solar, over the stacked loads, from `start` to `end` as in `.loc`."""
        from nilmtk_lbm.display.plots import plot_power

        return plot_power(*(table.loc[start:end] for table in (self.power, self.mains, self.solar)))

    def summary(self) -> pd.DataFrame:
        """Totals of each load and of the unknown rest.

        The columns are `kwh`, its `share` of what the home consumed, `minutes`, `cycles`, and the 90% range
        `kwh_low` to `kwh_high`, which allows for a home's errors being alike from day to day.
        """
        kwh, rest = self._kwh.sum(axis=0), self.unknown.sum() * self.sample_period / 3.6e6
        low, high = range_over(self, np.ones(len(self._kwh), dtype=bool))
        high = np.minimum(high, kwh.sum() + rest)
        minutes, cycles = (
            self._reported(x.sum(axis=0), np.nan) for x in (self._use.minutes, self._use.cycles)
        )
        table = {
            "kwh": np.append(kwh, rest),
            "share": np.append(kwh, rest) / (kwh.sum() + rest or np.nan),
            "minutes": np.append(minutes, np.nan),
            "cycles": np.append(cycles, np.nan),
            # The rest gains what the loads lose, and their errors are taken to be independent.
            "kwh_low": np.append(low, max(rest - float(np.linalg.norm(high - kwh)), 0)),
            "kwh_high": np.append(high, rest + np.linalg.norm(kwh - low)),
        }
        return pd.DataFrame(table, pd.Index([*self._names, "unknown"], name="appliance", tupleize_cols=False))

    def _title(self) -> str:
        if not len(self.mains):
            return "Result with no readings"
        first, last = self._grid.dates[[0, -1]]
        return f"Result for {first:%Y-%m-%d} to {last:%Y-%m-%d}, in steps of {self.sample_period} s"

    def __repr__(self) -> str:
        return f"{self._title()}\n{self.summary().round(2).to_string(na_rep='')}"

    def _repr_html_(self) -> str:
        from nilmtk_lbm.display.notebook import titled_table

        return titled_table(self._title(), self.summary())

    @cached_property
    def _kwh(self) -> Array:
        return self._record.daily_kwh(self._watts)

    def _reported(self, values: NDArray[Any], missing: float = 0) -> NDArray[Any]:
        """The reported loads along the last axis: 0 for one that is lacking, `missing` for one not there."""
        width = values.shape[-1]
        spare = np.broadcast_to(np.array([missing, 0], values.dtype), (*values.shape[:-1], 2))
        return np.concatenate([values, spare], axis=-1)[..., np.minimum(self._columns, width)]

    def _by_day_and_appliance(self, figures: Array, columns: list[str]) -> pd.DataFrame:
        table = pd.DataFrame(figures.reshape(-1, len(columns)), columns=columns)
        table.insert(0, "date", self._grid.dates.repeat(len(self._names)))
        table.insert(1, "appliance", self._names[np.tile(np.arange(len(self._names)), len(self._grid.dates))])
        return table


def range_over(result: Result, days: Mask) -> tuple[Array, Array]:
    """The 90% range of each load's kWh, summed over some of the result's days (D,).

    A load that may be absent is so on every day at once, and its range then starts at nothing.
    """
    days = days & (result._record.hours_seen > 0)
    low, high = total_range(result._kwh[days], result._low[days], result._high[days], result._correlation)
    doubtful = result.ownership.to_numpy()[: len(low)] < SURE
    return np.where(doubtful, 0, low), high


def solar_range(result: Result) -> tuple[float, float] | None:
    """The 90% range of the kWh generated in all, if the model has learned panels."""
    return result._solar_range


def daily_readings(result: Result) -> dict[str, NDArray[Any]]:
    """For each day, the seconds between readings (a step at the least), and whether chains followed them."""
    return {"resolution": result._record.resolution, "followed": result._use.followed}


def on_own_index(result: Result, mains: pd.Series) -> pd.DataFrame:
    """The estimates at each row of the mains that was explained: never NaN, and within what was consumed."""
    record, steps = result._record, result._grid.positions(timeline.stamps_of(mains.index))
    estimate = result._watts[steps]
    spans = record.each_step(record.resolution)[steps] // record.period
    if (spans > 1).any():  # a row that stands for several steps gets their mean
        sums = np.vstack([np.zeros(len(result._names)), result._watts.cumsum(axis=0)])
        ends = np.minimum(steps + spans, len(record.watts))
        estimate = np.maximum(sums[ends] - sums[steps], 0) / (ends - steps)[:, None]
    solar = result.solar.reindex(result._grid.index[steps]).fillna(0).to_numpy()
    consumed = np.maximum(timeline.watts_of(mains, net=True) + solar, 0)
    return pd.DataFrame(within(estimate, consumed), mains.index, result._names)
