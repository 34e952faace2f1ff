"""Putting a run's files in a folder, together with the pages that gather the folder's numbers."""

import re
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from sigmm_utils._support.files import write_atomically
from sigmm_utils._support.replacing import replacing_together
from sigmm_utils.batch import gallery, ledger
from sigmm_utils.batch.inputs import without_folders
from sigmm_utils.batch.numbers import Numbers, numbers_in, plain
from sigmm_utils.batch.parameters_cell import Parameters

Files = dict[str, bytes]  # by their paths inside a folder

SCRATCH = Path("output")  # holds the folders of the runs for which the user named none
# How each page is made, and the words by which it is told from a file of the user's.
PAGES = {
    "figures/README.md": (gallery.gallery, gallery.MARK),
    "figures/claims.md": (ledger.ledger, ledger.TITLE),
}


def label(parameters: Parameters) -> str:
    """The `parameters` in characters that are safe in any folder's name."""
    pairs = (f"{name}={value}" for name, value in without_folders(parameters).items())
    return re.sub(r"[^\w.=-]+", "_", "_".join(pairs), flags=re.ASCII)[:80] or "run"


def files_under(folder: Path, inside: str = "") -> Files:
    paths = (path for path in sorted((folder / inside).rglob("*")) if path.is_file())
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in paths}


def publish(folder: Path, files: Files, outdated: Iterable[str] = ()) -> None:
    """Write `files` together. The files that an earlier run of their notebook listed go."""
    outdated = list(outdated)
    numbers = [name for name in files if Path(name).match("figures/*.json")]
    with replacing_together(folder, outdated, last=numbers) as draft:
        for name in files.keys() - PAGES.keys():
            write_atomically(draft / name, files[name])
        old, new = numbers_in(folder), numbers_in(draft)
        others = {name: old[name] for name in old if name not in new}
        outdated += (name for name in _listed(old) - _listed(others) if (folder / name).is_file())
        for name, (make, mark) in PAGES.items() if new else ():
            if not (folder / name).exists() or mark.encode() in (folder / name).read_bytes():
                outdated.append(name)
                # An attachment of the user's own under one of our names must not cost the result.
                with suppress(LookupError, TypeError, AttributeError):
                    if page := make([run for _, run in sorted((old | new).items())]):
                        write_atomically(draft / name, page)


def had_other_values(run: Numbers, parameters: Parameters) -> bool:
    values = plain(without_folders(parameters))
    return any(values.get(name, value) != value for name, value in run["parameters"].items())


def would_replace_another(folder: Path, numbers: Mapping[str, Numbers], files: Files) -> bool:
    """Whether `files` would replace any but those of the same notebook and the same values."""
    old = numbers_in(folder)
    same = [
        old.pop(name)
        for name, run in numbers.items()
        if name in old and not had_other_values(old[name], run["parameters"])
    ]
    replaced = {name for name in files.keys() - PAGES.keys() if (folder / name).exists()}
    return bool(replaced & _listed(old) if same else replaced)


def _listed(runs: Mapping[str, Numbers]) -> set[str]:
    return {file for run in runs.values() for file in run["files"]}
