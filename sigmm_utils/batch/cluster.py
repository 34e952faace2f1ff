"""Sending a sweep's runs to a Dask cluster that is already up. No disk is shared with it."""

import json
import logging
import os
import re
import sys
import warnings
from collections.abc import Callable, Generator
from pathlib import Path
from typing import Any

from sigmm_utils.batch.inputs import input_files
from sigmm_utils.batch.provenance import CODE_DIGEST, PACKAGE
from sigmm_utils.batch.worker import Outcome, failure

CONNECT_SECONDS = 10
MAX_INPUT_BYTES = 1_000_000_000  # in all: the scheduler keeps them in its memory


def on_cluster(tasks: dict[str, Any], address: str) -> Generator[tuple[str, Outcome], None, None]:
    """Yield each run as it ends. Dask gives the runs of a worker that dies to another."""
    first = next(iter(tasks.values()))
    cells = (cell for cell in json.loads(first["text"])["cells"] if cell["cell_type"] == "code")
    code = repr([task["given"] for task in tasks.values()])
    code += "".join(f" {''.join(cell['source'])}" for cell in cells)
    modules = [path for root in first["roots"].values() for path in _modules(code, Path(root))]
    needs = {name: sum(input_files(t["placed"]).values(), modules) for name, t in tasks.items()}
    files = set().union(*needs.values())
    if (size := sum(path.stat().st_size for path in files)) > MAX_INPUT_BYTES:
        raise ValueError(f"input files for Dask may total {MAX_INPUT_BYTES:,} bytes, got {size:,}")
    with _connect(address) as client, warnings.catch_warnings():
        from distributed import as_completed

        warnings.filterwarnings("ignore", "Sending large graph")
        if not client.nthreads():
            print(f"waiting for a worker to join {address}", file=sys.stderr)
        # What runs share is sent once, as a task: unlike scattered data, that outlives its worker.
        sent = {path: client.submit(bytes, path.read_bytes()) for path in files}
        text, run, futures = client.submit(str, first["text"]), _runner(CODE_DIGEST), {}
        for name, task in tasks.items():
            contents = {str(path): sent[path] for path in needs[name]}
            futures[client.submit(run, task | {"text": text}, contents, pure=False)] = name
        for future in as_completed(futures, loop=client.loop):
            try:
                result = future.result()
            except Exception as error:
                if client.status != "running":
                    raise ValueError(f"lost the scheduler at {address}; rerun to resume") from None
                result = failure(error)
            if isinstance(result, str):
                raise ValueError(
                    f"the Dask worker at {result}; in the worker's environment, run "
                    'pip install "path/to/sigmm[dask]" on the same source as here, '
                    "restart the worker, and rerun to resume"
                )
            future.release()
            yield futures.pop(future), Outcome(*result)


def _connect(address: str) -> Any:
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise ValueError('--scheduler needs Dask: install sigmm with its "dask" extra') from None
    for logger in ("distributed", "distributed.client"):  # they log what we report in one line
        logging.getLogger(logger).setLevel(logging.CRITICAL)
    try:
        get_address_host_port(address)  # a Client that fails on a malformed one hangs at exit
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except Exception as error:  # each transport has its own
        raise ValueError(f"cannot reach a Dask scheduler at {address}: {error}") from None


def _runner(code: str) -> Callable[..., Any]:
    """The function that a worker runs. It returns a text if the worker lacks our `code`.

    Dask hangs on a task that a worker cannot unpickle. A nested function is pickled whole, and
    not by its name, so this one needs no sigmm until it runs.
    """

    def run(*arguments: Any) -> Any:
        from distributed import get_worker

        try:
            from sigmm_utils.batch import provenance, worker
        except ImportError as error:
            return f"{get_worker().address} cannot import sigmm ({error})"
        if code != provenance.CODE_DIGEST:
            return f"{get_worker().address} has another version of sigmm than this machine"
        return worker.run_sent(*arguments)

    return run


def _modules(code: str, root: Path) -> list[Path]:
    """The source of each module or package in `root` that the `code` names, or that those name."""
    unseen = {path.stem for path in root.iterdir() if not os.path.exists(path / "pyvenv.cfg")}
    sources: list[Path] = []
    while named := unseen.intersection(re.findall(r"\w+", code)) - {PACKAGE.name}:
        unseen -= named
        patterns = (pattern for name in named for pattern in (f"{name}.py", f"{name}/**/*.py"))
        sources += (path for pattern in patterns for path in root.glob(pattern))
        code = " ".join(path.read_text("utf-8", "replace") for path in sources)
    return sources
