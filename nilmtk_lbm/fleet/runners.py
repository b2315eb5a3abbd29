"""Running homes, one after another, where they can be given up on.

Python cannot stop a thread, and a crash or a want of memory ends a whole process. So each of a worker's
threads has a child process do its homes. Stopping that costs the cluster nothing.
"""

import os
import pickle
import queue
import signal
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import IO, Any

import cloudpickle
import fsspec
import psutil

from nilmtk_lbm.errors import LBMError
from nilmtk_lbm.fleet.attempt import NO_MEMORY, attempt, cause_of, warm_up

STARTING_SECONDS = 1800  # to import and to compile, on a machine whose every core is doing the same
_WATCH_SECONDS = 0.25

DIED = (
    "Its process died each time that it was tried, probably for want of memory. "
    "Split its readings by year, or give each worker more memory."
)


class Died(Exception):
    """The runner ended, or was ended for its use of memory."""


class Overrun(Exception):
    """The runner gave no answer in time."""


class Runner:
    """Takes a home's pickled arguments and gives its pickled outcome. After an exception it is of no use."""

    def __init__(self) -> None:
        self._replies: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()  # None when it has ended
        self._is_ready = False

    def run(self, arguments: bytes, seconds: float | None) -> bytes:
        if not self._is_ready:
            try:
                fault = self._reply(STARTING_SECONDS).decode()
            except (Died, Overrun):
                fault = "its process did not start, perhaps for want of memory"
            if fault:
                raise LBMError(fault)
            self._is_ready = True
        self._send(arguments)
        return self._reply(seconds)

    def stop(self) -> None:
        raise NotImplementedError

    def _send(self, message: bytes) -> None:
        raise NotImplementedError

    def _watch(self) -> None:
        """Called often while a reply is awaited."""

    def _reply(self, seconds: float | None) -> bytes:
        began = time.monotonic()
        while seconds is None or time.monotonic() - began < seconds:
            try:
                reply = self._replies.get(timeout=_WATCH_SECONDS)
            except queue.Empty:
                self._watch()
                continue
            if reply is None:
                raise Died(DIED)
            return reply
        raise Overrun(
            f"It was not done in {seconds:g} seconds. If its storage had stalled, run it again; if it is "
            "just long, give a larger --home-timeout (in Python, home_timeout)."
        )


class ThreadRunner(Runner):
    """A thread, which can only be left behind."""

    def __init__(self, work: bytes) -> None:
        super().__init__()
        self._requests: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._send(work)
        _in_background(_answer, iter(self._requests.get, None), self._replies.put)

    def stop(self) -> None:
        self._requests.put(None)
        self._replies.put(None)

    def _send(self, message: bytes) -> None:
        self._requests.put(message)


class ProcessRunner(Runner):
    """A new interpreter, since Dask's workers may not use `multiprocessing`. It ends with its parent."""

    def __init__(self, work: bytes, memory_limit: int | None) -> None:
        super().__init__()
        self._memory_limit = memory_limit
        self._process = psutil.Popen(
            [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))},
        )
        _in_background(self._listen)
        self._send(_fsspec_setup())
        self._send(work)

    def stop(self) -> None:
        with suppress(psutil.Error):
            for process in (self._process, *self._process.children(recursive=True)):
                process.kill()
            self._process.wait(1)  # so that its memory is free, and its CPU time is counted as the worker's

    def _listen(self) -> None:
        with suppress(OSError), self._process:  # which closes the pipes, and waits for its end
            _forward(self._process.stdout, self._replies.put)
        self._replies.put(None)

    def _send(self, message: bytes) -> None:
        with suppress(OSError, ValueError):  # its death is noticed by the want of a reply
            _write(self._process.stdin, message)

    def _watch(self) -> None:
        with suppress(psutil.Error):
            if self._memory_limit and self._process.memory_info().rss > self._memory_limit:
                raise Died(NO_MEMORY)


def serve() -> None:
    """The child's side of `ProcessRunner`."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    replies = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints stays out of the replies
    requests: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def listen() -> None:
        _forward(os.fdopen(os.dup(0), "rb"), requests.put)
        os._exit(0)

    _in_background(listen)
    _set_up_fsspec(requests.get())
    _answer(iter(requests.get, None), lambda reply: _write(replies, reply))


def _answer(requests: Iterator[bytes], reply: Callable[[bytes], None]) -> None:
    """The first request is the work, whose reply is empty unless it cannot be done. The rest are homes."""
    try:
        work = pickle.loads(next(requests))
    except Exception as error:
        reply(cause_of(error).encode(errors="replace"))
        return
    warm_up(work)
    reply(b"")
    for arguments in requests:
        reply(pickle.dumps(attempt(work, pickle.loads(arguments))))


def _fsspec_setup() -> bytes:
    """The settings and the file systems that were given to fsspec in this process, as by a preload script."""
    parts = []
    for protocol, kind in [(None, fsspec.config.conf), *fsspec.registry.items()]:
        with suppress(Exception):  # if it is needed, the home's error will name it
            parts.append((protocol, cloudpickle.dumps(kind)))
    return pickle.dumps(parts)


def _set_up_fsspec(setup: bytes) -> None:
    for protocol, part in pickle.loads(setup):
        with suppress(Exception):
            if protocol is None:
                fsspec.config.conf.update(pickle.loads(part))
            else:
                fsspec.register_implementation(protocol, pickle.loads(part), clobber=True)


def _write(pipe: IO[bytes], message: bytes) -> None:
    pickle.dump(message, pipe)
    pipe.flush()


def _forward(pipe: IO[bytes], receive: Callable[[bytes], None]) -> None:
    """Pass on each message, until the other end closes."""
    with suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            receive(pickle.load(pipe))


def _in_background(function: Callable[..., None], *arguments: Any) -> None:
    threading.Thread(target=function, args=arguments, daemon=True).start()
