"""Running one notebook through papermill, on the interpreter that is running this code."""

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

from sigmm_utils.batch.parameters import Parameters
from sigmm_utils.batch.pool import STOP

# The kernels' threads take the cores. One BLAS thread also keeps every sum in one order.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
MAX_SOCKET_FOLDER = 80  # characters; a socket's whole path must fit in about 100

logging.getLogger("papermill").addHandler(logging.NullHandler())


class Execution(NamedTuple):
    notebook: Any  # a NotebookNode with its outputs, up to the failure if there was one
    error: str  # one line, or empty


class OwnKernel(AsyncKernelManager):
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
        path.write_text(text, "utf-8")
        error = ""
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
                kernel_manager_class=OwnKernel,
                config=_kernel_config(scratch, threads),
                resources={"metadata": {"path": str(folder)}},
                coalesce_streams=True,
                record_timing=False,
                shutdown_kernel="immediate",
                on_cell_executed=lambda **_: after_cell(),
            )
        except papermill.PapermillExecutionError as failure:
            error = f"{failure.ename}: {failure.evalue}"
        except DeadKernelError:
            error = "the kernel died, perhaps for lack of memory"
        return Execution(_tidied(nbformat.read(path, as_version=4)), re.sub(r"\s+", " ", error))


def _listed(value: Any) -> Any:
    """papermill would write a tuple as text."""
    return [_listed(item) for item in value] if isinstance(value, list | tuple) else value


def _kernel_config(scratch: str, threads: int) -> Config:
    settings = {"threads": threads, "connection_file": os.path.join(scratch, "kernel.json")}
    if os.name == "posix" and len(scratch) <= MAX_SOCKET_FOLDER:
        # Kernels that start together can race for a TCP port, but not for a private socket.
        settings |= {"transport": "ipc", "ip": os.path.join(scratch, "kernel")}
    return Config(OwnKernel=settings)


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
