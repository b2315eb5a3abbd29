"""One run at a time in an output folder. A run that was killed does not hold it."""

import json
import os
import random
import socket
import threading
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress

import locket
import psutil

from nilmtk_lbm.errors import OutputError, warn
from nilmtk_lbm.fleet.folder import OURS, Folder

LEASES = f"{OURS}/leases"
RENEW_SECONDS = 2.0
LAPSE_SECONDS = 30.0


@contextmanager
def locked(folder: Folder) -> Iterator[Callable[[], None]]:
    """Hold a folder. Call what this gives before each change: it raises if the hold has been lost."""
    with folder.writing():
        lock = _system_lock(folder) if folder.is_local else None
        lock = lock or _Lease(folder).acquire()
    try:
        yield lock.check if isinstance(lock, _Lease) else lambda: None
    finally:
        lock.release()


def _in_use(folder: Folder) -> OutputError:
    return OutputError(f"Another run is writing to {folder}. Wait for it to end, or choose another folder.")


def _system_lock(folder: Folder) -> "locket._Locker | None":
    """A lock that the system drops when its process ends, or None on a disk that has no such locks."""
    os.makedirs(folder.path(OURS), exist_ok=True)
    open(path := folder.path(f"{OURS}/lock"), "ab").close()
    lock = locket.lock_file(path, timeout=0.5)
    try:
        lock.acquire()
    except locket.LockError:
        raise _in_use(folder) from None
    except OSError:
        return None
    return lock


class _Lease:
    """A file that its holder keeps rewriting. One that stops changing has lapsed, whatever clocks say.

    Each run writes its own and then looks for others, so of two that start together, one sees the other.
    """

    def __init__(self, folder: Folder) -> None:
        self._folder, self._name = folder, f"{LEASES}/{uuid.uuid4().hex}.json"
        self._renewing, self._released = threading.Lock(), threading.Event()
        self._renewals, self._renewed, self._lost = 0, 0.0, False

    def acquire(self) -> "_Lease":
        while True:
            self._outwait_others()
            self._write()
            if not self._others():
                threading.Thread(target=self._keep, name="lease", daemon=True).start()
                return self
            self._folder.remove(self._name)
            time.sleep(random.uniform(0, RENEW_SECONDS))

    def check(self) -> None:
        if (
            time.time() - self._renewed > LAPSE_SECONDS / 2
        ):  # by the wall clock, which counts a laptop's sleep
            self._renew()
        if self._lost:
            raise OutputError(f"This run stalled, and another took over {self._folder}. Let that one finish.")

    def release(self) -> None:
        self._released.set()
        with self._renewing, suppress(Exception):  # it lapses by itself
            self._folder.remove(self._name)

    def _keep(self) -> None:
        while not self._released.wait(RENEW_SECONDS):
            with suppress(Exception):  # `check` tries again, and raises
                self._renew()

    def _renew(self) -> None:
        with self._renewing:
            self._lost = self._lost or self._released.is_set() or self._folder.read(self._name) is None
            if not self._lost:
                self._write()

    def _write(self) -> None:
        self._renewals += 1
        holder, began = {"machine": _machine(), "pid": os.getpid(), "renewals": self._renewals}, time.time()
        self._folder.put(self._name, json.dumps(holder).encode())
        self._renewed = began

    def _others(self) -> dict[str, bytes]:
        names = [name for name, _ in self._folder.files(LEASES) if name != self._name]
        return {name: content for name in names if (content := self._folder.read(name)) is not None}

    def _outwait_others(self) -> None:
        first, began, warned = self._others(), time.monotonic(), False
        while others := self._others():
            waited = time.monotonic() - began
            for name, content in others.items():
                if first.setdefault(name, content) != content:
                    raise _in_use(self._folder)
                if waited > LAPSE_SECONDS or _has_ended(content):
                    self._folder.remove(name)
            if waited > 2 * RENEW_SECONDS and not warned:
                warn(f"A run that held {self._folder} is silent. Waiting {LAPSE_SECONDS:g} s to be sure.")
                warned = True
            time.sleep(RENEW_SECONDS / 10)


def _machine() -> str:
    """What process numbers are unique within. Containers may share a host's name, but not its namespace."""
    space = ""
    with suppress(OSError):
        space = os.readlink("/proc/self/ns/pid")
    return f"{socket.gethostname()} {psutil.boot_time():.0f} {space}"


def _has_ended(lease: bytes) -> bool:
    try:
        holder = json.loads(lease)
        return (
            holder["machine"] == _machine() and psutil.Process(holder["pid"]).status() == psutil.STATUS_ZOMBIE
        )
    except psutil.NoSuchProcess:
        return True
    except (ValueError, TypeError, KeyError, psutil.Error):
        return False
