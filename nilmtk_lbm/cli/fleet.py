"""`fleet` and `survey`: many homes on Dask."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nilmtk_lbm.cli import terminal
from nilmtk_lbm.cli.command import SOME_FAILED
from nilmtk_lbm.cli.options import OptionGroup, Quiet, Reading, SamplePeriod, Solving, option
from nilmtk_lbm.errors import ParameterError

if TYPE_CHECKING:
    import pandas as pd

FLEET_EXAMPLES = (
    "fleet meters --out results --timezone Europe/London",
    "fleet meters --out results --workers 8 --home-options zones.csv",
    "fleet s3://trial/meters --out s3://trial/results --scheduler tcp://10.0.0.5:8786",
)
SURVEY_EXAMPLES = (
    "survey homes --out prior.json",
    "survey homes --out prior.json --appliances kettle fridge",
)

_MOST_SHOWN = 5


def _many(text: str, *flags: str, metavar: str) -> Any:
    return option(text, *flags, metavar=metavar, panel="Many homes")


@dataclass
class ManyHomes(OptionGroup):
    """The keywords that `run_fleet` and `run_survey` share."""

    workers: Annotated[
        int | None, _many("Processes to start on this machine. By default, one a core.", metavar="N")
    ] = None
    scheduler: Annotated[
        str | None, _many("Use the cluster of this `dask scheduler` instead.", metavar="ADDRESS")
    ] = None
    home_options: Annotated[
        str | None,
        _many("CSV of single homes' options, with columns such as home,timezone,has,lacks.", metavar="FILE"),
    ] = None
    home_timeout: Annotated[
        float | None, _many("Give up on a home after this long; by default 900.", metavar="SECONDS")
    ] = None
    storage_options: Annotated[
        list[str] | None,
        _many("For fsspec, such as anon=true. May be repeated.", "--storage-option", metavar="KEY=VALUE"),
    ] = None

    def given(self) -> dict[str, Any]:
        return {**super().given(), "storage_options": dict(map(_key_and_value, self.storage_options or []))}


def _key_and_value(text: str) -> tuple[str, Any]:
    key, equals, value = text.partition("=")
    if not equals:
        raise ParameterError("Give each --storage-option as KEY=VALUE, such as anon=true.")
    try:
        return key, json.loads(value)
    except ValueError:
        return key, value


def fleet(
    meters: Annotated[
        str,
        typer.Argument(
            help="A folder or URL with a meter file for each home, or a Parquet dataset partitioned by home.",
            metavar="METERS_DIR",
        ),
    ],
    out: Annotated[str, option("The folder or URL for power/, daily/ and failures.csv.", metavar="DIR")],
    many: ManyHomes,
    reading: Reading,
    solving: Solving,
    model: Annotated[
        str | None,
        option("A model that train saved. By default, the pretrained one.", "--model", metavar="MODEL"),
    ] = None,
    start_over: Annotated[bool, option("First remove the results that are there.", "--start-over")] = False,
    prune: Annotated[bool, option("Remove the results of homes whose input has gone.", "--prune")] = False,
    quiet: Quiet = False,
) -> None:
    """Disaggregate many homes into Parquet datasets.

    Run again, it does only the homes that are missing or have changed. A bad home goes to failures.csv, and
    makes the exit status 1.
    """
    from nilmtk_lbm.fleet import run_fleet

    given = many.given() | reading.given() | solving.given()
    with terminal.progress("Disaggregating", "homes", quiet=quiet) as progress:
        report = run_fleet(
            meters, out, model=model, start_over=start_over, prune=prune, progress=progress, **given
        )
    if not quiet:
        _say_notes(report.notes)
        terminal.say(f"{report!r}.")
        if report.vanished:
            fate = "removed" if prune else "kept; --prune removes it"
            terminal.say(f"Homes with no input now: {len(report.vanished):,}. Their output is {fate}.")
    _end(report.failures, "failures.csv in the output folder")


def survey(
    homes: Annotated[
        str,
        typer.Argument(
            help="A folder or URL with a file for each home, with a column for each appliance; or a Parquet "
            "dataset partitioned by home.",
            metavar="HOMES_DIR",
        ),
    ],
    out: Annotated[Path, option("The JSON file for the prior.", metavar="FILE")],
    many: ManyHomes,
    reading: Reading,
    appliances: Annotated[list[str] | None, option("By default, every column.", metavar="NAME...")] = None,
    sample_period: SamplePeriod = 120,
    quiet: Quiet = False,
) -> None:
    """Learn a population prior from many submetered homes.

    A bad home is left out and listed beside the prior, and makes the exit status 1.
    """
    from nilmtk_lbm.fleet import run_survey
    from nilmtk_lbm.fleet.report import failures_csv
    from nilmtk_lbm.storage.results import check_writable, write_together

    if ":/" in out.as_posix()[2:]:
        raise ParameterError("--out must be a file on this machine; the prior is small.")
    listing = out.expanduser().with_name(f"{out.stem or 'prior'}.failures.csv")
    check_writable(out.parent, [out.name, listing.name])
    given = many.given() | reading.given()
    with terminal.progress("Surveying", "homes", quiet=quiet) as progress:
        report = run_survey(
            homes, appliances=appliances or None, sample_period=sample_period, progress=progress, **given
        )
    report.prior.save(out)
    if len(report.failures) or listing.exists():
        write_together(listing.parent, {listing.name: lambda file: file.write(failures_csv(report.failures))})
    if not quiet:
        _say_notes(report.notes)
        terminal.table(report.prior.summary().reset_index())
        terminal.say(f"Homes: {report.homes:,} surveyed, {len(report.failures):,} failed. Saved {out}.")
    _end(report.failures, str(listing))


def _say_notes(notes: "pd.DataFrame") -> None:
    for homes, home, note in notes.head(2 * _MOST_SHOWN).itertuples(index=False):
        terminal.say(f"Note on {home}{f' and {homes - 1:,} more' if homes > 1 else ''}: {note}")
    if len(notes) > 2 * _MOST_SHOWN:
        terminal.say(f"There are {len(notes) - 2 * _MOST_SHOWN} rarer kinds of note.")


def _end(failures: "pd.DataFrame", listing: str) -> None:
    if len(failures):
        for _, file, cause in failures.head(_MOST_SHOWN).itertuples(index=False):
            terminal.complain(f"Failed: {file}: {cause}")
        terminal.complain(f"Homes that failed: {len(failures):,}. All are listed in {listing}.")
        raise typer.Exit(SOME_FAILED)
