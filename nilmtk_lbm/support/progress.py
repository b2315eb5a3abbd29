"""Showing how far some work has come."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import Any

Tell = Callable[[int, int], Any]  # is told how many are done, and of how many
Progress = bool | Tell


@contextmanager
def reporting(progress: Progress, title: str, unit: str) -> Iterator[Tell]:
    """What to tell: the caller's own function, a bar if `progress` is True, or else nobody."""
    if progress and not callable(progress):
        with bar(title, unit) as tell:
            yield tell
    else:
        yield progress or (lambda done, total: None)


@contextmanager
def bar(title: str, unit: str, *, transient: bool = False) -> Iterator[Tell]:
    """A bar on standard error while a block runs. Until it is first told, it shows only that time is passing.

    A file or a pipe gets only its last state, and not even that of a `transient` bar.
    """
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TextColumn("{task.fields[count]}", markup=False),
        bars.TimeElapsedColumn(),
        bars.TimeRemainingColumn(),
    )
    # Rich draws in a notebook with ipywidgets, and warns if that is missing.
    console = Console(stderr=True, force_jupyter=None if find_spec("ipywidgets") else False)
    shown = bars.Progress(
        *columns, console=console, transient=transient, redirect_stdout=False, refresh_per_second=4
    )
    task = shown.add_task(title, total=None, count="")
    with shown:
        yield lambda done, total: shown.update(
            task, completed=done, total=total, count=f"{done:,}/{total:,} {unit}"
        )
