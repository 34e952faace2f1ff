"""How kernels are compiled and cached, and how their work is spread over threads."""

import hashlib
import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])
Task = TypeVar("Task")
Result = TypeVar("Result")

# Kernels never allocate, so reference counting is off: it would cost more than the arithmetic.
# Fused multiply-adds are the only liberty taken with floating point; inf keeps its meaning.
OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy", "fastmath": {"contract"}}


_ROOT = Path(__file__).parents[2]
_IMPORT = re.compile(r"^from (sigmm_utils[\w.]*) import (\([^)]*\)|.*)", re.MULTILINE)


@cache
def _source(module: str) -> str:
    """The text of one of our modules or packages; empty if the name is neither."""
    path = _ROOT.joinpath(*module.split("."))
    files = (path.with_suffix(".py"), path / "__init__.py")
    return next((file.read_text("utf-8") for file in files if file.is_file()), "")


@cache
def _digest(module: str) -> str:
    """Of a module and all that it imports from this package, directly or not."""
    found, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in found and _source(name):
            found.add(name)
            for origin, names in _IMPORT.findall(_source(name)):
                modules = re.findall(r"\b[a-z_]+\b", names)  # as in "from _support import checks"
                waiting += [origin, *(f"{origin}.{each}" for each in modules)]
    return hashlib.sha256("".join(map(_source, sorted(found))).encode()).hexdigest()[:10]


def kernel(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL and may not allocate arrays."""
    # numba names a cache file after the function, and misses edits in other files, to a
    # callee or to a constant.
    function.__qualname__ += f"_{_digest(function.__module__)}"
    try:
        return cast(Function, numba.njit(cache=True, nogil=True, **OPTIONS)(function))
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        return cast(Function, numba.njit(nogil=True, **OPTIONS)(function))


def inline(function: Function) -> Function:
    """Compile a function that only kernels call."""
    options: Any = {"forceinline": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return cast(Function, numba.njit(**OPTIONS, **options)(function))


def in_threads(work: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
    """`map` over numba's thread count. Results keep their order, so sums do not depend on it."""
    tasks = list(tasks)
    threads = min(numba.get_num_threads(), len(tasks))
    if threads <= 1:
        yield from map(work, tasks)
        return
    with ThreadPoolExecutor(threads) as pool:
        yield from pool.map(work, tasks)


def ahead_in_threads(work: Callable[[Task], Result], tasks: Iterable[Task]) -> Iterator[Result]:
    """Likewise for a stream too large to hold: threads keep a few tasks ahead of the caller."""
    threads = min(numba.get_num_threads(), 4)
    pending: deque[Future[Result]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for task in tasks:
            pending.append(pool.submit(work, task))
            if len(pending) > threads + 1:
                yield pending.popleft().result()
        yield from (future.result() for future in pending)
