"""Reading HDF5 in a process of its own.

The HDF5 library can crash or hang on a damaged file, and PyTables unpickles a node's attributes on sight,
which would run whatever code the file holds. In the child, pickles give plain data only.
"""

import os
import pickle
import subprocess
import sys
import tempfile
from collections.abc import Callable
from typing import Any, TypeVar

from nilmtk_lbm.errors import DataError, LBMError
from nilmtk_lbm.meters.source import decoding
from nilmtk_lbm.support.pickles import plain_pickles

Answer = TypeVar("Answer")


def isolated(function: Callable[..., Answer], *arguments: Any, seconds: float) -> Answer:
    """Call a function in a new interpreter. Dask's workers may not use `multiprocessing`."""
    command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(map(os.path.abspath, sys.path))}
    with tempfile.TemporaryFile() as reply:
        try:
            request = pickle.dumps((function, arguments))
            run = subprocess.run(
                command, input=request, stdout=reply, stderr=subprocess.PIPE, env=environment, timeout=seconds
            )
        except subprocess.TimeoutExpired:
            raise DataError(
                f"It seems damaged: HDF5 gave nothing in {seconds:.0f} s. Copy it again."
            ) from None
        if run.returncode:
            detail = run.stderr.decode(errors="replace").strip().splitlines()[-1:] or [
                f"status {run.returncode}"
            ]
            raise DataError(f"It is damaged, or memory ran out: HDF5 stopped ({detail[0]!r}). Copy it again.")
        reply.seek(0)
        answer = pickle.load(reply)
    if isinstance(answer, BaseException):
        raise answer
    return answer


def serve() -> None:
    """The child's side of `isolated`."""
    reply = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # whatever a library prints stays out of the reply
    function, arguments = pickle.load(sys.stdin.buffer)
    try:
        with decoding(), plain_pickles():
            answer = function(*arguments)
    except (LBMError, MemoryError) as error:
        answer = error
    with reply:
        pickle.dump(answer, reply, pickle.HIGHEST_PROTOCOL)
