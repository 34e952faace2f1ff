"""The tick files that a run's parameters name: by file, folder or glob pattern, or a list."""

import glob
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, NamedTuple

from sigmm_utils._support.files import matching_files
from sigmm_utils.batch.parameters_cell import Parameters
from sigmm_utils.batch.provenance import digest
from sigmm_utils.batch.rules import FILES

_WILD = re.compile(r"[*?[]")


class Input(NamedTuple):
    """One path or pattern, split so that another machine can lay its files out in the same way."""

    folder: Path  # absolute, and as deep as it can be without a wildcard
    pattern: str  # the rest, with / between its parts
    files: list[str]  # what the pattern matches, from `folder`


def input_files(values: Parameters) -> dict[str, list[Input]]:
    """The files of each parameter that names some. Raises a ValueError if one is not there."""
    named = {name: values[name] for name in FILES if values.get(name)}
    return {
        name: [_find(name, text) for text in ([value] if isinstance(value, str) else value)]
        for name, value in named.items()
    }


def contents_digest(inputs: list[Input], file_digest: Callable[[Path], str]) -> str:
    """A short name for what the files hold, which does not depend on where they are."""
    digests = [file_digest(each.folder / file) for each in inputs for file in each.files]
    names = [Path(file).name for each in inputs for file in each.files]  # a name may hold the date
    return digest([names, digests])


def relocated(value: Any, places: list[tuple[Path, str]]) -> str | list[str]:
    """A parameter's `value`, once each of its patterns starts from another folder."""
    paths = [
        str(folder / pattern)
        if (folder / pattern).exists()
        else str(Path(glob.escape(str(folder)), pattern))
        for folder, pattern in places
    ]
    return paths[0] if isinstance(value, str) else paths


def _find(name: str, text: str) -> Input:
    path = Path(text).expanduser()
    path = path.resolve() if path.is_dir() else path
    wild = [] if path.exists() else [n for n, part in enumerate(path.parts) if _WILD.search(part)]
    depth = min(wild, default=len(path.parts) - 1)
    if ".." in path.parts[depth:]:
        raise ValueError(f'{name} must not have ".." after a wildcard, got {path}')
    if not (files := matching_files(path)):
        if wild or path.is_dir():
            raise ValueError(f"{name} must name some files, and none matches {path}")
        raise ValueError(f"{name} must be a file, and there is none at {path}")
    inside = ["/".join(Path(file).parts[depth:]) for file in files]
    return Input(Path(*path.parts[:depth]).absolute(), "/".join(path.parts[depth:]), inside)
