"""Running one notebook through papermill, on the interpreter that is running this code."""

import json
import logging
import os
import re
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from traitlets import Integer
from traitlets.config import Config

from sigmm_utils.batch.parameters_cell import Parameters, rederivation
from sigmm_utils.batch.pool import STOP

# The simulator's own threads use the cores. With one BLAS thread, sums also keep one order.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
MAX_SOCKET_FOLDER = 80  # characters; a socket's whole path must fit in about 100

DERIVED_TAG = "derived-parameters"
ADDED_TAGS = ("injected-parameters", DERIVED_TAG)  # of the cells that a run adds to its notebook

logging.getLogger("papermill").addHandler(logging.NullHandler())


class Execution(NamedTuple):
    notebook: Any  # a NotebookNode with its outputs, up to the failure if there was one
    error: str  # one line, or empty


class SameInterpreter(AsyncKernelManager):
    """Ignores the installed kernels: the one named python3 may belong to another environment."""

    threads = Integer(1).tag(config=True)

    @property
    def kernel_spec(self) -> KernelSpec:
        return KernelSpec(
            argv=[sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"],
            env={**ONE_THREAD, "NUMBA_NUM_THREADS": str(self.threads)},
            language="python",
        )

    async def _async_is_alive(self) -> bool:
        # The client asks this each second, which lets another thread end the run.
        if STOP.is_set() and self.provisioner is not None and self.has_kernel:
            await self.provisioner.kill()
        return await super()._async_is_alive()


def execute(
    text: str,
    parameters: Parameters,
    folder: Path,
    threads: int,
    after_cell: Callable[[], Any] = lambda: None,
) -> Execution:
    """Run the notebook whose JSON is `text`, with `folder` as its working directory."""
    with tempfile.TemporaryDirectory(prefix="sigmm-", ignore_cleanup_errors=True) as scratch:
        path = Path(scratch, "notebook.ipynb")
        path.write_text(_with_rederivation(text, parameters), "utf-8")
        error, exits = "", []

        def cell_ended(execute_reply: Any, **_: Any) -> None:
            # papermill takes sys.exit(0) for a success, though the cells after it never run.
            reply = execute_reply["content"]
            asked = any(each.get("source") == "ask_exit" for each in reply.get("payload", []))
            if asked or reply.get("ename") == "SystemExit":
                call = "exit()" if asked else f"sys.exit({reply['evalue']})"
                exits.append(f"it stopped early, at {call} in cell {reply['execution_count']}")
            after_cell()

        try:
            papermill.execute_notebook(
                path,
                path,
                {name: _listed(value) for name, value in parameters.items()},
                kernel_name="python3",
                language="python",
                progress_bar=False,
                request_save_on_cell_execute=False,
                start_timeout=300,
                kernel_manager_class=SameInterpreter,
                config=_kernel_config(scratch, threads),
                resources={"metadata": {"path": str(folder)}},
                coalesce_streams=True,
                record_timing=False,
                shutdown_kernel="immediate",
                on_cell_executed=cell_ended,
            )
        except papermill.PapermillExecutionError as failure:
            error = f"{failure.ename}: {failure.evalue}"
        except DeadKernelError:
            error = "the kernel died, perhaps for lack of memory"
        error = re.sub(r"\s+", " ", exits[0] if exits else error)
        return Execution(_tidied(nbformat.read(path, as_version=4)), error)


def _with_rederivation(text: str, parameters: Parameters) -> str:
    """Add the cell, if one is needed, that computes derived values from the new parameters."""
    notebook = nbformat.v4.upgrade(nbformat.reads(text, as_version=4))
    # An executed notebook may be run again, and still holds the cells that its last run added.
    stale = set(ADDED_TAGS) if parameters else set()
    cells = [cell for cell in notebook.cells if not stale & set(cell.metadata.get("tags", []))]
    for index, cell in enumerate(cells):
        if "parameters" in cell.metadata.get("tags", []):
            if source := rederivation(cell.source, parameters):
                # papermill will put its own cell between these two.
                added = nbformat.v4.new_code_cell(source, metadata={"tags": [DERIVED_TAG]})
                cells.insert(index + 1, added)
            break
    notebook.cells = cells
    return json.dumps(notebook)


def _listed(value: Any) -> Any:
    """papermill would write a tuple as text."""
    return [_listed(item) for item in value] if isinstance(value, list | tuple) else value


def _kernel_config(scratch: str, threads: int) -> Config:
    settings = {"threads": threads, "connection_file": os.path.join(scratch, "kernel.json")}
    if os.name == "posix" and len(scratch) <= MAX_SOCKET_FOLDER:
        # Kernels that start together can race for a TCP port, but not for a private socket.
        settings |= {"transport": "ipc", "ip": os.path.join(scratch, "kernel")}
    return Config(SameInterpreter=settings)


def _tidied(notebook: Any) -> Any:
    """Drop papermill's dates and paths, and the empty outputs where progress bars were."""
    notebook.metadata.pop("papermill", None)
    for cell in notebook.cells:
        cell.metadata.pop("papermill", None)
        if not cell.metadata.get("tags"):
            cell.metadata.pop("tags", None)
        if cell.cell_type == "code":
            cell.outputs = [out for out in cell.outputs if out.get("data") != {"text/plain": ""}]
    return notebook
