"""Running a function over days or appliances: on threads, in order, with progress."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any, TypeVar

from nilmtk_lbm.support.progress import reporting

Item = TypeVar("Item")
Answer = TypeVar("Answer")


def thread_count(n_jobs: int | None) -> int:
    """As in scikit-learn, -1 is every core and -2 all but one; never more than there are cores."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    wanted = n_jobs or 1
    return max(1, min(cores, wanted if wanted > 0 else cores + 1 + wanted))


@dataclass(frozen=True)
class Mapper:
    n_jobs: int | None
    progress: Any  # a flag for a bar, or a function that is told how many are done, and of how many
    title: str
    unit: str

    def __call__(self, work: Callable[[Item], Answer], items: Sequence[Item]) -> list[Answer]:
        threads = min(thread_count(self.n_jobs), len(items))
        answers = _threaded(work, items, threads) if threads > 1 else map(work, items)
        done = []
        with reporting(self.progress, self.title, f"{self.unit}s") as tell:
            for answer in answers:
                done.append(answer)
                tell(len(done), len(items))
        return done


def _threaded(work: Callable[[Item], Answer], items: Sequence[Item], threads: int) -> Iterator[Answer]:
    """An error or Ctrl-C waits only for the items that are already running."""
    pool = ThreadPoolExecutor(threads)
    waiting: deque[Future[Answer]] = deque()
    try:
        for item in items:
            waiting.append(pool.submit(work, item))
            if len(waiting) > 3 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
