"""Finding the files that a user names, and writing files atomically."""

import errno
import glob
import os
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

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


def write_atomically(path: PathLike, content: str | bytes) -> None:
    """Write `content` (text as UTF-8) to `path`, making its folder if needed."""
    target = Path(path)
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


@contextmanager
def replacing_together(folder: Path) -> Iterator[Path]:
    """Give a draft folder, whose files then replace those of `folder`: all of them, or none.

    All the old files leave before a new one enters. So even a process that is killed among those
    few renames leaves no mix, and the missing files are then in a hidden folder beside the rest.
    """
    with tempfile.TemporaryDirectory(prefix=".draft-", dir=folder) as name:
        new, old = Path(name, "new"), Path(name, "old")
        new.mkdir()
        old.mkdir()
        yield new
        targets = [folder / file.name for file in sorted(new.iterdir())]
        for target in targets:
            if target.is_dir():
                raise IsADirectoryError(errno.EISDIR, os.strerror(errno.EISDIR), str(target))
        moves = [(target, old / target.name) for target in targets if os.path.lexists(target)]
        moves += [(new / target.name, target) for target in targets]
        begun = []
        try:
            for source, target in moves:
                begun.append((source, target))
                source.replace(target)
        except BaseException:
            for source, target in reversed(begun):
                if not os.path.lexists(source):
                    os.replace(target, source)
            raise
