"""Identifying what made a result: sigmm's source, and the versions of its libraries."""

import hashlib
import json
from contextlib import suppress
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any

PACKAGE = Path(__file__).parent.parent
LIBRARIES = ("sigmm", "numpy", "scipy", "numba", "roughpy", "pandas", "matplotlib")


def digest(value: Any) -> str:
    """A short name for a JSON value, which any change to the value changes."""
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()[:16]


def fingerprint(path: Path) -> str | None:
    """A digest of a file's content or of a folder's names, or None if it cannot be read."""
    with suppress(OSError):
        if path.is_file():
            with path.open("rb") as stream:
                return hashlib.file_digest(stream, "sha256").hexdigest()[:16]
        return digest(sorted(each.name for each in path.iterdir() if each.name[0] not in "._"))
    return None


def _digest_on_disk() -> str:
    sources = {path.relative_to(PACKAGE).as_posix(): path for path in PACKAGE.rglob("*.py")}
    return digest({name: path.read_text("utf-8") for name, path in sources.items()})


# The version of the code, exact to the last edit. A checkout and its wheel share it.
CODE_DIGEST = _digest_on_disk()


def code_was_edited() -> bool:
    """Whether the source has changed since it was imported. Either version may then be running."""
    return _digest_on_disk() != CODE_DIGEST


@cache
def library_versions() -> dict[str, str]:
    """The versions of the libraries that a result depends on. One that is absent is left out."""
    versions = {}
    for name in LIBRARIES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
