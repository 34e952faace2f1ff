"""Sending a sweep's runs to a Dask cluster that is already up. No disk is shared with it."""

import asyncio
import logging
import sys
import warnings
from collections.abc import Generator
from functools import cache
from pathlib import Path
from typing import Any

from tqdm import tqdm

from sigmm_utils.batch.grid import Point
from sigmm_utils.batch.notebooks import Notebook
from sigmm_utils.batch.parameters import input_files
from sigmm_utils.batch.provenance import CODE_DIGEST
from sigmm_utils.batch.worker import Outcome, failure, run_point

CONNECT_SECONDS = 4
MAX_INPUT_BYTES = 1_000_000_000  # in all: the scheduler keeps them in its memory


def on_cluster(
    notebook: Notebook, points: list[Point], address: str
) -> Generator[tuple[Point, Outcome], None, None]:
    """Yield each run as it ends. Dask gives the runs of a worker that dies to another."""
    files = {path for point in points for path in input_files(point.parameters).values()}
    if (size := sum(path.stat().st_size for path in files)) > MAX_INPUT_BYTES:
        raise ValueError(f"input files for Dask may total {MAX_INPUT_BYTES:,} bytes, got {size:,}")
    with _connect(address) as client:
        from distributed import as_completed

        if not client.nthreads():
            tqdm.write(f"waiting for a worker to join {address}", file=sys.stderr)
        futures = _submit(client, notebook, points)
        for future in as_completed(futures, loop=client.loop):
            try:
                outcome = future.result()
            except Exception as error:
                if client.status != "running":
                    raise ValueError(f"lost the scheduler at {address}; rerun to resume") from None
                outcome = failure(error)
            future.release()
            yield futures.pop(future), outcome


def _connect(address: str) -> Any:
    try:
        from distributed import Client, Security
        from distributed.comm import connect
    except ImportError:
        raise ValueError('--scheduler needs Dask: install sigmm with its "dask" extra') from None
    for talker in ("distributed", "distributed.client"):  # they log what we report in one line
        logging.getLogger(talker).setLevel(logging.CRITICAL)

    async def knock() -> None:
        """A Client that fails on a malformed address hangs at exit, so try a bare connection."""
        security = Security().get_connection_args("client")
        await (await connect(address, timeout=CONNECT_SECONDS, **security)).close()

    try:
        asyncio.run(knock())
        return Client(address, timeout=4 * CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # each transport has its own
        raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from None


def _submit(client: Any, notebook: Notebook, points: list[Point]) -> dict[Any, Point]:
    # What runs share is sent once, as a task: unlike scattered data, that outlives its worker.
    @cache
    def sent(path: Path) -> Any:
        return client.submit(_unchanged, path.read_bytes())

    shared = client.submit(_unchanged, notebook)
    futures = {}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Sending large graph")
        for point in points:
            inputs = {name: sent(path) for name, path in input_files(point.parameters).items()}
            arguments = (shared, point.parameters, inputs, CODE_DIGEST)
            futures[client.submit(run_point, *arguments, threads=1, pure=False)] = point
    return futures


def _unchanged(value: Any) -> Any:
    return value
