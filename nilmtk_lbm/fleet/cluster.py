"""A client of the user's cluster, or of one that is started for the run and listens on loopback only."""

import logging
import math
import os
import signal
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from importlib.machinery import ModuleSpec
from typing import Any

import dask
import psutil
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster, Nanny

from nilmtk_lbm.errors import LBMError, ParameterError
from nilmtk_lbm.support.checks import number, whole_number

LOOPBACK = "127.0.0.1"
HOME_TIMEOUT = 900  # seconds, by default

_ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
_LOCAL_CONFIG = {
    # Dask's own choice has malloc give memory back at once, so that every new array faults its pages in.
    "distributed.nanny.pre-spawn-environ": _ONE_THREAD,
    "distributed.worker.multiprocessing-method": "spawn",
    # `dispatch` does the retrying, since Dask also blames the homes that were waiting on a dead worker.
    "distributed.scheduler.allowed-failures": 0,
    "distributed.deploy.lost-worker-timeout": "10 minutes",
    # Nothing can be spilled, so a worker that paused for memory would never go on.
    **{f"distributed.worker.memory.{stage}": False for stage in ("target", "spill", "pause")},
    "distributed.worker.memory.monitor-interval": "500ms",
    "distributed.scheduler.active-memory-manager.start": False,
    # With no dashboard, nobody would see what these measure.
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.system-monitor.disk": False,
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.tick.interval": "500ms",
}


class ClusterError(LBMError, RuntimeError):
    """The cluster cannot be reached, or cannot do the work."""


@dataclass(frozen=True)
class Cluster:
    """Where to run: on a scheduler, or else on so many processes of this machine; and how long for."""

    workers: int | None
    scheduler: Any
    home_timeout: float | None  # seconds

    def __post_init__(self) -> None:
        if self.workers is not None and self.scheduler is not None:
            raise ParameterError("Give workers or a scheduler, not both: a cluster has its own workers.")
        if self.workers is not None:
            whole_number("workers", self.workers, 1, 4096)
        if self.home_timeout is not None:
            number("home_timeout (in seconds)", self.home_timeout, 0.001, math.inf)

    @contextmanager
    def client(self, homes: int) -> Iterator[Client]:
        if isinstance(self.scheduler, Client):
            yield self.scheduler
        elif self.scheduler is not None:
            with _joined(self.scheduler) as client:
                yield client
        else:
            with _started(min(int(self.workers or CPU_COUNT), homes)) as client:
                yield client


@contextmanager
def _joined(scheduler: Any) -> Iterator[Client]:
    try:
        client = Client(scheduler, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        raise ClusterError(
            f"Cannot reach a scheduler at {scheduler}: {str(error).rstrip('.')}. Give the address that "
            "`dask scheduler` prints, such as tcp://HOST:8786."
        ) from error
    try:
        yield client
    finally:
        with suppress(OSError):  # the scheduler may have gone
            client.close(timeout=5)


@contextmanager
def _started(workers: int) -> Iterator[Client]:
    with ExitStack() as stack:
        for setting in (dask.config.set(_LOCAL_CONFIG), _environment(), _main_unimported(), _quiet()):
            stack.enter_context(setting)
        try:
            # Leaving the pool waits for its thread, so that Ctrl-C never leaves a cluster half started.
            with ThreadPoolExecutor(1, initializer=_deafen) as pool:
                client = pool.submit(_start, workers, stack).result()
        except (OSError, RuntimeError) as error:
            raise ClusterError(f"Cannot start {workers} workers: {error}. Try fewer.") from error
        yield client


class _NannyWithoutDashboard(Nanny):
    """`LocalCluster` takes an address for a worker's HTTP server as a wish for its dashboard."""

    def __init__(self, *arguments: Any, **options: Any) -> None:
        super().__init__(*arguments, **{**options, "dashboard": False})


def _start(workers: int, stack: ExitStack) -> Client:
    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        processes=True,
        host=LOOPBACK,
        # Each serves HTTP even with no dashboard, in some releases on every interface unless told where.
        worker_dashboard_address=f"{LOOPBACK}:0",
        worker_class=_NannyWithoutDashboard,
        scheduler_kwargs={"dashboard": False, "dashboard_address": f"{LOOPBACK}:0"},
        dashboard_address=None,
        memory_limit=max(1 / workers, 0.5),  # one long home may need more than an equal share
        silence_logs=logging.CRITICAL,
    )
    stack.callback(_stop, cluster)
    return stack.enter_context(Client(cluster, set_as_default=False))


def _stop(cluster: LocalCluster) -> None:
    """Workers hold nothing worth keeping, so none is waited for."""

    async def end_workers() -> None:
        for nanny in cluster.workers.values():
            nanny.close_gracefully()  # so that it starts no other
            if nanny.pid is not None:
                with suppress(psutil.Error):
                    psutil.Process(nanny.pid).kill()

    cluster.sync(end_workers)
    cluster.close()


def _deafen() -> None:
    """Ctrl-C goes to every process in the terminal, but not to those that descend from this thread."""
    if hasattr(signal, "pthread_sigmask"):
        from multiprocessing import resource_tracker

        resource_tracker.ensure_running()  # starting it later would unblock the signal
        signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])


@contextmanager
def _environment() -> Iterator[None]:
    """Dask lets this process's variables override its own, and leaves its own set here afterwards."""
    before = {
        name: os.environ.get(name)
        for name in (*_ONE_THREAD, "PYTHONHASHSEED", "DASK_PARENT", "__DASK_PARENT_PID")
    }
    os.environ.update(_ONE_THREAD)
    try:
        yield
    finally:
        for name, value in before.items():
            os.environ.pop(name, None)
            os.environ.update({} if value is None else {name: value})


@contextmanager
def _main_unimported() -> Iterator[None]:
    """A spawned process runs the user's script again, unless its module seems to be a package's __main__."""
    main = sys.modules["__main__"]
    before = getattr(main, "__spec__", None)
    main.__spec__ = ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = before


@contextmanager
def _quiet() -> Iterator[None]:
    """Dask logs a traceback for each worker that dies. What came of that is in the failures."""
    loggers = [
        logging.getLogger(name) for name in ("distributed", "distributed.client", "tornado", "asyncio")
    ]
    before = [logger.level for logger in loggers]
    for logger in loggers:
        logger.setLevel(logging.CRITICAL)
    try:
        yield
    finally:
        for logger, level in zip(loggers, before, strict=True):
            logger.setLevel(level)
