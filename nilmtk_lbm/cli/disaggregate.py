"""`nilmtk-lbm disaggregate`."""

import os
from pathlib import Path
from typing import Annotated

import typer

from nilmtk_lbm.cli import output, terminal
from nilmtk_lbm.cli.command import plain_warnings
from nilmtk_lbm.cli.options import Jobs, ModelFolder, Quiet, Reading, Solving, load_model, option


def disaggregate(
    meter: Annotated[
        str,
        typer.Argument(
            metavar="METER", help="Times and readings: CSV (also compressed), Excel, Parquet or NILMTK HDF5."
        ),
    ],
    *,
    out: Annotated[Path, option("The folder for report.html, daily.csv and power.csv.", metavar="DIR")],
    model: ModelFolder = None,
    price: Annotated[float | None, option("The price of a kWh, to show costs.", metavar="X")] = None,
    currency: Annotated[str, option("The price's symbol or code, such as EUR.", metavar="SIGN")] = "",
    jobs: Jobs = -1,
    quiet: Quiet = False,
    reading: Reading,
    solving: Solving,
) -> None:
    """Turn a meter's readings into a report on each appliance."""
    from nilmtk_lbm.meters import read_meter
    from nilmtk_lbm.report.page import checked_price

    checked_price(price)
    output.check(out, inputs=[meter, *([model] if model else [])])
    name = os.path.basename(meter.partition("?")[0] if "://" in meter else meter)
    with plain_warnings() as warned:
        chosen = load_model(model, **solving.given())
        with terminal.progress(f"Reading {name}", quiet=quiet):
            found = read_meter(meter, **reading.given())
        if not quiet:
            terminal.say(f"Read {meter}", "bold")
            terminal.say("".join(f"  {line}\n" for line in found.describe()))
        with terminal.progress("Disaggregating", "days", quiet=quiet) as advance:
            result = chosen.explain(found.watts, n_jobs=jobs, progress=advance)
    notes = [*found.describe(), *(f"Warning: {text}" for text in warned)]
    output.save(out, result, chosen, quiet=quiet, price=price, currency=currency, source=name, notes=notes)
    if not quiet:
        output.print_totals(result, price)
        output.print_paths(out)
