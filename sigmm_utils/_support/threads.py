"""Work spread over threads, and a progress bar. Neither touches `multiprocessing`.

Making one of its locks fixes the start method for the user's whole program, and both numba's
thread pool and tqdm's default lock would make one.
"""

import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any, TypeVar

import numba
import tqdm

Task = TypeVar("Task")
Result = TypeVar("Result")


class Bar(tqdm.tqdm):
    """tqdm's progress bar, with a lock for threads alone."""

    _lock = threading.RLock()


def thread_count() -> int:
    """numba's number of threads, without starting its pool."""
    try:
        numba.threading_layer()
    except ValueError:  # not started, so `numba.set_num_threads` has not been called either
        return numba.config.NUMBA_NUM_THREADS  # type: ignore[attr-defined]
    return numba.get_num_threads()


@contextmanager
def threads(most: int) -> Iterator[Callable[..., Iterator[Any]]]:
    """A `map` over up to so many of numba's threads, for many calls. Results keep their order."""
    if (count := min(thread_count(), most)) <= 1:
        # The built-in `map` would take a StopIteration in the work for its own end.
        yield lambda work, tasks: (work(task) for task in tasks)
        return
    with ThreadPoolExecutor(count) as pool:
        yield pool.map


def in_threads(work: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
    """One such `map`. Sums of its results do not depend on the number of threads."""
    tasks = list(tasks)
    with threads(len(tasks)) as in_parallel:
        yield from in_parallel(work, tasks)


def ahead_in_threads(work: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
    """Likewise for a stream too large to hold: threads keep a few tasks ahead of the caller."""
    threads = min(thread_count(), 4)
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for task in tasks:
            pending.append(pool.submit(work, task))
            if len(pending) > threads + 1:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)
