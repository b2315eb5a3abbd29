"""Feeding homes to a cluster a few at a time, past workers that pause or die."""

import pickle
import queue
import time
import uuid
from collections import deque
from collections.abc import Collection, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from distributed import Client, Future, KilledWorker

from nilmtk_lbm.errors import warn
from nilmtk_lbm.fleet.attempt import Outcome, Work
from nilmtk_lbm.fleet.census import Census, take_census
from nilmtk_lbm.fleet.cluster import Cluster, ClusterError
from nilmtk_lbm.fleet.homes import Home
from nilmtk_lbm.fleet.worker import Job, run_home

Task = tuple[Home, *tuple[Any, ...]]  # the arguments of the work

CENSUS_SECONDS = 0.5  # less than a worker takes to start on a home, and so to die of it
PATIENCE_SECONDS = 20  # with no worker that takes homes, before saying so
PAUSED_SECONDS = 120  # with every worker paused, before giving up
LOCAL_PATIENCE_SECONDS = 300  # with none of our own workers, before giving up

KILLED = (
    "The worker died each time that it tried this home, probably for want of memory. "
    "Split its readings by year, or give each worker more memory."
)
_PAUSED = "Every worker has paused, because it holds too much in memory."
_AGAIN = "Finished homes are kept; run it again to go on."


def outcomes(
    cluster: Cluster, work: Work, tasks: Sequence[Task], name: str
) -> Generator[tuple[Home, Outcome], None, None]:
    """Each home's outcome, as they finish. The job replaces any that a killed run left under its `name`."""
    if not tasks:
        return
    job = f"nilmtk-lbm-{name}"
    with cluster.client(len(tasks)) as client, _sent(client, Job(work, cluster.home_timeout), job):
        feeder = _Feeder(client, job, is_local=cluster.scheduler is None)
        # Those that were on a worker when it died are tried again with less company, and at last alone.
        for each_thread in (2, 1, 0):
            tasks = yield from feeder.run(tasks, each_thread)
        for home, *_ in tasks:
            yield home, Outcome(cause=KILLED)


@contextmanager
def _sent(client: Client, job: Job, name: str) -> Iterator[None]:
    try:
        try:
            client.register_plugin(job, name=name)
        except Exception as error:  # whatever the worker raised
            raise _unfit(error) from error
        yield
    finally:
        if client.status == "running":
            with suppress(Exception):  # workers may be gone
                client.unregister_worker_plugin(name)


def _unfit(error: BaseException) -> ClusterError:
    return ClusterError(
        f"A worker cannot do the work: {str(error) or type(error).__name__}. Install the same versions of "
        f"Python, nilmtk-lbm and Dask on every machine. {_AGAIN}"
    )


class _Feeder:
    def __init__(self, client: Client, job: str, *, is_local: bool) -> None:
        self._client, self._job, self._is_local = client, job, is_local
        self._flying: dict[Future, Task] = {}
        self._finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self._threads, self._counted = 0, -float("inf")
        self._last_hope, self._warned = time.monotonic(), False

    def run(
        self, tasks: Sequence[Task], each_thread: int
    ) -> Generator[tuple[Home, Outcome], None, list[Task]]:
        """Keep so many tasks in flight for each of the cluster's threads. Returns those whose worker died."""
        waiting, killed = deque(tasks), []
        try:
            while waiting or self._flying:
                with self._connected():
                    if census := self._census():
                        # Left to itself, Dask would let each of these kill several more workers.
                        killed += self._recall(census.bereaved)
                        waiting.extendleft(self._recall(census.stuck if census.threads else ()))
                    while waiting and len(self._flying) < max(1, each_thread * self._threads):
                        self._submit(waiting.popleft())
                if (future := self._next_finished()) is not None:
                    task, outcome = self._flying.pop(future), self._outcome(future)
                    if outcome is None:
                        killed.append(task)
                    else:
                        yield task[0], outcome
        finally:
            self._recall([future.key for future in self._flying])
        return killed

    def _submit(self, task: Task) -> None:
        future = self._client.submit(run_home, self._job, pickle.dumps(task), key=f"home-{uuid.uuid4().hex}")
        self._flying[future] = task
        future.add_done_callback(self._finished.put)

    def _recall(self, keys: Collection[Any]) -> list[Task]:
        futures = [future for future in self._flying if future.key in keys]
        for future in futures:
            future.release()
        return [self._flying.pop(future) for future in futures]

    def _next_finished(self) -> Future | None:
        try:
            future = self._finished.get(timeout=CENSUS_SECONDS)
        except queue.Empty:
            return None
        if future not in self._flying:
            return None
        self._last_hope = time.monotonic()
        return future

    def _outcome(self, future: Future) -> Outcome | None:
        try:
            return pickle.loads(future.result())
        except KilledWorker:
            return None
        except (CancelledError, OSError) as error:
            raise self._lost() from error
        except Exception as error:
            raise _unfit(error) from error
        finally:
            future.release()

    def _census(self) -> Census | None:
        """Taken afresh every so often, since workers come and go."""
        if (now := time.monotonic()) - self._counted < CENSUS_SECONDS:
            return None
        census = self._client.run_on_scheduler(take_census, [future.key for future in self._flying])
        self._threads, self._counted = census.threads, now
        if census.threads:
            self._last_hope, self._warned = now, False
        else:
            self._bear_idleness(now - self._last_hope, is_paused=census.paused > 0)
        return census

    def _bear_idleness(self, seconds: float, *, is_paused: bool) -> None:
        if is_paused and seconds > PAUSED_SECONDS:
            raise ClusterError(f"{_PAUSED} Free that memory, or restart the workers. {_AGAIN}")
        if self._is_local and seconds > LOCAL_PATIENCE_SECONDS:
            raise ClusterError(f"The workers died and would not start again. Try fewer. {_AGAIN}")
        if not (self._is_local or self._warned) and seconds > PATIENCE_SECONDS:
            warn(
                f"{_PAUSED} Waiting up to {PAUSED_SECONDS} seconds for one to go on."
                if is_paused
                else "The scheduler has no workers. Waiting for some; start them with `dask worker ADDRESS`."
            )
            self._warned = True

    @contextmanager
    def _connected(self) -> Iterator[None]:
        try:
            if self._client.status != "running":
                raise self._lost()
            yield
        except OSError as error:
            raise self._lost() from error

    def _lost(self) -> ClusterError:
        return ClusterError(f"The scheduler has gone, or has cancelled the work. {_AGAIN}")
