"""Values on their way from a user to a notebook, and the ways in which a notebook can stop."""

import json
import os
import subprocess
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sigmm_utils.batch.cli import main
from sigmm_utils.batch.parameters import checked

CODES = ["NO", "1e5", "0700"]
CELL = """\
horizon = 300.0
symbols = ("IBM",)
half = horizon / 2
label = f"{half:g} s"
universe = symbols + ("SPY",)
output_dir = ""
"""
REPORT = "from sigmm_utils.batch import Report; report = Report('own', globals())"
SEEN = "import json, pathlib; pathlib.Path('seen').write_text(json.dumps([label, symbols]))"


def seen(folder="."):
    return json.loads(Path(folder, "seen").read_text())


@pytest.mark.parametrize(
    ("default", "value", "expected"),
    [
        (["IBM"], "NO,1e5,0700", CODES),
        (["IBM"], "[NO, 1e5, 0700]", CODES),
        (["IBM"], CODES, CODES),
        (CODES, CODES, CODES),
        (("IBM",), "0700", ("0700",)),
        (["IBM"], "none,nan", ["none", "nan"]),
        (["IBM"], '["Foo, Inc.", "1"]', ["Foo, Inc.", "1"]),
        (["IBM"], "", []),
        ([["IBM"]], '[["NO"], ["1", "2"]]', [["NO"], ["1", "2"]]),
        (("IBM", 100), "0700,5", ("0700", 5)),
        ([], "NO,1e5,0700", CODES),
        (None, "0700,0005", ["0700", "0005"]),
        ([], "1,2.5", [1, 2.5]),
        (None, "1e-2", 0.01),
        ([1.0], "010,1e5", [10.0, 1e5]),
        ([True], "yes,no", [True, False]),
    ],
)
def test_the_default_decides_what_a_list_holds(default, value, expected):
    once = checked({"own": default}, {"own": value})
    assert repr(once["own"]) == repr(expected)
    assert checked({"own": default}, once) == once  # `Report` checks it again in the kernel


def test_memory_may_be_automatic_and_letters_ones_own():
    given = {"memory": "auto", "letters": "mine,price"}
    assert checked({"memory": [1, 4], "letters": ()}, given) == given | {
        "letters": ("mine", "price")
    }
    assert checked({"memory": "auto"}, {"memory": "1,4"}) == {"memory": (1, 4)}


@settings(derandomize=True, deadline=None, max_examples=50)
@given(st.lists(st.text()))
def test_any_list_of_text_can_be_spelt(texts):
    assert checked({"symbols": ["IBM"]}, {"symbols": repr(texts)}) == {"symbols": texts}


def test_text_and_derived_values_reach_a_notebook(notebook):
    options = ("-p", "horizon", "60", "-p", "symbols", ",".join(CODES))
    assert main(["reproduce", notebook(CELL, REPORT, SEEN), *options]) == 0
    assert seen() == ["30 s", CODES]


def test_derived_values_follow_in_a_sweep_without_a_report(notebook, table):
    grid = (
        f"notebook: {notebook(CELL, SEEN)}\nparameters: {{horizon: 60, symbols: [NO, 1e5, 0700]}}"
    )
    Path("grid.yml").write_text(grid)
    assert main(["sweep", "grid.yml", "--out", "out"]) == 0
    assert seen(Path("out", table("out")[0]["folder"])) == ["30 s", CODES]


def test_derived_values_follow_under_plain_papermill(notebook, start):
    command = ("papermill", notebook(CELL, REPORT, SEEN), "out.ipynb", "-p", "horizon", "60")
    assert start(*command, stderr=subprocess.DEVNULL).wait() == 0
    assert seen() == ["30 s", ["IBM"]]


@pytest.mark.parametrize(
    "derived",
    [
        "a, b = n, 2 * n\nc = a + b",
        "a = list()\na.append(n)",
        "a = dict()\na['n'] = n\nb = len(a) * a['n']",
        "if n > 5:\n    a = 'many'\nelse:\n    a = 'few'",
        "def twice():\n    return 2 * n\na = twice()",
        "a = int()\nfor k in range(n):\n    a += k",
        "m = 2\na = [m * n for m in range(3)]",
    ],
)
def test_rederiving_is_the_same_as_editing_the_cell(derived):
    from sigmm_utils.batch.parameters_cell import rederivation

    def values(code):
        exec(code, namespace := {})
        return {name: namespace.get(name) for name in "abc"}

    cell = f"n = 3\n{derived}\n"
    assert values(f"{cell}n = 8\n{rederivation(cell, {'n': 8})}") == values(f"n = 8\n{derived}")
    assert rederivation(cell, {"n": 3}) == ""


@pytest.mark.parametrize("change", ["if quick: sizes = [1]", "sizes.append(quick)"])
def test_a_default_that_the_cell_changes_is_refused(notebook, refusal, change):
    path = notebook(f"quick = False\nsizes = [5]\n{change}")
    Path("grid.yml").write_text(f"notebook: {path}\nquick: [false, true]")
    for command in ("reproduce", path, "--quick"), ("sweep", "grid.yml", "--out", "out"):
        assert "gives sizes a default and then changes it" in refusal(*command)


@pytest.mark.parametrize("call", ["sys.exit(0)", "sys.exit()", "exit()"])
def test_a_notebook_that_exits_half_way_has_failed(notebook, refusal, call):
    line = refusal("reproduce", notebook("import sys", call, "print('the results')"))
    assert line.startswith(f"own failed: it stopped early, at {call} in cell 2")


def test_a_sweep_needs_no_links_and_reruns_when_a_matching_file_changes(
    notebook, table, monkeypatch, capsys
):
    def forbidden(*_, **__):
        raise OSError("A required privilege is not held by the client")  # as on Windows

    monkeypatch.setattr(os, "symlink", forbidden)
    monkeypatch.setattr(os, "link", forbidden)
    count = "import glob; open('seen', 'w').write(str(len(glob.glob(trades))))"
    path = notebook("trades = ''", count)
    for trades, new_file, expected in ("a.csv", "a.csv", 1), ("'*.csv'", "b.csv", 2):
        Path(new_file).write_text("1")
        Path("grid.yml").write_text(f"notebook: {path}\nparameters: {{trades: {trades}}}")
        assert main(["sweep", "grid.yml", "--out", "out"]) == 0
        assert seen(Path("out", table("out")[0]["folder"])) == expected
    Path("b.csv").write_text("2")
    assert main(["sweep", "grid.yml", "--out", "out"]) == 0
    assert capsys.readouterr().out.count("1 run, 0 already done") == 3


@pytest.mark.parametrize("name", ["nested", "products"])
def test_a_notebook_may_have_a_switch_for_the_terms_of_two_letters(name):
    assert checked({name: False, "memory": "auto"}, {name: "true"})[name] is True


def test_a_pattern_that_matches_nothing_is_refused(here, refusal):
    assert "none matches *.zip" in refusal("reproduce", "toy.ipynb", "-p", "trades", "*.zip")
