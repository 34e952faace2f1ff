"""The user's files that a run depends on: those that its parameters name, and those it reads."""

import glob
import json
import os
import re
import sys
from contextlib import suppress
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any

from sigmm_utils._support.files import matching_files
from sigmm_utils.batch.provenance import PACKAGE, fingerprint

FILES = ("trades", "quotes", "replay_trades", "replay_quotes", "signal_files")  # the parameters
NEVER_FILES = ("symbol", "time_zone")  # even where BTC/USD is also a folder

# What libraries read for themselves: their code, their caches, the user's settings and the system.
_NOT_THE_USERS = re.compile(
    r"/((site|dist)-packages|__pycache__)(/|$)|\.nb[ic]$"
    r"|^/(proc|sys|dev|etc|System|Library|usr(/local)?/(share|lib))(/|$)"
    rf"|^{re.escape(Path.home().as_posix())}/(\.(?!.*\.py$)|Library/Caches/)"
)
_OURS = (PACKAGE, Path(sys.prefix, "lib"), Path(sys.base_prefix, "lib"))


def input_files(parameters: dict[str, Any]) -> dict[str, list[Path]]:
    """The files of each parameter that names some. Raises a ValueError if one is not there."""
    found: dict[str, list[Path]] = {}
    for name in filter(parameters.get, FILES):
        for text in [value] if isinstance(value := parameters[name], str) else value:
            if not (files := matching_files(text)):
                raise ValueError(f"{name} must name some files, and none matches {text}")
            found.setdefault(name, []).extend(Path(os.path.abspath(file)) for file in files)
    return found


def absolute(value: Any) -> Any:
    """A file parameter's paths and patterns, for a run that starts in another folder."""
    if not isinstance(value, str):
        return list(map(absolute, value))
    start = os.getcwd() if os.path.exists(value) else glob.escape(os.getcwd())
    return os.path.normpath(os.path.join(start, os.path.expanduser(value)))


def without_folders(value: Any, name: str = "") -> Any:
    """Parameters, or the one with this `name`, with each file by its name alone.

    Text is a file if its parameter takes files, or if it starts from a folder that exists. So the
    symbol /ES stays whole.
    """
    if isinstance(value, dict):
        return {key: without_folders(item, key) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [without_folders(item, name) for item in value]
    if not isinstance(value, str | os.PathLike) or name in NEVER_FILES:
        return value
    path = Path(os.path.expanduser(value))
    on_disk = any(parent.name and os.path.isdir(parent) for parent in path.parents)
    return path.name if name in FILES or on_disk or isinstance(value, os.PathLike) else value


def logged_reads(log: Path, started: float, known: set[Path]) -> dict[Path, str]:
    """The fingerprint of each path of the user's in a kernel's `log`, beyond the `known` ones.

    A file that was saved after the run `started` may have been read before that, so it gets a
    fingerprint that never matches.
    """
    entries = [json.loads(line) for line in set(log.read_bytes().splitlines())]
    reads = {}
    for name in {name for name, _ in entries} - {name for name, written in entries if written}:
        with suppress(ValueError):
            name = source_from_cache(name) if name.endswith(".pyc") else name
        if _NOT_THE_USERS.search(name.replace(os.sep, "/")) or (path := Path(name)) in known:
            continue
        if not any(map(path.is_relative_to, (*_OURS, log.parent))) and (found := fingerprint(path)):
            reads[path] = "" if path.is_file() and path.stat().st_mtime > started else found
    return reads
