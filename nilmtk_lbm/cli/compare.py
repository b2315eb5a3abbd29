"""`nilmtk-lbm compare`."""

from typing import Annotated

import typer

from nilmtk_lbm.cli import terminal
from nilmtk_lbm.cli.options import Preset, SamplePeriod, option


def compare(
    dataset: Annotated[str, typer.Argument(metavar="DATASET", help="A NILMTK data set (.h5).")],
    train: Annotated[list[int], option("The buildings to train on.", metavar="N...")],
    test: Annotated[list[int], option("The buildings to test on.", metavar="N...")],
    appliances: Annotated[
        list[str] | None, option("By default, those of the usual five that all have.", metavar="NAME...")
    ] = None,
    methods: Annotated[
        list[str] | None,
        option("Of guided, lbm, pr, afhmm, fhmm, co and mean; by default all.", metavar="NAME..."),
    ] = None,
    preset: Preset = None,
    sample_period: SamplePeriod = 120,
    train_start: Annotated[str | None, option("The first day to train on.", metavar="DATE")] = None,
    train_end: Annotated[str | None, option("The day after the last.", metavar="DATE")] = None,
    test_start: Annotated[str | None, option("The first day to test on.", metavar="DATE")] = None,
    test_end: Annotated[str | None, option("The day after the last.", metavar="DATE")] = None,
) -> None:
    """Score our methods beside NILMTK's FHMM, CO and Mean.

    This runs NILMTK's experiment API, and so needs NILMTK.
    """
    from nilmtk_lbm.datasets import import_nilmtk

    with terminal.progress("Training and testing each method"):
        import_nilmtk()
        from nilmtk_lbm.plugin.compare import compare as scores

        table = scores(
            dataset, train, test, appliances=appliances or None, methods=methods or None,
            preset=preset, sample_period=sample_period,
            train_start=train_start, train_end=train_end, test_start=test_start, test_end=test_end,
        )  # fmt: skip
    terminal.say(f"Appliances: {', '.join(table.attrs['appliances'])}\n")
    terminal.table(table.reset_index(), {"MAE": ",.1f", "s/day": ",.3f"})
    terminal.say("\nFor F1, higher is better; for the rest, lower. MAE is in watts.")
