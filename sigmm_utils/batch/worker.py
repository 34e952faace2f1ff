"""One run of a sweep, on this machine or on a Dask worker.

What a worker is sent, and what it sends back, is made of Python's built-in types alone. So it
needs no disk in common with the driver, and may run on another operating system.
"""

import json
import os
import time
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

from sigmm_utils._support.files import write_atomically
from sigmm_utils.batch.execution import execute
from sigmm_utils.batch.inputs import FILES, input_files, logged_reads
from sigmm_utils.batch.pool import scratch_folder
from sigmm_utils.batch.results import Files, files_under


class Outcome(NamedTuple):
    files: Files
    error: str  # one line, or empty
    reads: dict[str, str]  # the fingerprint of each file of the user's that the run has read


def run_point(task: dict[str, Any], threads: int) -> Outcome:
    """Run a `Grid.task` in an empty folder, and collect what it writes and what it reads."""
    try:
        inputs = [file for files in input_files(task["placed"]).values() for file in files]
        with scratch_folder() as name:
            scratch, started = Path(name).resolve(), time.time()
            (folder := scratch / "run").mkdir()
            # Compiled code, such as pyarrow's, opens a file unseen, so a parameter's counts too.
            paths = filter(os.path.isabs, filter(os.path.isfile, map(str, task["given"].values())))
            (log := scratch / "log").write_text("".join(f"{json.dumps([p, 0])}\n" for p in paths))
            places = {"cwd": folder, "draft": folder, "store": scratch, "link": "", "log": log}
            executed, error = execute(task | places, threads)
            files = files_under(folder) | {task["file_name"]: executed.encode()}
            reads = logged_reads(log, started, {p for f in inputs for p in (f, *f.parents)})
        return Outcome(files, error, {_rooted(p, task["roots"]): reads[p] for p in sorted(reads)})
    except Exception as error:  # whatever ends this run, the others go on
        return failure(error)


def run_sent(task: dict[str, Any], sent: Files) -> tuple:
    """`run_point` on a Dask worker, which lays out the files that it is `sent` as they were."""
    with scratch_folder() as scratch:

        def here(path: Any) -> Any:
            if not isinstance(path, str):
                return list(map(here, path))
            return str(Path(scratch, *PureWindowsPath(path).parts[1:]))  # reads / and \ alike

        for path, content in sent.items():
            write_atomically(here(path), content)
        placed = {n: here(value) if n in FILES else value for n, value in task["placed"].items()}
        roots = {name: here(root) for name, root in task["roots"].items()}
        return tuple(run_point(task | {"placed": placed, "roots": roots}, threads=1))


def failure(error: BaseException) -> Outcome:
    return Outcome({}, " ".join(f"{type(error).__name__}: {error}".split()), {})


def _rooted(path: Path, roots: dict[str, str]) -> str:
    """A module under a root as "ROOT/its/path.py", which holds on any machine, or else the path."""
    for name, root in roots.items():
        if path.suffix == ".py" and path.is_relative_to(root):
            return f"{name}/{path.relative_to(root).as_posix()}"
    return str(path)
