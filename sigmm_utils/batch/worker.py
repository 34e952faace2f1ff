"""One run of a sweep. All that it needs comes in, and all that it makes goes back, by value."""

import tempfile
from pathlib import Path
from typing import NamedTuple

from sigmm_utils.batch.notebooks import Notebook
from sigmm_utils.batch.parameters import Parameters
from sigmm_utils.batch.provenance import CODE_DIGEST

Inputs = dict[str, Path | bytes]  # by parameter: a file on this machine, or its content


class Outcome(NamedTuple):
    files: dict[str, bytes]  # by their path inside the run's folder
    error: str  # one line, or empty


def run_point(
    notebook: Notebook, parameters: Parameters, inputs: Inputs, code: str, threads: int
) -> Outcome:
    """Run `notebook` in an empty folder. `code` is the driver's version, which must be ours."""
    if code != CODE_DIGEST:
        return Outcome({}, "the worker has another version of sigmm than the driver")
    try:
        with tempfile.TemporaryDirectory(prefix="sigmm-", ignore_cleanup_errors=True) as folder:
            return _run_in(Path(folder), notebook, parameters, inputs, threads)
    except Exception as error:  # whatever ends this run, the others go on
        return failure(error)


def failure(error: BaseException) -> Outcome:
    return Outcome({}, " ".join(f"{type(error).__name__}: {error}".split()))


def _run_in(
    folder: Path, notebook: Notebook, parameters: Parameters, inputs: Inputs, threads: int
) -> Outcome:
    import nbformat

    from sigmm_utils.batch.kernel import execute

    placed = {name: _place(folder, name, parameters[name], inputs[name]) for name in inputs}
    here = {"output_dir": "."} if "output_dir" in notebook.defaults else {}
    executed, error = execute(notebook.text, parameters | placed | here, folder, threads)
    written = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*")}
    files = {
        name: path.read_bytes()
        for name, path in written.items()
        if path.is_file() and name not in placed.values()
    }
    return Outcome({**files, notebook.path.name: nbformat.writes(executed).encode()}, error)


def _place(folder: Path, parameter: str, given: str, source: Path | bytes) -> str:
    """An input file has the same relative path on every worker."""
    target = folder / "inputs" / parameter / Path(given).name
    target.parent.mkdir(parents=True)
    if isinstance(source, bytes):
        target.write_bytes(source)
    else:
        target.symlink_to(source.resolve())
    return target.relative_to(folder).as_posix()
