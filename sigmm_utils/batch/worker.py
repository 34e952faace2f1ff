"""One run of a sweep, on this machine or on a Dask worker.

What a worker is sent, and what it sends back, is made of Python's built-in types alone. So it
needs no disk in common with the driver, and may run on another operating system.
"""

import tempfile
from pathlib import Path
from typing import NamedTuple

from sigmm_utils.batch.inputs import relocated
from sigmm_utils.batch.parameters_cell import Parameters
from sigmm_utils.batch.provenance import CODE_DIGEST

# For each parameter and each of its patterns: the pattern, and the content of the files it matches.
SentFiles = dict[str, list[tuple[str, dict[str, bytes]]]]


class Outcome(NamedTuple):
    files: dict[str, bytes]  # by their path inside the run's folder
    error: str  # one line, or empty


def run_point(file_name: str, text: str, parameters: Parameters, threads: int) -> Outcome:
    """Run the notebook whose JSON is `text` in an empty folder, and collect what it writes."""
    try:
        import nbformat

        from sigmm_utils.batch.execution import execute

        with _scratch() as folder:
            executed, error = execute(text, parameters, Path(folder), threads)
            written = (path for path in Path(folder).rglob("*") if path.is_file())
            files = {path.relative_to(folder).as_posix(): path.read_bytes() for path in written}
        return Outcome({**files, file_name: nbformat.writes(executed).encode()}, error)
    except Exception as error:  # whatever ends this run, the others go on
        return failure(error)


def run_sent(
    code: str, file_name: str, text: str, parameters: Parameters, sent: SentFiles
) -> tuple[dict[str, bytes], str]:
    """`run_point` on a Dask worker. `code` is the driver's version of sigmm, which must be ours."""
    if code != CODE_DIGEST:
        return {}, "the worker has another version of sigmm than the driver"
    with _scratch() as scratch:
        placed = {}
        for name, patterns in sent.items():
            places = []
            for index, (pattern, files) in enumerate(patterns):
                folder = Path(scratch, name, str(index))
                places.append((folder, pattern))
                for file, content in files.items():
                    (folder / file).parent.mkdir(parents=True, exist_ok=True)
                    (folder / file).write_bytes(content)
            placed[name] = relocated(parameters[name], places)
        outcome = run_point(file_name, text, parameters | placed, threads=1)
    return outcome.files, outcome.error


def failure(error: BaseException) -> Outcome:
    return Outcome({}, " ".join(f"{type(error).__name__}: {error}".split()))


def _scratch() -> tempfile.TemporaryDirectory:
    return tempfile.TemporaryDirectory(prefix="sigmm-", ignore_cleanup_errors=True)
