"""Matplotlib figures of results and of priors."""

import textwrap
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
from nilmtk_lbm.errors import ParameterError
from nilmtk_lbm.home.model import ALWAYS_ON
from nilmtk_lbm.lbm.statistics import CYCLES, DURATION
from nilmtk_lbm.model.household import Household
from nilmtk_lbm.support.arrays import Array
from nilmtk_lbm.support.names import Name, label

MOST_POINTS = 1500
MOST_DAYS = 150  # past this, the loads are easier to follow in weeks
NEAT_MINUTES = (2, 5, 10, 30, 60, 120, 1440, 10080)  # to average over

_STATISTICS = ("Energy (kWh a day)", "Time on (minutes a day)", "Cycles a day")
_PRIORS: dict[str, dict[str, Any]] = {
    "population": {"color": colours.KNOWN["fridge"], "label": "population (the survey)"},
    "induced": {"color": colours.MAINS, "linestyle": "--", "label": "induced (the chain alone)"},
    "melded": {"color": colours.KNOWN["heating"], "linewidth": 2, "label": "melded"},
}


class _ShownOnce(Figure):
    """A notebook shows a cell's value, then every open figure. So one shown as a value is closed."""

    def _repr_mimebundle_(self, **_: Any) -> dict[str, Any]:
        if "inline" in plt.get_backend():
            plt.close(self)
        return {}


def _figure(width: float, height: float) -> Figure:
    return plt.figure(figsize=(width, height), layout="constrained", FigureClass=_ShownOnce)


def plot_power(power: pd.DataFrame, mains: pd.Series, solar: pd.Series | None = None) -> Figure:
    """Mains and any solar as lines, over the stacked loads and the unknown rest.

    A long span is drawn as means. A load that used nothing in the span is left out.
    """
    figure = _figure(11, 4.4)
    axes = figure.subplots()
    axes.spines[["top", "right"]].set_visible(False)
    axes.set_ylabel("Power (W)")
    if not mains.notna().any():
        axes.text(0.5, 0.5, "No readings in this span", ha="center", transform=axes.transAxes)
        return figure
    step = mains.index[1] - mains.index[0] if len(mains) > 1 else pd.Timedelta(minutes=1)
    size = _steps_a_point(len(mains), step)
    if size > 1:
        axes.set_ylabel(f"Power (W), mean over {_length(size * step)}")
    times = mains.index[::size].append(mains.index[-1:] + step)
    watts = np.column_stack([power, mains, 0 * mains if solar is None else solar])
    watts = pd.DataFrame(watts).groupby(np.arange(len(mains)) // size).mean()
    *loads, net, generated = np.vstack([watts, watts.iloc[-1]]).T  # the last step needs an end
    drawn = _stack(axes, times, list(power.columns), loads, net + generated)
    width = 1.0 if len(times) < 400 else 0.5
    if np.nansum(generated):
        drawn += [(axes.step(times, generated, "--", where="post", c=colours.SOLAR, lw=width)[0], "solar")]
    drawn += [(axes.step(times, net, where="post", color=colours.MAINS, linewidth=width)[0], "mains")]
    _legend(figure, *map(list, zip(*reversed(drawn), strict=True)))
    locator = AutoDateLocator(tz=times.tz)
    axes.xaxis.set(major_locator=locator, major_formatter=ConciseDateFormatter(locator, tz=times.tz))
    axes.set(xlim=(times[0], times[-1]), xlabel=f"Time ({times.tz})" if times.tz else "Time")
    axes.set_ylim(None if np.nanmin(net) < 0 else 0)
    return figure


def _steps_a_point(steps: int, step: pd.Timedelta) -> int:
    least = -(-steps // MOST_POINTS)
    if steps * step > pd.Timedelta(days=MOST_DAYS):
        least = max(least, pd.Timedelta(weeks=1) // step)
    neat = (pd.Timedelta(minutes=minutes) / step for minutes in NEAT_MINUTES)
    return 1 if least == 1 else next((int(n) for n in neat if n >= least and n.is_integer()), least)


def _length(span: pd.Timedelta) -> str:
    minutes = span.total_seconds() / 60
    size, unit = (1, "minutes") if minutes < 120 else (60, "hours") if minutes < 2880 else (1440, "days")
    return f"{minutes / size:.3g} {unit}"


def _stack(
    axes: Axes, times: pd.DatetimeIndex, names: list[Name], loads: list[Array], consumed: Array
) -> list[tuple[Any, str]]:
    """Fill up to what was `consumed`, with what is always on at the bottom. Gives each area and its name."""
    layers = zip(map(label, names), colours.of_loads(names), loads, strict=True)
    used = sorted((one for one in layers if np.nansum(one[2])), key=lambda one: one[0] != ALWAYS_ON)
    drawn, below = [], 0 * consumed
    for name, fill, watts in [*used, ("unknown", colours.REST, consumed - sum(loads))]:
        drawn.append((axes.fill_between(times, below, below + watts, step="post", color=fill, lw=0), name))
        below = below + watts
    return drawn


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
    if not household.appliances:
        raise ParameterError(
            "This model reports only large loads, which have no priors on a day to plot. Result.plot shows "
            "what they used."
        )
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
        name = textwrap.fill(label(appliance.name), 16, max_lines=3, placeholder="…")
        row[0].set_ylabel(name, parse_math=False, usetex=False, fontweight="bold")
    for axes, title in zip(rows[0], _STATISTICS, strict=True):
        axes.set_title(title, fontsize="medium")
    handles, names = rows[0, 0].get_legend_handles_labels()
    names[-1] += f" (with weight {pooling:g})"
    figure.legend(handles, names, loc="outside lower center", ncols=3, frameon=False)
    return figure


def _draw_priors(axes: Axes, priors: Mapping[str, Mixture], statistic: int) -> None:
    """Each prior's probability in equal bins. The survey's days without use may run off the top."""
    top = max(prior.quantiles(statistic, np.array([0.99]))[0] for prior in priors.values())
    top = min(top, 24) if statistic == DURATION else top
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
