"""Replacing several files of a folder together: all of them, or none."""

import errno
import json
import os
import shutil
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from filelock import SoftFileLease

from sigmm_utils._support.files import write_atomically

STAGING = ".sigmm-draft"
NEW, OLD, JOURNAL = (f"{STAGING}/{name}" for name in ("new", "old", "moves.json"))


@contextmanager
def replacing_together(
    folder: Path, outdated: Iterable[str] = (), last: Collection[str] = ()
) -> Iterator[Path]:
    """Give a draft folder, whose files replace those of `folder` when the block ends.

    Writers take turns, also from several hosts. All the old files leave before a new one enters,
    so the two are never mixed. The renames are listed in a journal first. After an error they are
    undone at once, and after a kill the folder's next writer undoes them.

    Parameters
    ----------
    folder
        It is made if it is missing.
    outdated
        Files and folders inside it that go too. The block may still add to them.
    last
        Files that leave first and enter last, so that they are there only beside all the rest.
    """
    folder.mkdir(parents=True, exist_ok=True)
    # Unlike flock, a lease works on any file system, and it lapses if its holder's host is lost.
    with SoftFileLease(folder / ".sigmm-lock", lease_duration=20):
        _undo(folder)
        try:
            (folder / NEW).mkdir(parents=True)
            yield folder / NEW
            moves = _moves(folder, set(filter(_is_inside, outdated)), last)
            write_atomically(folder / JOURNAL, json.dumps(moves))
            (folder / OLD).mkdir()
            for source, target in moves:
                shutil.move(folder / source, folder / target)
            (folder / JOURNAL).unlink()
        finally:
            _undo(folder)


def _moves(folder: Path, outdated: set[str], last: Collection[str]) -> list[tuple[str, str]]:
    def entering(inside: Path) -> Iterator[str]:
        """A folder that is new enters whole, by one rename."""
        for path in sorted(inside.iterdir()):
            target = folder / (name := path.relative_to(folder / NEW).as_posix())
            if name in outdated or not target.exists() or (path.is_file() and target.is_file()):
                yield name
            elif path.is_dir() and target.is_dir():
                yield from entering(path)
            else:
                raise FileExistsError(errno.EEXIST, os.strerror(errno.EEXIST), str(target))

    def is_last(name: str) -> bool:
        return any(Path(file).is_relative_to(name) for file in last)

    new = sorted(entering(folder / NEW), key=is_last)
    old = [name for name in sorted(outdated.union(new)) if os.path.lexists(folder / name)]
    old.sort(key=is_last, reverse=True)
    leaving = [(name, f"{OLD}/{place}") for place, name in enumerate(old)]
    return leaving + [(f"{NEW}/{name}", name) for name in new]


def _undo(folder: Path) -> None:
    """Put back what an unfinished replacement has moved, and clear its draft away."""
    if (journal := folder / JOURNAL).exists():
        for source, target in reversed(json.loads(journal.read_bytes())):
            moved = os.path.lexists(folder / target) and not os.path.lexists(folder / source)
            if moved and _is_inside(source) and _is_inside(target):
                shutil.move(folder / target, folder / source)
        journal.unlink()
    shutil.rmtree(folder / STAGING, ignore_errors=True)


def _is_inside(name: str) -> bool:
    """A name that was read from a file must not lead out of the folder."""
    return bool(Path(name).parts) and not Path(name).anchor and ".." not in Path(name).parts
