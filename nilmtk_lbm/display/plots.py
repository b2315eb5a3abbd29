"""Matplotlib figures of results and of priors."""

from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from nilmtk_lbm.display import colours
from nilmtk_lbm.display.densities import Mixture, day_priors, spread_kept
from nilmtk_lbm.lbm.statistics import CYCLES, DURATION
from nilmtk_lbm.model.household import Household
from nilmtk_lbm.support.names import label

MOST_POINTS = 6000

_STATISTICS = ("Energy (kWh a day)", "Time on (minutes a day)", "Cycles a day")
_PRIORS: dict[str, dict[str, Any]] = {
    "population": {"color": colours.colour(1), "label": "population (the survey)"},
    "induced": {"color": colours.MAINS, "linestyle": "--", "label": "induced (the chain alone)"},
    "melded": {"color": colours.colour(0), "linewidth": 2, "label": "melded"},
}


class _ShownOnce(Figure):
    """A notebook shows a cell's value, then every open figure. So one shown as a value is closed."""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        if "inline" in plt.get_backend():
            plt.close(self)
        return {}


def _figure(width: float, height: float) -> Figure:
    return plt.figure(figsize=(width, height), layout="constrained", FigureClass=_ShownOnce)


def plot_power(power: pd.DataFrame, mains: pd.Series) -> Figure:
    """Mains as a line, over the stacked appliances and the unknown rest. A long span is drawn as means."""
    figure = _figure(11, 4)
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_ylabel("Power (W)")
    if not mains.notna().any():
        axes.text(0.5, 0.5, "No readings in this span", ha="center", transform=axes.transAxes)
        return figure
    step = mains.index[1] - mains.index[0] if len(mains) > 1 else pd.Timedelta(minutes=1)
    size = -(-len(mains) // MOST_POINTS)
    if size > 1:
        axes.set_ylabel(f"Power (W), mean over {size * step.total_seconds() / 60:.3g} minutes")
    times = mains.index[::size].append(mains.index[-1:] + step)
    watts = pd.DataFrame(np.column_stack([power, mains])).groupby(np.arange(len(mains)) // size).mean()
    watts = np.vstack([watts, watts.iloc[-1]])  # the last step needs an end
    tops = np.column_stack([np.zeros(len(watts)), watts[:, :-1].cumsum(axis=1), watts[:, -1]])
    fills = [*map(colours.colour, range(power.shape[1])), colours.REST]
    handles: list[Any] = [
        axes.fill_between(times, tops[:, i], tops[:, i + 1], step="post", color=fill, linewidth=0)
        for i, fill in enumerate(fills)
    ]
    handles += axes.step(times, watts[:, -1], where="post", color=colours.MAINS, linewidth=0.5)
    _legend(figure, handles, [*map(label, power.columns), "unknown", "mains"])
    locator = AutoDateLocator(tz=times.tz)
    axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, tz=times.tz))
    axes.set(xlim=(times[0], times[-1]), ylim=(0, None), xlabel=f"Time ({times.tz})" if times.tz else "Time")
    return figure


def _legend(figure: Figure, handles: list[Any], names: list[str]) -> None:
    """Names are set afterwards, since Matplotlib drops "_this" and reads "$this$" as mathematics."""
    columns = -(-len(names) // 16)
    legend = figure.legend(
        handles, [" "] * len(names), loc="outside right upper", ncols=columns, frameon=False
    )
    for text, name in zip(legend.get_texts(), names, strict=True):
        text.set(text=name, parse_math=False, usetex=False)


def plot_priors(household: Household, pooling: float = 1.0) -> Figure:
    """A row per appliance: its priors on a day's energy, time on and cycles, melded with weight `pooling`."""
    figure = _figure(11, 0.8 + 1.7 * len(household.appliances))
    rows = figure.subplots(len(household.appliances), 3, squeeze=False)
    for row, appliance in zip(rows, household.appliances, strict=True):
        priors = day_priors(appliance, household.step_hours, pooling)
        kept = spread_kept(appliance, household.step_hours)
        for statistic, axes in enumerate(row):
            _draw_priors(axes, priors, statistic)
            if kept[statistic] < 0.995:
                note = f"survey's spread\ncut to {kept[statistic]:.0%}"
                axes.text(1, 0.99, note, ha="right", va="top", size="x-small", transform=axes.transAxes)
        row[0].set_ylabel(label(appliance.name), parse_math=False, usetex=False, fontweight="bold")
    for axes, title in zip(rows[0], _STATISTICS, strict=True):
        axes.set_title(title, fontsize="medium")
    handles, names = rows[0, 0].get_legend_handles_labels()
    names[-1] += f" (with weight {pooling:g})"
    figure.legend(handles, names, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _draw_priors(axes: Axes, priors: Mapping[str, Mixture], statistic: int) -> None:
    """Each prior's probability in equal bins. The survey's days without use may run off the top."""
    top = max(prior.quantiles(statistic, np.array([0.99]))[0] for prior in priors.values())
    counted = statistic == CYCLES
    edges = np.arange(np.ceil(top) + 2) - 0.5 if counted else np.linspace(0, max(top, 0.01), 61)
    shown = edges * (60 if statistic == DURATION else 1)
    masses = {name: np.diff(prior.below(statistic, edges)) for name, prior in priors.items()}
    masses["population"][0] = idle = priors["population"].below(statistic, edges[1:2])[0]
    axes.stairs(masses["population"], shown, fill=True, alpha=0.45, **_PRIORS["population"])
    dots: dict[str, Any] = {"marker": "o", "markersize": 3} if counted else {}
    for name in ("induced", "melded"):
        axes.plot((shown[1:] + shown[:-1]) / 2, masses[name], **_PRIORS[name], **dots)
    height = 1.15 * max(0.01, *(mass[0 if counted else 1 :].max() for mass in masses.values()))
    if idle > height:
        axes.text(0.03, 0.99, f"{idle:.0%} of days", va="top", size="x-small", transform=axes.transAxes)
    axes.set(xlim=(shown[0], shown[-1]), ylim=(0, height), yticks=[])
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=counted, steps=[1, 2, 5, 10]))
    axes.spines[["top", "right", "left"]].set_visible(False)
