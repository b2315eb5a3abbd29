"""Putting the page together."""

import os
from collections.abc import Sequence
from importlib.resources import files
from pathlib import Path

import jinja2
import pandas as pd
from plotly.offline import get_plotlyjs

from nilmtk_lbm import __version__
from nilmtk_lbm.errors import DataError, ParameterError
from nilmtk_lbm.pipeline.model import Model
from nilmtk_lbm.pipeline.result import Result
from nilmtk_lbm.report.chart_data import chart_data
from nilmtk_lbm.report.figures import Overview, entries
from nilmtk_lbm.storage.results import write_together
from nilmtk_lbm.support.checks import number

TITLE = "Where your electricity went"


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
        The price of a kWh. With it, the page shows costs.
    currency : str
        The price's symbol or code, such as "£" or "EUR".
    title : str
        The page's heading.
    source : str
        What the readings are, such as a file's name; shown under the heading.
    notes : list of str
        Lines about the readings, such as `Meter.describe()` gives; shown at the end.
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
            "There is no usable reading to report on. Check that the mains is in watts, not negative."
        )
    price = checked_price(price)
    symbol, code = ("", currency) if currency.isalpha() else (currency, "")
    overview = Overview.of(result)
    rows = entries(result, model, overview.days)
    templates = jinja2.Environment(
        autoescape=True, undefined=jinja2.StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    templates.filters.update(
        kwh=lambda kwh: f"{kwh:,.{2 if overview.kwh < 1000 else 1}f}",
        cost=lambda kwh: f"{symbol}{kwh * price:,.2f}",
        percent=_percent,
        date=_date,
    )
    page = templates.from_string(_asset("page.html")).render(
        title=title,
        source=source,
        notes=[notes] if isinstance(notes, str) else list(notes),
        home=overview,
        entries=rows,
        appliances=[row for row in rows if not row.is_rest],
        price=None if price is None else symbol + format(price, ",.2f" if round(price, 2) == price else ",g"),
        code=code,
        model=model,
        version=__version__,
        data=chart_data(result, rows),
        style=_asset("page.css"),
        script=_asset("page.js"),
        plotly=get_plotlyjs(),
    )
    return page.encode("utf-8", "replace")


def _asset(name: str) -> str:
    return files(__package__).joinpath(name).read_text(encoding="utf-8")


def _percent(share: float) -> str:
    if 0 < share < 0.005:
        return "<1%"
    return ">99%" if 0.995 <= share < 1 - 1e-9 else f"{share:.0%}"


def _date(time: pd.Timestamp) -> str:
    return f"{time.day} {time:%B %Y}"
