"""What runs in a Dask worker. It only hands homes to `runners`, and passes on bytes that it never opens."""

import pickle
import queue
import uuid
from collections.abc import Iterator
from contextlib import contextmanager

import cloudpickle
from distributed import Reschedule, Worker, WorkerPlugin, get_worker

from nilmtk_lbm import __version__
from nilmtk_lbm.errors import LBMError
from nilmtk_lbm.fleet.attempt import Outcome, Work
from nilmtk_lbm.fleet.runners import Died, Overrun, ProcessRunner, Runner, ThreadRunner

_THIS_PROCESS = uuid.uuid4().hex
_LIVES = 2  # an earlier home, or the machine's other work, may be why a process died


class Job(WorkerPlugin):
    """The work to do for each home, with its model. The scheduler sends it once to each worker that joins."""

    def __init__(self, work: Work, seconds: float | None) -> None:
        self._work, self._seconds = cloudpickle.dumps(work), seconds
        self._version, self._origin = __version__, _THIS_PROCESS

    def setup(self, worker: Worker) -> None:
        self._memory_limit = worker.memory_manager.memory_limit
        self._idle: queue.SimpleQueue[Runner] = queue.SimpleQueue()
        self._runners: set[Runner] = set()
        self._is_over = False

    def teardown(self, worker: Worker) -> None:
        self._is_over = True
        for runner in list(self._runners):
            runner.stop()

    def run(self, arguments: bytes) -> bytes:
        if self._version != __version__:
            raise LBMError(f"it has nilmtk-lbm {__version__}, and this machine has {self._version}")
        for _ in range(_LIVES):
            try:
                with self._runner() as runner:
                    return runner.run(arguments, self._seconds)
            except Overrun as error:
                return pickle.dumps(Outcome(cause=str(error)))
            except Died as error:
                cause = str(error)
        return pickle.dumps(Outcome(cause=cause))

    @contextmanager
    def _runner(self) -> Iterator[Runner]:
        """One that is idle, or else a new one. It is used again only if all went well."""
        try:
            runner = self._idle.get_nowait()
        except queue.Empty:
            # A cluster of threads in the caller's own process may rely on what only that process holds.
            is_callers = self._origin == _THIS_PROCESS
            runner = ThreadRunner(self._work) if is_callers else ProcessRunner(self._work, self._memory_limit)
            self._runners.add(runner)
        try:
            if self._is_over:
                raise Reschedule
            yield runner
        except BaseException:
            runner.stop()
            self._runners.discard(runner)
            if self._is_over:  # the worker is closing, or the run has ended: it is not the home's fault
                raise Reschedule from None
            raise
        self._idle.put(runner)


def run_home(job: str, arguments: bytes) -> bytes:
    """The task. What is wrong with a home is in its outcome; an exception means that the worker is unfit."""
    return get_worker().plugins[job].run(arguments)  # type: ignore[attr-defined]
