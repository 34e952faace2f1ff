"""Running one notebook through papermill, on the interpreter that is running this code."""

import json
import logging
import os
import sys
from pathlib import Path
from typing import Any

import nbformat
import papermill
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager
from nbclient.exceptions import DeadKernelError
from papermill.translators import translate_parameters
from traitlets import Dict
from traitlets.config import Config

from sigmm_utils.batch import kernel
from sigmm_utils.batch.notebooks import INJECTED_TAG, tags
from sigmm_utils.batch.parameters_cell import Parameters, rederivation
from sigmm_utils.batch.pool import STOP, scratch_folder

# The simulator's own threads use the cores. With one BLAS thread, sums also keep one order.
ONE_THREAD = dict.fromkeys(
    ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS"), "1"
)
DERIVED_TAG = "derived-parameters"  # of the cell that makes derived values follow the given ones
MAX_SOCKET_FOLDER = 80  # characters; a socket's whole path must fit in about 100

logging.getLogger("papermill").addHandler(logging.NullHandler())


class SameInterpreter(AsyncKernelManager):
    """Ignores the installed kernels: the one named python3 may belong to another environment."""

    variables = Dict().tag(config=True)

    @property
    def kernel_spec(self) -> KernelSpec:
        argv = [sys.executable, kernel.__file__, "-f", "{connection_file}"]
        return KernelSpec(argv=argv, env=self.variables, language="python")

    async def _async_is_alive(self) -> bool:
        # The client asks this each second, which lets another thread end the run.
        if STOP.is_set() and self.provisioner is not None and self.has_kernel:
            await self.provisioner.kill()
        return await super()._async_is_alive()


def execute(setting: dict[str, Any], threads: int, label: str = "") -> tuple[str, str]:
    """Run a notebook. Return its JSON with the outputs, and any error as one line.

    The `setting` has the notebook's JSON as "text", and its parameters as "given". Those that are
    "placed" hold folders of this machine, so the notebook comes back without them. The kernel
    starts in "cwd", imports from the "roots", and lists the files that it opens in any "log". A
    `Report` writes to the folder "draft" in place of its output_dir, reaches that from the
    notebook by "link", and keeps policies in "store". A `label` gives it a progress bar.
    """
    # papermill would write a tuple as text.
    given = json.loads(json.dumps(setting["given"]))
    with scratch_folder() as scratch:
        path = Path(scratch, "notebook.ipynb")
        path.write_text(_with_rederivation(setting["text"], setting["given"] | setting["placed"]))
        error, exits = "", []

        def cell_ended(execute_reply: Any, **_: Any) -> None:
            # papermill takes sys.exit(0) for a success, though the cells after it never run.
            reply = execute_reply["content"]
            asked = any(each.get("source") == "ask_exit" for each in reply.get("payload", []))
            if asked or reply.get("ename") == "SystemExit":
                call = "exit()" if asked else f"sys.exit({reply['evalue']})"
                exits.append(f"it stopped early, at {call} in cell {reply['execution_count']}")

        try:
            papermill.execute_notebook(
                path,
                path,
                given | setting["placed"],
                kernel_name="python3",
                language="python",
                progress_bar={"desc": label, "leave": False, "disable": None if label else True},
                request_save_on_cell_execute=False,
                start_timeout=300,
                kernel_manager_class=SameInterpreter,
                config=_kernel_config(scratch, setting, threads),
                resources={"metadata": {"path": str(setting["cwd"])}},
                coalesce_streams=True,
                record_timing=False,
                shutdown_kernel="immediate",
                on_cell_executed=cell_ended,
            )
        except papermill.PapermillExecutionError as failure:
            error = f"{failure.ename}: {failure.evalue}"
        except DeadKernelError:
            if STOP.is_set():  # we killed it, so the notebook has not failed
                raise
            error = "the kernel died, perhaps for lack of memory"
        return _tidied(path, given), " ".join((exits[0] if exits else error).split())


def _with_rederivation(text: str, parameters: Parameters) -> str:
    """Add the cell, if one is needed, that computes derived values from the new parameters."""
    notebook = nbformat.v4.upgrade(nbformat.reads(text, as_version=4))
    for index, cell in enumerate(notebook.cells):
        if "parameters" in tags(cell) and (source := rederivation(cell.source, parameters)):
            # papermill will put its own cell between these two.
            added = nbformat.v4.new_code_cell(source, metadata={"tags": [DERIVED_TAG]})
            notebook.cells.insert(index + 1, added)
    return json.dumps(notebook)


def _kernel_config(scratch: str, setting: dict[str, Any], threads: int) -> Config:
    Path(scratch, "setting.json").write_text(json.dumps(setting, default=str))
    Path(scratch, "matplotlibrc").touch()  # in place of the user's
    variables = ONE_THREAD | {
        "NUMBA_NUM_THREADS": str(threads),
        "MATPLOTLIBRC": scratch,
        kernel.SETTING: os.path.join(scratch, "setting.json"),
    }
    options = {"variables": variables, "connection_file": os.path.join(scratch, "kernel.json")}
    if os.name == "posix" and len(scratch) <= MAX_SOCKET_FOLDER:
        # Kernels that start together can race for a TCP port, but not for a private socket.
        options |= {"transport": "ipc", "ip": os.path.join(scratch, "kernel")}
    return Config(SameInterpreter=options)


def _tidied(path: Path, parameters: Parameters) -> str:
    """The notebook as if a reader had run it with these `parameters`, with no dates or paths.

    The cell of derived values goes too, since it would not suit the values of a later run.
    """
    notebook = nbformat.read(path, as_version=4)
    notebook.metadata.pop("papermill", None)
    needless = {DERIVED_TAG} if parameters else {DERIVED_TAG, INJECTED_TAG}
    notebook.cells = [cell for cell in notebook.cells if not needless & tags(cell)]
    for cell in notebook.cells:
        cell.metadata.pop("papermill", None)
        if INJECTED_TAG in tags(cell):
            cell.source = translate_parameters("python3", "python", parameters)
        elif not tags(cell):
            cell.metadata.pop("tags", None)
    for count, cell in enumerate((c for c in notebook.cells if c.get("execution_count")), start=1):
        for part in filter(lambda part: "execution_count" in part, (cell, *cell.outputs)):
            part.execution_count = count
    return nbformat.writes(notebook) + "\n"
