"""The list of commands."""

from collections.abc import Callable, Sequence
from typing import Annotated

import typer

from nilmtk_lbm import __version__
from nilmtk_lbm.cli.command import Command, examples, flattened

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


# One line a command, in the order that --help lists them.
