"""Finding the files that a user names, reading our own formats, and writing atomically."""

import glob
import json
import os
import uuid
from pathlib import Path
from typing import Any

PathLike = str | os.PathLike[str]


def matching_files(name: PathLike) -> list[str]:
    """The files, sorted, that a name stands for: itself, a folder's, or a glob pattern's.

    A name that exists is never a pattern. `**` spans folders, and hidden files are passed over.
    """
    name = os.path.expanduser(name)
    if os.path.isdir(name):
        name = os.path.join(glob.escape(name), "*")
    elif os.path.exists(name):
        return [name]
    return sorted(filter(os.path.isfile, glob.glob(name, recursive=True)))


def read_versioned(path: Path, kind: str, version: int) -> dict[str, Any]:
    """The fields of a JSON file whose format is `kind`, in any version up to this one."""
    try:
        content = json.loads(path.read_bytes())
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is damaged: {error}") from None
    if not isinstance(content, dict) or content.get("format") != kind:
        raise ValueError(f"{path} is not a {kind} file")
    if (found := content.get("version")) not in range(1, version + 1):
        raise ValueError(f"{path} has format version {found}, and this sigmm reads up to {version}")
    return content


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Write `content` (text as UTF-8) to `path`, making its folder if needed."""
    target = Path(path).expanduser()
    target.parent.mkdir(parents=True, exist_ok=True)
    draft = target.with_name(f".{uuid.uuid4().hex}.part")
    try:
        with draft.open("wb") as stream:
            stream.write(content.encode() if isinstance(content, str) else content)
            stream.flush()
            os.fsync(stream.fileno())
        draft.replace(target)
    finally:
        draft.unlink(missing_ok=True)
