"""Options that several commands share.

A command takes a whole group by having a parameter of that group's type, such as `reading: Reading`.
"""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from nilmtk_lbm.pipeline.model import Model

_PRESET = "paper: the method as published, with none of our additions."


class OptionGroup:
    """A dataclass whose fields are options, named as the keywords that they stand for in Python."""

    def given(self) -> dict[str, Any]:
        """The options that the user gave, as keywords."""
        return {name: value for name, value in vars(self).items() if value not in (None, [], ())}


def option(text: str, *flags: str, metavar: str | None = None, panel: str | None = None, **more: Any) -> Any:
    return typer.Option(*flags, help=text, metavar=metavar, rich_help_panel=panel, show_default=False, **more)


def _reading(text: str, *flags: str, metavar: str | None = None) -> Any:
    return option(text, *flags, metavar=metavar, panel="Reading the file (needed only where it leaves doubt)")


def _solving(text: str, *flags: str, metavar: str | None = None) -> Any:
    return option(text, *flags, metavar=metavar, panel="Solving (by default, as the model says)")


@dataclass
class Reading(OptionGroup):
    """The keywords of `read_meter`."""

    timezone: Annotated[str | None, _reading("The home's zone, such as Europe/London.", metavar="ZONE")] = (
        None
    )
    unit: Annotated[str | None, _reading("W, kW, Wh or kWh.", "--unit", metavar="UNIT")] = None
    column: Annotated[
        list[str] | None,
        _reading("The mains' column or sensor. Repeat it for phases, tariffs and export.", metavar="NAME"),
    ] = None
    time_column: Annotated[str | None, _reading("The column of times.", metavar="NAME")] = None
    file_timezone: Annotated[
        str | None, _reading("The zone of the file's times, if not the home's; often UTC.", metavar="ZONE")
    ] = None
    date_order: Annotated[str | None, _reading("dmy, mdy or ymd.", metavar="ORDER")] = None
    decimal: Annotated[str | None, _reading("The decimal mark: point or comma.", metavar="MARK")] = None
    encoding: Annotated[str | None, _reading("Of a text file, such as cp1251.", metavar="NAME")] = None
    sheet: Annotated[str | None, _reading("The sheet of a workbook.", metavar="NAME")] = None
    building: Annotated[int | None, _reading("The building of a NILMTK data set.", metavar="N")] = None
    cumulative: Annotated[
        bool | None, _reading("Whether energy is a running total.", "--cumulative/--no-cumulative")
    ] = None
    on_change: Annotated[
        bool | None, _reading("Whether rows come only when the value changes.", "--on-change/--no-on-change")
    ] = None
    stamps: Annotated[
        str | None, _reading("start or end: which end of its interval a time marks.", metavar="END")
    ] = None


@dataclass
class Solving(OptionGroup):
    """The keywords of `Model.explain` that change its answer."""

    appliances: Annotated[
        list[str] | None, _solving("Report only these of the model's appliances.", metavar="NAME...")
    ] = None
    has: Annotated[
        list[str] | None, _solving("Loads that the home is known to have, or solar.", metavar="NAME...")
    ] = None
    lacks: Annotated[list[str] | None, _solving("Those that it is known to lack.", metavar="NAME...")] = None
    adapt: Annotated[
        bool | None,
        _solving("Learn the home's loads and powers from its whole record.", "--adapt/--no-adapt"),
    ] = None
    method: Annotated[str | None, _solving("guided, lbm, bm, pr or afhmm.", metavar="NAME")] = None
    preset: Annotated[str | None, _solving(_PRESET, metavar="NAME")] = None
    solver: Annotated[
        str | None, _solving("structured, clarabel, scs or another of cvxpy's.", metavar="NAME")
    ] = None
    max_rounds: Annotated[int | None, _solving("The most solves of one day.", metavar="N")] = None
    alpha: Annotated[float | None, _solving("The pooling weight, from 0 to 1.", metavar="X")] = None
    population_weight: Annotated[float | None, _solving("The weight of the prior.", metavar="X")] = None
    population: Annotated[str | None, _solving("regression or mixture.", metavar="KIND")] = None
    decode: Annotated[str | None, _solving("mean, runs or relaxed.", metavar="KIND")] = None


ModelFolder = Annotated[
    Path | None,
    option("A model that train saved. By default, the pretrained one.", "--model", metavar="MODEL"),
]
Jobs = Annotated[
    int, option("Days to solve at once; by default one for each core.", "--jobs", "-j", metavar="N")
]
SamplePeriod = Annotated[int, option("The length of a step; by default 120.", metavar="SECONDS")]
Preset = Annotated[str | None, option(_PRESET, metavar="NAME")]
Quiet = Annotated[bool, option("Print only warnings and errors.", "--quiet", "-q")]


def load_model(folder: Path | None, **parameters: Any) -> "Model":
    """The model that `--model` names."""
    from nilmtk_lbm.pipeline.model import Model

    return Model.pretrained(**parameters) if folder is None else Model.load(folder, **parameters)
