"""Sending a sweep's runs to a Dask cluster that is already up. No disk is shared with it."""

import asyncio
import logging
import pkgutil
import sys
import warnings
from collections.abc import Generator
from functools import cache
from pathlib import Path
from typing import Any

from sigmm_utils._support.threads import Bar
from sigmm_utils.batch.grid import Point
from sigmm_utils.batch.inputs import Input, input_files
from sigmm_utils.batch.notebooks import Notebook
from sigmm_utils.batch.provenance import CODE_DIGEST
from sigmm_utils.batch.worker import Outcome, failure

CONNECT_SECONDS = 4
MAX_INPUT_BYTES = 1_000_000_000  # in all: the scheduler keeps them in its memory

# Dask hangs on a task that a worker cannot unpickle. So a task names no function or class of
# ours: it is this fixed expression, which fails in the usual way if sigmm is missing.
TASK = "__import__('pkgutil').resolve_name('sigmm_utils.batch.worker:run_sent')(**arguments)"


def on_cluster(
    notebook: Notebook, points: list[Point], address: str
) -> Generator[tuple[Point, Outcome], None, None]:
    """Yield each run as it ends. Dask gives the runs of a worker that dies to another."""
    inputs = (
        each for p in points for named in input_files(p.parameters).values() for each in named
    )
    files = {each.folder / file for each in inputs for file in each.files}
    if (size := sum(path.stat().st_size for path in files)) > MAX_INPUT_BYTES:
        raise ValueError(f"input files for Dask may total {MAX_INPUT_BYTES:,} bytes, got {size:,}")
    with _connect(address) as client:
        from distributed import as_completed

        if not client.nthreads():
            Bar.write(f"waiting for a worker to join {address}", file=sys.stderr)
        _check_workers(client)
        futures = _submit(client, notebook, points)
        for future in as_completed(futures, loop=client.loop):
            try:
                outcome = Outcome(*future.result())
            except Exception as error:
                if client.status != "running":
                    raise ValueError(f"lost the scheduler at {address}; rerun to resume") from None
                outcome = failure(error)
            if not outcome.files:  # the notebook never started: a new worker may be the cause
                _check_workers(client)
            future.release()
            yield futures.pop(future), outcome


def _connect(address: str) -> Any:
    try:
        from distributed import Client, Security
        from distributed.comm import connect
    except ImportError:
        raise ValueError('--scheduler needs Dask: install sigmm with its "dask" extra') from None
    for logger in ("distributed", "distributed.client"):  # they log what we report in one line
        logging.getLogger(logger).setLevel(logging.CRITICAL)

    async def try_connection() -> None:
        """A Client that fails on a malformed address hangs at exit, so try a bare connection."""
        security = Security().get_connection_args("client")
        await (await connect(address, timeout=CONNECT_SECONDS, **security)).close()

    try:
        asyncio.run(try_connection())
        return Client(address, timeout=4 * CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # each transport has its own
        raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from None


def _check_workers(client: Any) -> None:
    """Raise a ValueError that says what to install where, unless every worker has our sigmm."""
    versions = client.run(
        pkgutil.resolve_name, "sigmm_utils.batch.provenance:CODE_DIGEST", on_error="return"
    )
    # An OSError is a worker that has just left, and Dask gives its runs to the others.
    unfit = {
        worker: version
        for worker, version in versions.items()
        if version != CODE_DIGEST and not isinstance(version, OSError)
    }
    if not unfit:
        return
    worker, version = min(unfit.items())
    problem = (
        "has another version of sigmm than this machine"
        if isinstance(version, str)
        else f"cannot import sigmm ({version})"
    )
    others = f" (one of {len(unfit)} such workers)" if len(unfit) > 1 else ""
    raise ValueError(
        f"the Dask worker at {worker}{others} {problem}; in the worker's environment, run "
        'pip install "path/to/sigmm[dask]" on the same source as here, '
        "restart the worker, and rerun to resume"
    )


def _submit(client: Any, notebook: Notebook, points: list[Point]) -> dict[Any, Point]:
    # What runs share is sent once, as a task: unlike scattered data, that outlives its worker.
    @cache
    def sent(path: Path) -> Any:
        return client.submit(bytes, path.read_bytes())

    def packed(each: Input) -> tuple[str, dict[str, Any]]:
        return each.pattern, {file: sent(each.folder / file) for file in each.files}

    futures = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        text = client.submit(str, notebook.text)
        for point in points:
            inputs = input_files(point.parameters)
            arguments = {
                "code": CODE_DIGEST,
                "file_name": notebook.path.name,
                "text": text,
                "parameters": notebook.writing_here(point.parameters),
                "sent": {name: list(map(packed, inputs[name])) for name in inputs},
            }
            futures[client.submit(eval, TASK, {"arguments": arguments}, pure=False)] = point
    return futures
