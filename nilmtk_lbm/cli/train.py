"""`nilmtk-lbm train`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from nilmtk_lbm.cli import terminal
from nilmtk_lbm.cli.options import Preset, Quiet, Reading, SamplePeriod, option
from nilmtk_lbm.cli.show import print_model
from nilmtk_lbm.errors import ParameterError

if TYPE_CHECKING:
    import pandas as pd

_DATA_SETS = (".h5", ".hdf5", ".hdf")


def train(
    homes: Annotated[
        list[str],
        typer.Argument(
            metavar="HOME",
            help="A file per home, with times, a column per appliance and, if it was measured, 'mains'; "
            "or a NILMTK data set (.h5).",
        ),
    ],
    *,
    out: Annotated[Path, option("The folder to save the model in.", metavar="MODEL")],
    method: Annotated[str, option("lbm (the default), guided, bm, pr or afhmm.", metavar="NAME")] = "lbm",
    preset: Preset = None,
    appliances: Annotated[
        list[str] | None,
        option(
            "Those to learn. By default every column, or the usual five of a data set.", metavar="NAME..."
        ),
    ] = None,
    large_loads: Annotated[
        list[str] | None,
        option("Columns to learn hour by hour, such as heating or solar.", metavar="NAME..."),
    ] = None,
    buildings: Annotated[list[int] | None, option("Of a data set; by default all.", metavar="N...")] = None,
    prior: Annotated[
        Path | None,
        option("A saved PopulationPrior. By default it is learned from the homes.", metavar="FILE"),
    ] = None,
    states: Annotated[
        list[str] | None,
        option("States per appliance, off included; by default 3. Or NAME=N, repeated.", metavar="N"),
    ] = None,
    sample_period: SamplePeriod = 120,
    seed: Annotated[int, option("Makes training repeatable; by default 0.", metavar="N")] = 0,
    quiet: Quiet = False,
    reading: Reading,
) -> None:
    """Learn a model from homes with submeters."""
    from nilmtk_lbm.pipeline.model import Model, split_parameters
    from nilmtk_lbm.pipeline.prior import PopulationPrior
    from nilmtk_lbm.storage.model_file import MODEL_FILE
    from nilmtk_lbm.storage.results import check_writable

    parameters: dict[str, Any] = {
        "appliances": appliances or None,
        "sample_period": sample_period,
        "seed": seed,
        "large_loads": large_loads or None,
        "preset": preset,
    }
    parameters |= _state_counts(states or []) | {"prior": prior and PopulationPrior.load(prior)}
    split_parameters({"method": method, **parameters})
    check_writable(out, [MODEL_FILE], inputs=[*homes, *([prior] if prior else [])])
    options = reading.given()
    numbers = [*(buildings or []), *([options.pop("building")] if "building" in options else [])]
    _check_options_apply(homes, numbers, options)
    frames: list[pd.DataFrame] = []
    for path in homes:
        with terminal.progress(f"Reading {path}", quiet=quiet):
            found = _read(path, appliances or None, large_loads or [], sample_period, numbers, options)
        frames += found
        for frame in [] if quiet else found:
            _describe(path, frame)
    with terminal.progress("Training", quiet=quiet) as tell:
        model = Model.fit(frames, method, progress=tell, **parameters)
    model.save(out)
    if not quiet:
        print_model(model)
        terminal.say(f"\nSaved the model in {out}. Give that to disaggregate as --model.", "bold")


def _state_counts(given: list[str]) -> dict[str, Any]:
    parts = [text.rpartition("=") for text in given]
    named = all(name for name, _, _ in parts)
    if not all(count.strip().isdecimal() for _, _, count in parts) or not (named or len(parts) == 1):
        raise ParameterError("--states takes one number, or one for each appliance, as in --states kettle=2.")
    if not parts:
        return {}
    return {"num_of_states": {name: int(count) for name, _, count in parts} if named else int(parts[0][2])}


def _is_data_set(path: str) -> bool:
    return path.lower().endswith(_DATA_SETS)


def _check_options_apply(homes: list[str], buildings: list[int], options: dict[str, Any]) -> None:
    if buildings and not any(map(_is_data_set, homes)):
        raise ParameterError("--buildings is for a NILMTK data set, whose name ends in .h5. Leave it out.")
    if options and all(map(_is_data_set, homes)):
        flag = next(iter(options)).replace("_", "-")
        raise ParameterError(
            f"--{flag} does not apply to a data set, which has its own metadata. Leave it out."
        )


def _read(
    path: str,
    appliances: list[str] | None,
    large: list[str],
    period: int,
    buildings: list[int],
    options: dict[str, Any],
) -> list["pd.DataFrame"]:
    from nilmtk_lbm.datasets import dataset_frames
    from nilmtk_lbm.meters import read_home

    if _is_data_set(path):
        return list(dataset_frames(path, appliances, period, buildings or None, mains=True, large=large))
    return [read_home(path, **options)]


def _describe(path: str, frame: "pd.DataFrame") -> None:
    building = f", building {frame.attrs['building']}" if "building" in frame.attrs else ""
    terminal.say(f"Read {path}{building}", "bold")
    terminal.say(f"  Columns: {', '.join(map(str, frame.columns))}")
    terminal.say(
        f"  Span: {frame.index[0]:%Y-%m-%d %H:%M} to {frame.index[-1]:%Y-%m-%d %H:%M} ({frame.index.tz})"
    )
    terminal.say("".join(f"  Note: {note}\n" for note in frame.attrs.get("notes", ())))
