"""Putting the page together."""

import os
from collections.abc import Sequence
from functools import cache
from importlib.resources import files
from pathlib import Path

import jinja2
import pandas as pd
from plotly.offline import get_plotlyjs

from nilmtk_lbm import __version__
from nilmtk_lbm.errors import DataError, ParameterError
from nilmtk_lbm.pipeline.model import Model, knows_solar
from nilmtk_lbm.pipeline.result import Result
from nilmtk_lbm.report import bill
from nilmtk_lbm.report.amounts import roughly
from nilmtk_lbm.report.assumptions import assumptions
from nilmtk_lbm.report.chart_data import chart_data, shown_runs
from nilmtk_lbm.report.comparison import comparisons
from nilmtk_lbm.report.overview import Overview
from nilmtk_lbm.storage.results import write_together
from nilmtk_lbm.support.checks import number
from nilmtk_lbm.support.ownership import SURE

TITLE = "Where your electricity went"
WARNING = "Warning: "


def write_report(
    result: Result,
    model: Model,
    path: str | os.PathLike[str],
    *,
    price: float | None = None,
    currency: str = "",
    title: str = TITLE,
    source: str = "",
    notes: Sequence[str] = (),
) -> None:
    """Write a result as one HTML file that works offline. If that fails, a file already there stays whole.

    Parameters
    ----------
    result : Result
    model : Model
        The model that gave the result; the page shows its population, measured errors and credit.
    path : path
        The file to write. Its folder is made if it is missing.
    price : float, optional
        The price of a kWh. With it, the page shows the cost of what was bought from the grid.
    currency : str
        The price's symbol or code, such as "£" or "EUR".
    title : str
        The page's heading.
    source : str
        What the readings are, such as a file's name; shown under the heading.
    notes : list of str
        Lines about the readings, such as `Meter.describe()` gives; shown at the end. Those that begin
        "Warning: " stand out at the top.
    """
    page = render(result, model, price=price, currency=currency, title=title, source=source, notes=notes)
    target = Path(path)
    if not target.name:
        raise ParameterError(f"path must name a file, such as report.html, not {os.fspath(path)!r}.")
    write_together(target.parent, {target.name: lambda file: file.write(page)})


def checked_price(price: float | None) -> float | None:
    return None if price is None else number("The price of a kWh", price, 0, 1e6)


def render(
    result: Result,
    model: Model,
    *,
    price: float | None = None,
    currency: str = "",
    title: str = TITLE,
    source: str = "",
    notes: Sequence[str] = (),
) -> bytes:
    """The page that `write_report` writes."""
    if not isinstance(result, Result) or not isinstance(model, Model):
        raise ParameterError("A report needs a Result, and then the Model whose explain gave it.")
    if not result.mains.notna().any():
        raise DataError(
            "There is no usable reading to report on. Check that the mains holds numbers, in watts."
        )
    price = checked_price(price)
    symbol, code = ("", currency) if currency.isalpha() else (currency, "")
    lines = [notes] if isinstance(notes, str) else list(map(str, notes))
    home, entries, months = Overview.of(result), bill.entries(result), bill.months(result)
    page = _template().render(
        title=title,
        source=source,
        warnings=list(
            dict.fromkeys(line.removeprefix(WARNING) for line in lines if line.startswith(WARNING))
        ),
        notes=[line for line in lines if not line.startswith(WARNING)],
        home=home,
        entries=entries,
        months=months,
        swing=bill.swing,
        assumptions=assumptions(result, model),
        sure=SURE,
        knows_solar=knows_solar(model),
        comparisons=comparisons(result, model, entries, home.days),
        has_runs=len(shown_runs(result, home)) > 0,
        price=price,
        symbol=symbol,
        code=code,
        model=model,
        step=result.sample_period,
        version=__version__,
        data=chart_data(result, home, entries, months),
        style=_asset("page.css"),
        script=_asset("page.js"),
        plotly=get_plotlyjs(),
    )
    return page.lstrip().encode("utf-8", "replace")


@cache
def _template() -> jinja2.Template:
    templates = jinja2.Environment(autoescape=True, undefined=jinja2.StrictUndefined)
    templates.filters.update(roughly=roughly, percent=_percent, date=_date, spoken=_spoken, rate=_rate)
    return templates.from_string(_asset("page.html"))


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _percent(share: float) -> str:
    if 0 < share < 0.005:
        return "<1%"
    return ">99%" if 0.995 <= share < 1 - 1e-9 else f"{share:.0%}"


def _date(time: pd.Timestamp) -> str:
    return f"{time.day} {time:%B %Y}"


def _spoken(seconds: float) -> str:
    """What follows "every": "hour", "30 minutes"."""
    size, unit = (3600, "hour") if seconds % 3600 == 0 else (60, "minute") if seconds >= 60 else (1, "second")
    return unit if seconds == size else f"{seconds / size:.3g} {unit}s"


def _rate(price: float) -> str:
    return format(price, ",.2f" if round(price, 2) == price else ",g")
