"""`run_survey`: learn a population prior from more submetered homes than one machine would hold."""

import uuid
from collections.abc import Mapping, Sequence
from contextlib import closing
from itertools import chain
from typing import Any

from nilmtk_lbm.errors import DataError
from nilmtk_lbm.fleet.attempt import Outcome
from nilmtk_lbm.fleet.cluster import HOME_TIMEOUT, Cluster
from nilmtk_lbm.fleet.dispatch import Task, outcomes
from nilmtk_lbm.fleet.folder import Where
from nilmtk_lbm.fleet.options import HomeOptions
from nilmtk_lbm.fleet.reading import Input
from nilmtk_lbm.fleet.report import SurveyReport, Tally
from nilmtk_lbm.fleet.work import Summarising
from nilmtk_lbm.model.settings import DEFAULT_PERIOD, TrainingSettings
from nilmtk_lbm.pipeline.prior import merge_summaries
from nilmtk_lbm.support.checks import name_list
from nilmtk_lbm.support.names import Name
from nilmtk_lbm.support.progress import Progress, reporting


def run_survey(
    homes: Where,
    *,
    appliances: Sequence[Name] | None = None,
    sample_period: int = DEFAULT_PERIOD,
    workers: int | None = None,
    scheduler: Any = None,
    home_options: HomeOptions = None,
    storage_options: Mapping[str, Any] | None = None,
    home_timeout: float | None = HOME_TIMEOUT,
    progress: Progress = False,
    **options: Any,
) -> SurveyReport:
    """Learn the prior that `PopulationPrior.from_frames` would, by merging a small summary of each home.

    Parameters
    ----------
    homes : path or URL
        A folder with a file for each home that has a column per appliance, or a Parquet dataset of the same
        partitioned by home.
    appliances : list of names
        By default, every column.
    sample_period : int
        Seconds.
    workers, scheduler, home_options, storage_options, home_timeout, progress
        As in `run_fleet`.
    **options
        Keywords of `read_home`.

    Returns
    -------
    SurveyReport
        Its `prior` is from the homes that could be read; the rest are in its `failures`.
    """
    period = TrainingSettings(sample_period).sample_period
    wanted = None if appliances is None else name_list(appliances)
    cluster, source = Cluster(workers, scheduler, home_timeout), Input.of(homes, storage_options, options)
    found = source.homes(home_options)
    tasks: list[Task] = [(home,) for home in found if home.fault is None]
    faulty = [(home, Outcome(cause=home.fault)) for home in found if home.fault is not None]
    work, by_home = Summarising(source, wanted, period), {}
    with (
        reporting(progress, "Homes", "homes") as tell,
        closing(outcomes(cluster, work, tasks, uuid.uuid4().hex)) as done,
    ):
        tally = Tally(len(found), tell)
        for home, outcome in chain(faulty, done):
            if outcome.cause is None:
                by_home[home.name] = outcome.value
            tally.count(home, outcome)
    failures = tally.failures()
    if not by_home:
        raise DataError(f"No home in {source.folder} could be read. {failures.file[0]}: {failures.cause[0]}")
    summaries = [by_home[name] for name in sorted(by_home)]
    names = wanted or list(dict.fromkeys(name for summary in summaries for name in summary))
    prior = merge_summaries(summaries, name_list(names) if names else (), period)
    return SurveyReport(prior=prior, homes=len(summaries), failures=failures, notes=tally.notes())
