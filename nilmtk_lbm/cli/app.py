"""The list of commands."""

from collections.abc import Callable, Sequence
from typing import Annotated

import typer

from nilmtk_lbm import __version__
from nilmtk_lbm.cli.command import Command, examples, flattened
from nilmtk_lbm.cli.compare import compare
from nilmtk_lbm.cli.demo import demo
from nilmtk_lbm.cli.disaggregate import disaggregate
from nilmtk_lbm.cli.fleet import FLEET_EXAMPLES, SURVEY_EXAMPLES, fleet, survey
from nilmtk_lbm.cli.show import show
from nilmtk_lbm.cli.train import train

app = typer.Typer(
    help="Find out what each appliance used, from a home's electricity meter alone.",
    epilog=examples("demo", "disaggregate meter.csv --out report", "disaggregate --help"),
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,  # importing Rich would triple the time that --help takes
    context_settings={"help_option_names": ["--help", "-h"], "max_content_width": 110},
)


def register(function: Callable[..., None], *usage: str) -> None:
    """Make a command of a function. `usage` is its examples, each without the program's name."""
    app.command(cls=Command, epilog=examples(*usage))(flattened(function))


def _print_version(wanted: bool) -> None:
    if wanted:
        typer.echo(f"nilmtk-lbm {__version__}")
        raise typer.Exit


@app.callback()
def _before_any_command(
    version: Annotated[
        bool, typer.Option("--version", callback=_print_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    pass


def main(arguments: Sequence[str] | None = None) -> None:
    """Run a command, by default that of `sys.argv`, and exit with its status."""
    app(arguments, prog_name="nilmtk-lbm")


# In the order that --help lists them.
register(demo, "demo", "demo --days 30 --seed 1 --out month")
register(
    disaggregate,
    "disaggregate meter.csv --out report",
    "disaggregate meter.csv --out report --timezone Europe/Berlin --price 0.35 --currency EUR",
    "disaggregate phases.xlsx --out report --column L1 --column L2 --column L3 --unit kW",
    "disaggregate meter.csv --out report --model my-model --adapt",
    'disaggregate meter.csv --out report --has "electric vehicle" --lacks heating cooling',
)
register(
    train,
    "train home1.csv home2.csv --out my-model",
    'train ukdale.h5 --buildings 1 5 --appliances kettle "dish washer" --method guided --out my-model',
)
register(show, "show", "show my-model --plot priors.png")
register(
    compare,
    "compare ukdale.h5 --train 1 5 --test 2",
    "compare ukdale.h5 --train 2 --train-end 2013-07-01 --test 2 --test-start 2013-07-01 --methods lbm co",
)
register(fleet, *FLEET_EXAMPLES)
register(survey, *SURVEY_EXAMPLES)
