"""`Result`: what each appliance used."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from nilmtk_lbm import timeline
from nilmtk_lbm.inference.day import DayAnswer, DayExplainer, Relaxed, within
from nilmtk_lbm.support.arrays import Array, Indices, Mask, count_starts, stretches
from nilmtk_lbm.support.names import Name

if TYPE_CHECKING:
    from matplotlib.figure import Figure


class Result:
    """A home's mains, explained. `Model.explain` makes it.

    Attributes
    ----------
    mains : Series
        The readings in watts, as means over the model's steps; NaN in gaps.
    power : DataFrame
        Each appliance's watts at those steps; NaN where mains is missing.
    unknown : Series
        The rest of mains; never negative.
    sample_period : int
        The length of a step, in seconds.
    """

    def __init__(
        self,
        grid: timeline.Grid,
        shown: slice,
        mains: Sequence[Array],
        answers: Sequence[DayAnswer],
        explainer: DayExplainer,
        reported: Mapping[Name, int],
    ) -> None:
        self._grid, self._answers, self._reported = grid, answers, dict(reported)
        chosen = list(reported.values())
        self._explainer = explainer
        chains = [explainer.household.appliances[i].chain for i in chosen]
        self._mains = np.concatenate([np.empty(0), *mains])
        self._watts = np.concatenate([np.empty((0, len(chosen))), *(day.watts[:, chosen] for day in answers)])
        self._thresholds = np.array([chain.watts[0] + chain.on_watts for chain in chains])
        self._names = pd.Index(list(reported), tupleize_cols=False)
        index = grid.index[shown]
        power = np.where(np.isnan(self._mains[shown])[:, None], np.nan, self._watts[shown])
        self.sample_period = grid.period
        self.mains = pd.Series(self._mains[shown], index, name="mains", copy=True)
        self.power = pd.DataFrame(power, index, self._names, copy=False)
        self.unknown = pd.Series(np.maximum(self._mains[shown] - power.sum(axis=1), 0), index, name="unknown")

    @cached_property
    def daily(self) -> pd.DataFrame:
        """A row per local day and appliance, over its observed steps, whose share is `coverage`."""
        on, bounds, period = self._on(), self._grid.bounds, self.sample_period
        figures = np.full((len(self._answers), len(self._names), 4), np.nan)
        for d, day in enumerate(map(slice, bounds, bounds[1:])):
            seen = ~np.isnan(self._mains[day])
            figures[d, :, 3] = seen.mean() if len(seen) else 0
            if seen.any():
                figures[d, :, 0] = self._watts[day][seen].sum(axis=0) * period / 3.6e6
                figures[d, :, 1] = on[day].sum(axis=0) * period / 60
                figures[d, :, 2] = [count_starts(column) for column in on[day][seen].T]
        return self._by_day_and_appliance(figures, ["kwh", "minutes", "cycles", "coverage"])

    @cached_property
    def runs(self) -> pd.DataFrame:
        """A row per run, in order of time: `appliance`, `start`, `minutes`, `kwh`. A gap ends a run."""
        found = [stretches(column) for column in self._on().T]
        which = np.repeat(np.arange(len(found)), [len(starts) for starts, _ in found])
        start, end = (np.concatenate(side) for side in zip(*found, strict=True))
        energy = np.vstack([np.zeros(len(found)), self._watts.cumsum(axis=0)]) * self.sample_period / 3.6e6
        runs = {
            "appliance": self._names[which],
            "start": self._grid.index[start],
            "minutes": (end - start) * self.sample_period / 60,
            "kwh": energy[end, which] - energy[start, which],
        }
        return pd.DataFrame(runs).sort_values("start", kind="stable", ignore_index=True)

    @cached_property
    def statistics(self) -> pd.DataFrame:
        """The relaxed program's `kwh`, `minutes` and `cycles`, and `xi`, a dict of weights by cycle count."""
        chosen = list(self._reported.values())
        figures = np.array([day.statistics[chosen] * [1, 60, 1] for day in self._relaxed])
        table = self._by_day_and_appliance(figures, ["kwh", "minutes", "cycles"])
        table["xi"] = pd.Series([dict(day.counts[i]) for day in self._relaxed for i in chosen], dtype=object)
        return table

    @cached_property
    def solves(self) -> pd.DataFrame:
        """A row per day that has readings: how it was solved. `solver` is the back end that really did."""
        rows = []
        for date, day in zip(self._grid.dates, self._relaxed, strict=True):
            if day.rounds:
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
        """Mains with the appliances stacked under it, from `start` to `end` as in `.loc`."""
        from nilmtk_lbm.display.plots import plot_power

        return plot_power(self.power.loc[start:end], self.mains.loc[start:end])

    def summary(self) -> pd.DataFrame:
        """Totals of each appliance and of the unknown load: `kwh`, `share` of mains, `minutes`, `cycles`."""
        shape = (len(self._answers), len(self._names), 3)
        totals = np.nansum(self.daily[["kwh", "minutes", "cycles"]].to_numpy().reshape(shape), axis=0)
        rest = [self.unknown.sum() * self.sample_period / 3.6e6, np.nan, np.nan]
        index = pd.Index([*self._names, "unknown"], name="appliance", tupleize_cols=False)
        table = pd.DataFrame(np.vstack([totals, rest]), index, ["kwh", "minutes", "cycles"])
        table.insert(1, "share", table["kwh"] / (table["kwh"].sum() or np.nan))
        return table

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
    def _relaxed(self) -> list[Relaxed]:
        """With evidence, the convex program is solved only now."""
        days = zip(self._answers, map(slice, self._grid.bounds, self._grid.bounds[1:]), strict=True)
        return [answer.relaxed or self._explainer.relax(self._mains[day]) for answer, day in days]

    def _on(self) -> Mask:
        return (self._watts > self._thresholds) & ~np.isnan(self._mains)[:, None]

    def _by_day_and_appliance(self, figures: Array, columns: list[str]) -> pd.DataFrame:
        table = pd.DataFrame(figures.reshape(-1, len(columns)), columns=columns)
        table.insert(0, "date", self._grid.dates.repeat(len(self._names)))
        table.insert(1, "appliance", self._names[np.tile(np.arange(len(self._names)), len(self._answers))])
        return table


def on_own_index(result: Result, mains: pd.Series) -> pd.DataFrame:
    """The estimates at each row of the mains that was explained: never NaN, and within every reading."""
    steps: Indices = result._grid.positions(timeline.stamps_of(mains.index))
    watts = timeline.watts_of(mains)
    estimate = within(result._watts[steps], np.where(np.isnan(watts), np.inf, watts))
    return pd.DataFrame(estimate, mains.index, result._names)
