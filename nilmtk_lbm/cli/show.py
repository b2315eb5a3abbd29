"""`nilmtk-lbm show`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from nilmtk_lbm.cli import terminal
from nilmtk_lbm.cli.options import load_model, option
from nilmtk_lbm.errors import ParameterError

if TYPE_CHECKING:
    from nilmtk_lbm.pipeline.model import Model

_PICTURES = ("png", "svg", "pdf")


def show(
    model: Annotated[
        Path | None,
        typer.Argument(
            metavar="MODEL", help="A saved model; by default the pretrained one.", show_default=False
        ),
    ] = None,
    plot: Annotated[Path | None, option("Also draw its priors, as PNG, SVG or PDF.", metavar="FILE")] = None,
) -> None:
    """Describe a model's appliances, priors and measured errors."""
    if plot and plot.suffix[1:].lower() not in _PICTURES:
        raise ParameterError(f"--plot needs a name that ends in .png, .svg or .pdf, not {plot.name!r}.")
    loaded = load_model(model)
    print_model(loaded)
    if plot:
        _draw(loaded, plot)
        terminal.say(f"\nWrote {plot}.")


def print_model(model: "Model") -> None:
    from nilmtk_lbm.pipeline.model import knows_solar

    terminal.say(f"Method {model.method}, in steps of {model.sample_period} s", "bold")
    summary = model.summary().rename(columns={"kwh a day": "kWh a day"})
    chains = summary["state watts"] != ""
    shown = summary[chains] if summary["homes"].any() else summary[chains].drop(columns=["homes", "days"])
    if chains.any():
        terminal.appliance_table(shown, {"homes": ",.0f", "days": ",.0f"})
    if not chains.all():
        terminal.say(f"\nRead hour by hour: {', '.join(map(str, summary.index[~chains]))}.")
    if knows_solar(model):
        terminal.say("It also estimates solar generation.")
    accuracy = model.accuracy.dropna(how="all").rename(
        columns={"energy_error": "error in daily kWh", "f1": "F1"}
    )
    if accuracy.notna().any(axis=None):
        terminal.say("\nErrors in homes left out of training", "bold")
        terminal.appliance_table(accuracy, {"error in daily kWh": ".0%", "homes": ",.0f", "days": ",.0f"})
    else:
        terminal.say("\nIts errors in other homes were not measured.")
    if model.credit:
        terminal.say(f"\n{model.credit}")


def _draw(model: "Model", path: Path) -> None:
    import matplotlib

    from nilmtk_lbm.storage.results import write_together

    matplotlib.use("agg")
    figure, kind = model.plot_priors(), path.suffix[1:].lower()
    write_together(path.parent, {path.name: lambda file: figure.savefig(file, format=kind, dpi=120)})
