"""A folder's files are replaced all together, or not at all."""

import contextlib
import json
import os
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from sigmm_utils._support.replacing import JOURNAL, replacing_together

OLD = {"a": "old", "gone": "old", "in/b": "old", "mine": "old"}
NEW = {"a": "new", "in/b": "new", "more/c": "new", "mine": "old"}
MOVES = 6  # three leave, and three enter

KILLED = """\
import os, pathlib, shutil, sys
from sigmm_utils._support.replacing import replacing_together
move, steps = shutil.move, iter(range(9))
shutil.move = lambda *paths: os._exit(1) if next(steps) == int(sys.argv[2]) else move(*paths)
with replacing_together(pathlib.Path(sys.argv[1]), ["gone"], last=["a"]) as draft:
    for name in "a", "in/b", "more/c":
        (draft / name).parent.mkdir(exist_ok=True)
        (draft / name).write_text("new")
"""


def write(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(text)


def contents(folder):
    files = {path.relative_to(folder).as_posix(): path for path in folder.rglob("*")}
    return {name: path.read_text() for name, path in files.items() if path.is_file()}


def assert_unmixed(folder):
    seen = {n: text for n, text in contents(folder).items() if n[0] != "." and n != "mine"}
    assert len(set(seen.values())) < 2
    assert "a" not in seen or seen | {"mine": "old"} in (OLD, NEW)


@pytest.mark.parametrize("stop_at", range(MOVES + 1))
@pytest.mark.parametrize("after_the_rename", [False, True])
def test_an_interrupt_leaves_one_whole_set(tmp_path, monkeypatch, stop_at, after_the_rename):
    write(tmp_path, OLD)
    move, steps = shutil.move, iter(range(99))

    def interrupted(source, target):
        assert_unmixed(tmp_path)
        stop = next(steps) == stop_at
        if after_the_rename or not stop:
            move(source, target)
        if stop:
            raise KeyboardInterrupt

    monkeypatch.setattr(shutil, "move", interrupted)
    replacing = replacing_together(tmp_path, ["gone"], last=["a"])
    with contextlib.suppress(KeyboardInterrupt), replacing as draft:
        write(draft, {name: text for name, text in NEW.items() if name != "mine"})
    assert contents(tmp_path) == (NEW if stop_at == MOVES else OLD)


@pytest.mark.parametrize("stop_at", [1, 4])
def test_the_next_writer_undoes_what_a_killed_one_began(tmp_path, stop_at):
    write(tmp_path, OLD)
    assert subprocess.run([sys.executable, "-c", KILLED, tmp_path, str(stop_at)]).returncode == 1
    assert_unmixed(tmp_path)
    with replacing_together(tmp_path):
        pass
    assert contents(tmp_path) == OLD


def test_writers_take_turns(tmp_path):
    def writer(number):
        with replacing_together(tmp_path) as draft:
            assert len({path.read_text() for path in tmp_path.glob("[abc]")}) < 2
            write(draft, dict.fromkeys("abc", str(number)))

    with ThreadPoolExecutor(4) as pool:
        list(pool.map(writer, range(12)))
    assert sorted(os.listdir(tmp_path)) == ["a", "b", "c"]
    assert len(set(contents(tmp_path).values())) == 1


def test_a_file_never_takes_the_place_of_a_folder(tmp_path):
    write(tmp_path, OLD)
    with pytest.raises(FileExistsError), replacing_together(tmp_path) as draft:
        write(draft, {"a": "new", "in": "new"})
    assert contents(tmp_path) == OLD


def test_no_name_leads_out_of_the_folder(tmp_path):
    write(tmp_path, {"mine": "old", "out/a": "old"})
    write(tmp_path / "out", {JOURNAL: json.dumps([["taken", "../mine"]])})
    with replacing_together(tmp_path / "out", ["../mine", str(tmp_path / "mine"), "."]):
        pass
    assert contents(tmp_path) == {"mine": "old", "out/a": "old"}
