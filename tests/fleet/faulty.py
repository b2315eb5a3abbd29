"""The protocol faulty://, a local folder whose files misbehave as their names say. Importing this adds it."""

import os
import signal
import threading
from collections import Counter

import fsspec
from fsspec.implementations.local import LocalFileSystem

DISK = LocalFileSystem()
opened = Counter()
kept = []


class Faulty(fsspec.AbstractFileSystem):
    protocol = "faulty"
    root_marker = "/"

    def ls(self, path, detail=True, **_):
        return DISK.ls(self._strip_protocol(path), detail=detail)

    def info(self, path, **_):
        return DISK.info(self._strip_protocol(path))

    def _open(self, path, mode="rb", **_):
        opened[path] += 1
        match os.path.basename(path).partition(".")[0]:
            case "stalled":
                threading.Event().wait()
            case "fatal":
                os._exit(1)
            case "ruinous":  # as when a container runs out of memory
                os.kill(os.getppid(), signal.SIGKILL)
                os._exit(1)
            case "greedy":
                kept.append(b"x" * 2**30)
                threading.Event().wait()
            case "reset" if opened[path] % 2:
                raise ConnectionResetError("Connection reset by peer")
            case "down" if os.path.exists(f"{os.path.dirname(path)}/.outage") and opened[path] > 1:
                raise TimeoutError("timed out")
        return open(path, mode)


fsspec.register_implementation("faulty", Faulty, clobber=True)


def url(folder):
    return f"faulty://{folder}"
