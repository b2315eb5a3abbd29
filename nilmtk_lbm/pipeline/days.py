"""Running a function over days: on threads, in order, with progress."""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, TypeVar

Day = TypeVar("Day")
Answer = TypeVar("Answer")


def thread_count(n_jobs: int | None) -> int:
    """As in scikit-learn, -1 is every core and -2 all but one; never more than there are cores."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    wanted = n_jobs or 1
    return max(1, min(cores, wanted if wanted > 0 else cores + 1 + wanted))


def map_days(
    work: Callable[[Day], Answer], days: Sequence[Day], n_jobs: int | None, progress: Any
) -> list[Answer]:
    """`progress` is a flag for a bar, or a function that is told the days done and the days in all."""
    threads = min(thread_count(n_jobs), len(days))
    answers = _threaded(work, days, threads) if threads > 1 else map(work, days)
    if progress is True:
        from tqdm.auto import tqdm

        return list(tqdm(answers, total=len(days), desc="Disaggregating", unit="day"))
    done = []
    for answer in answers:
        done.append(answer)
        if progress:
            progress(len(done), len(days))
    return done


def _threaded(work: Callable[[Day], Answer], days: Sequence[Day], threads: int) -> Iterator[Answer]:
    """Only a few days are queued at a time, so that an error or Ctrl-C stops the rest promptly."""
    with ThreadPoolExecutor(threads) as pool:
        waiting: deque[Future[Answer]] = deque()
        for day in days:
            waiting.append(pool.submit(work, day))
            if len(waiting) > 3 * threads:
                yield waiting.popleft().result()
        while waiting:
            yield waiting.popleft().result()
