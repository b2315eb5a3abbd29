"""`run_fleet`: disaggregate every home in a folder."""

import os
import socket
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from dataclasses import fields, replace
from typing import Any

from nilmtk_lbm.errors import LBMError, ModelFileError, ParameterError
from nilmtk_lbm.fleet.attempt import Outcome
from nilmtk_lbm.fleet.cluster import HOME_TIMEOUT, Cluster
from nilmtk_lbm.fleet.dispatch import Task, outcomes
from nilmtk_lbm.fleet.folder import Folder, Where, reason
from nilmtk_lbm.fleet.homes import Home
from nilmtk_lbm.fleet.manifest import Recipe, fetch_model, fingerprint
from nilmtk_lbm.fleet.options import HomeOptions
from nilmtk_lbm.fleet.output import Output
from nilmtk_lbm.fleet.partitions import MAX_NAME_BYTES
from nilmtk_lbm.fleet.reading import Input
from nilmtk_lbm.fleet.report import FleetReport, Tally, failures_csv
from nilmtk_lbm.fleet.work import Disaggregation, check_statements
from nilmtk_lbm.meters.options import ReadOptions
from nilmtk_lbm.model.settings import Settings
from nilmtk_lbm.pipeline.model import Model, saved_settings
from nilmtk_lbm.solvers import get_backend
from nilmtk_lbm.support.checks import flag, reject_unknown
from nilmtk_lbm.support.progress import Progress, reporting

WRITERS = 16  # threads, which spend their time waiting for the disk or the store
_OWN = ("workers", "scheduler", "start_over", "home_timeout")  # to suggest for a misspelt keyword


def run_fleet(
    meters: Where,
    out: Where,
    *,
    model: Model | Where | None = None,
    workers: int | None = None,
    scheduler: Any = None,
    start_over: bool = False,
    prune: bool = False,
    home_options: HomeOptions = None,
    storage_options: Mapping[str, Any] | None = None,
    out_storage_options: Mapping[str, Any] | None = None,
    home_timeout: float | None = HOME_TIMEOUT,
    progress: Progress = False,
    **options: Any,
) -> FleetReport:
    """Disaggregate every home in a folder into Parquet datasets. A second run does only what is missing.

    Parameters
    ----------
    meters : path or URL
        A folder with a meter file for each home, or a Parquet dataset partitioned by home.
    out : path or URL
        The folder for `power`, `daily`, `failures.csv` and `manifest.json`.
    model : Model, or the path or URL of one
        By default, the pretrained one.
    workers : int
        Processes to start on this machine; by default, one a core.
    scheduler : str, or a Dask client or cluster
        A running cluster to use instead. Its workers must be able to read `meters`.
    start_over : bool
        First remove the results that are there, whatever they were made with.
    prune : bool
        Remove the results of homes that no longer have input.
    home_options : dict, or the path or URL of a CSV file
        Single homes' reading options, `has` and `lacks`, such as ``{"a12": {"timezone": "Asia/Tokyo"}}``.
    storage_options, out_storage_options : dict
        For fsspec: the first for every URL, and the second for `out`, where that needs others.
    home_timeout : float or None
        The seconds that one home may take, to read and to solve, before it counts as failed.
    progress : bool or function
        A bar, or a function that is told the homes done and the homes in all.
    **options
        Keywords of `read_meter`, for every home, and of `Model.explain`.

    Returns
    -------
    FleetReport
        A home that fails raises nothing: it is in `failures`.

    Raises
    ------
    LBMError
        If the run cannot start or go on. Homes that were finished are kept.
    """
    reading, solving = _split(options)
    cluster, source = Cluster(workers, scheduler, home_timeout), Input.of(meters, storage_options, reading)
    folder = Folder(out, storage_options if out_storage_options is None else out_storage_options)
    start_over, prune = flag("start_over", start_over), flag("prune", prune)
    if (folder.fs, folder.root) == (source.folder.fs, source.folder.root):
        raise ParameterError(f"{folder} is the folder of meter files. Choose another for the output.")
    model = _model(model, storage_options).replace(**solving, n_jobs=1, progress=False)
    get_backend(saved_settings(model)["solver"])
    homes = source.homes(home_options)
    check_statements(model, homes)
    with Output.held(
        folder, Recipe(model, source.options), (home.name for home in homes), start_over
    ) as output:
        vanished = tuple(sorted(output.done.keys() - {home.name for home in homes}))
        for name in vanished if prune else ():
            output.remove(name)
        with (
            reporting(progress, "Homes", "homes") as tell,
            _failures_listed(output, tally := Tally(len(homes), tell)),
        ):
            written = _run(cluster, Disaggregation(source, model, output.fingerprint), homes, output, tally)
    failures = tally.failures()
    unchanged = len(homes) - written - len(failures)
    return FleetReport(
        written=written, unchanged=unchanged, vanished=vanished, failures=failures, notes=tally.notes()
    )


def _run(cluster: Cluster, work: Disaggregation, homes: list[Home], output: Output, tally: Tally) -> int:
    """Bring every home's output up to date, and return how many were written."""
    tasks: list[Task] = []
    written = 0
    with _in_background() as later:

        def settle(home: Home, outcome: Outcome) -> None:
            if outcome.value is not None:
                later(output.add, home.name, outcome.fingerprint, outcome.value)
            elif outcome.cause is not None and home.name in output.done:
                if outcome.fingerprint is None:  # its input may be as it was
                    outcome = replace(outcome, cause=f"{outcome.cause} Its earlier output is kept.")
                else:
                    later(output.remove, home.name)
            tally.count(home, outcome)

        for home in homes:
            if home.fault is not None:
                settle(home, Outcome(cause=home.fault))
            elif len(output.partitions[home.name].encode()) > MAX_NAME_BYTES:
                settle(home, Outcome(cause="Its name is too long for a folder. Rename it."))
            elif home.checksum and output.done.get(home.name) == work.fingerprint(home):
                settle(home, Outcome())
            else:
                tasks.append((home, output.done.get(home.name)))
        job = fingerprint(socket.gethostname(), output.folder.url(""))
        with closing(outcomes(cluster, work, tasks, job)) as finished:
            for home, outcome in finished:
                settle(home, outcome)
                written += outcome.value is not None
    return written


@contextmanager
def _in_background() -> Iterator[Callable[..., None]]:
    """Calls on other threads, which Ctrl-C cannot cut short. Only a few wait, and their errors are raised."""
    pending: deque[Future[None]] = deque()

    def later(*call: Any) -> None:
        pending.append(pool.submit(*call))
        while pending and (pending[0].done() or len(pending) > 2 * WRITERS):
            pending.popleft().result()

    with ThreadPoolExecutor(WRITERS, "writer") as pool:
        yield later
        for future in pending:
            future.result()


@contextmanager
def _failures_listed(output: Output, tally: Tally) -> Iterator[None]:
    """Write failures.csv at the end, and for a run that is cut short, if it has found any."""
    try:
        yield
    except BaseException:
        if len(failures := tally.failures()):
            with suppress(LBMError):
                output.write_failures(failures_csv(failures))
        raise
    output.write_failures(failures_csv(tally.failures()))


def _split(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The keywords of reading, and those of solving."""
    reading = [field.name for field in fields(ReadOptions)]
    if "n_jobs" in options:
        raise ParameterError("Each home is solved on one thread. Give workers instead of n_jobs.")
    reject_unknown(options, [*reading, *Settings.parameter_names(), *_OWN])
    return (
        {key: value for key, value in options.items() if key in reading},
        {key: value for key, value in options.items() if key not in reading},
    )


def _model(model: Any, storage_options: Mapping[str, Any] | None) -> Model:
    if model is None or isinstance(model, Model):
        return model or Model.pretrained()
    if not isinstance(model, str | os.PathLike):
        raise ParameterError(f"model must be a Model or the path of one, not a {type(model).__name__}.")
    folder = Folder(model, storage_options)
    try:
        return fetch_model(folder)
    except LBMError:
        raise
    except Exception as error:  # each file system has errors of its own
        raise ModelFileError(f"Cannot read {folder}: {reason(error)}.") from error
