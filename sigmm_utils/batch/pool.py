"""Sharing this machine's cores between notebooks. Each has a kernel, and a thread to watch it."""

import tempfile
import threading
from collections.abc import Callable, Generator, Mapping
from concurrent.futures import ThreadPoolExecutor, as_completed
from typing import Any

from sigmm_utils._support import checks
from sigmm_utils._support.threads import thread_count

MAX_JOBS = 1024
STOP = threading.Event()  # set while the pool is abandoning its work, as after Ctrl-C


def scratch_folder() -> tempfile.TemporaryDirectory[str]:
    return tempfile.TemporaryDirectory(prefix="sigmm-", ignore_cleanup_errors=True)


def add_jobs(parser: Any) -> None:
    meaning = "how many notebooks run at once (default: one for each core)"
    parser.add_argument("--jobs", type=int, metavar="N", help=meaning)


def checked_jobs(jobs: int | None) -> int:
    return thread_count() if jobs is None else checks.whole("--jobs", jobs, 1, MAX_JOBS)


def in_parallel(
    work: Callable[[Any, int], Any], tasks: Mapping[str, Any], jobs: int
) -> Generator[tuple[str, Any], None, None]:
    """Run `work(task, threads)` for `jobs` tasks at a time, and yield names and results.

    Closing the generator abandons the tasks that have not ended.
    """
    jobs = max(1, min(jobs, len(tasks)))
    threads = max(1, thread_count() // jobs)
    pool = ThreadPoolExecutor(jobs)
    try:
        futures = {pool.submit(work, task, threads): name for name, task in tasks.items()}
        for future in as_completed(futures):
            yield futures.pop(future), future.result()
    finally:
        STOP.set()
        pool.shutdown(cancel_futures=True)
        STOP.clear()
