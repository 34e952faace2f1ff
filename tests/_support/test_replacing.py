"""A folder's files are replaced all together, or not at all."""

import contextlib
from pathlib import Path

import pytest

from sigmm_utils._support.files import replacing_together


@pytest.mark.parametrize("stop_at", range(6))
@pytest.mark.parametrize("after_the_rename", [False, True])
def test_an_interrupt_leaves_one_whole_set(tmp_path, monkeypatch, stop_at, after_the_rename):
    def contents():
        return {file.name: file.read_text() for file in tmp_path.iterdir() if file.is_file()}

    for name in ("a", "b", "mine"):
        (tmp_path / name).write_text("old")
    rename, steps = Path.replace, iter(range(9))

    def interrupted(source, target):
        assert len({text for name, text in contents().items() if name != "mine"}) < 2
        stop = next(steps) == stop_at
        if after_the_rename or not stop:
            rename(source, target)
        if stop:
            raise KeyboardInterrupt

    monkeypatch.setattr(Path, "replace", interrupted)
    with contextlib.suppress(KeyboardInterrupt), replacing_together(tmp_path) as draft:
        for name in "abc":
            (draft / name).write_text("new")
    expected = dict.fromkeys("abc", "new") if stop_at == 5 else dict.fromkeys("ab", "old")
    assert contents() == expected | {"mine": "old"}
    assert len(list(tmp_path.iterdir())) == len(contents())
