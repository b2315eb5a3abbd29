"""Feeding homes to a cluster a few at a time, and finding out which of them kill their workers."""

import queue
import time
import uuid
from collections import deque
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager, suppress
from typing import Any

from distributed import Client, Future, KilledWorker

from nilmtk_lbm.errors import warn
from nilmtk_lbm.fleet.cluster import Cluster, ClusterError
from nilmtk_lbm.fleet.homes import Home
from nilmtk_lbm.fleet.worker import Job, Outcome, run_home

Task = tuple[Home, *tuple[Any, ...]]  # the arguments of the work

PATIENCE_SECONDS = 20  # with no worker, before saying so
LOCAL_PATIENCE_SECONDS = 300  # with none of our own workers, before giving up

KILLED = (
    "The worker died each time that it tried this home, probably for want of memory. "
    "Split its readings by year, or give each worker more memory."
)
_AGAIN = "Finished homes are kept; run it again to go on."


def outcomes(
    cluster: Cluster, work: Callable[..., Outcome], tasks: Sequence[Task], name: str
) -> Generator[tuple[Home, Outcome], None, None]:
    """Each home's outcome, as they finish. The job replaces any that a killed run left under its `name`."""
    if not tasks:
        return
    with cluster.client(len(tasks)) as client, _sent(client, Job(work), job := f"nilmtk-lbm-{name}"):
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
        self._threads, self._counted = 0, -float("inf")
        self._had_workers, self._warned = time.monotonic(), False

    def run(
        self, tasks: Sequence[Task], each_thread: int
    ) -> Generator[tuple[Home, Outcome], None, list[Task]]:
        """Keep so many tasks in flight for each of the cluster's threads. Returns those whose worker died."""
        waiting, killed = deque(tasks), []
        flying: dict[Future, Task] = {}
        finished: queue.SimpleQueue[Future] = queue.SimpleQueue()
        try:
            while waiting or flying:
                with self._connected():
                    room = max(1, each_thread * self._thread_count())
                    while waiting and len(flying) < room:
                        key = f"home-{uuid.uuid4().hex}"
                        future = self._client.submit(run_home, self._job, *waiting[0], key=key)
                        flying[future] = waiting.popleft()
                        future.add_done_callback(finished.put)
                try:
                    future = finished.get(timeout=1)
                except queue.Empty:
                    continue
                task, outcome = flying.pop(future), self._outcome(future)
                if outcome is None:
                    killed.append(task)
                else:
                    yield task[0], outcome
        finally:
            for future in flying:
                future.release()
        return killed

    def _outcome(self, future: Future) -> Outcome | None:
        try:
            return future.result()
        except KilledWorker:
            return None
        except (CancelledError, OSError) as error:
            raise self._lost() from error
        except Exception as error:
            raise _unfit(error) from error
        finally:
            future.release()

    def _thread_count(self) -> int:
        """Asked afresh each second, since workers come and go."""
        if (now := time.monotonic()) - self._counted < 1:
            return self._threads
        self._threads, self._counted = sum(self._client.nthreads().values()), now
        if self._threads:
            self._had_workers, self._warned = now, False
        elif self._is_local and now - self._had_workers > LOCAL_PATIENCE_SECONDS:
            raise ClusterError(f"The workers died and would not start again. Try fewer. {_AGAIN}")
        elif not (self._is_local or self._warned) and now - self._had_workers > PATIENCE_SECONDS:
            warn("The scheduler has no workers. Waiting for some; start them with `dask worker ADDRESS`.")
            self._warned = True
        return self._threads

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
