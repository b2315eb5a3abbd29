"""What the scheduler knows of the workers, and of the homes in flight. This runs in the scheduler."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from distributed import Scheduler, Status


@dataclass(frozen=True)
class Census:
    threads: int  # of the workers that take tasks
    paused: int  # workers that take none until their use of memory falls
    stuck: frozenset[Any]  # the keys of tasks that wait on a paused worker
    bereaved: frozenset[Any]  # the keys of unfinished tasks whose worker died


def take_census(keys: Sequence[Any], dask_scheduler: Scheduler) -> Census:
    workers = dask_scheduler.workers.values()
    paused = {worker for worker in workers if worker.status == Status.paused}
    tasks = [task for key in keys if (task := dask_scheduler.tasks.get(key)) and task.state != "memory"]
    return Census(
        threads=sum(worker.nthreads for worker in workers if worker.status == Status.running),
        paused=len(paused),
        stuck=frozenset(task.key for task in tasks if task.processing_on in paused),
        bereaved=frozenset(task.key for task in tasks if task.suspicious),
    )
