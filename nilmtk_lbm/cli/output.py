"""What `disaggregate` and `demo` leave in their folder, and what they say of it."""

from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

from nilmtk_lbm.cli import terminal

if TYPE_CHECKING:
    from nilmtk_lbm.pipeline.model import Model
    from nilmtk_lbm.pipeline.result import Result

POWER, DAILY, REPORT = FILES = ("power.csv", "daily.csv", "report.html")


def check(folder: Path, inputs: Iterable[str | Path] = ()) -> None:
    from nilmtk_lbm.storage.results import check_writable

    check_writable(folder, FILES, inputs=inputs)


def save(folder: Path, result: "Result", model: "Model", *, quiet: bool = False, **report: Any) -> None:
    """Write all the files or none. `report` holds keywords of `write_report`."""
    from nilmtk_lbm.report.page import render
    from nilmtk_lbm.storage.results import Writer, write_daily, write_power, write_together

    writers: dict[str, Writer] = {
        POWER: lambda file: write_power(file, result.power, result.unknown, result.solar),
        DAILY: lambda file: write_daily(file, result.daily),
        REPORT: lambda file: file.write(render(result, model, **report)),
    }
    with terminal.progress("Writing the report", quiet=quiet):
        write_together(folder, writers)


def print_totals(result: "Result", price: float | None) -> None:
    from nilmtk_lbm.report.bill import bought_shares
    from nilmtk_lbm.report.overview import Overview

    home = Overview.of(result)
    totals = result.summary().rename(columns={"kwh": "kWh", "kwh_low": "from", "kwh_high": "to"})
    totals = totals[["kWh", "from", "to", "share", "minutes", "cycles"]].dropna(axis=1, how="all")
    if price is not None:
        totals.insert(
            3, "grid cost" if home.panels else "cost", totals["kWh"] * bought_shares(result) * price
        )
    terminal.say("Estimated totals, with 90% ranges", "bold")
    terminal.appliance_table(totals, {"share": ".1%", "minutes": ",.0f", "cycles": ",.0f"})
    if home.panels:
        ends = f" ({home.generation.low:,.1f} to {home.generation.high:,.1f})" if home.generation else ""
        terminal.say(f"\nSolar panels generated about {home.generated:,.1f} kWh{ends}.")


def print_paths(folder: Path) -> None:
    terminal.say(f"\nWrote {folder / DAILY} and {folder / POWER}.")
    terminal.say(f"Open the report in a browser: {folder / REPORT}", "bold")
