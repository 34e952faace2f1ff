"""Values on their way from a user to a notebook, and the ways in which a notebook can stop."""

import json
import os
import subprocess
from pathlib import Path

import nbformat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sigmm_utils.batch import Report
from sigmm_utils.batch.cli import main
from sigmm_utils.batch.notebooks import find_notebook
from sigmm_utils.batch.parameters import checked
from sigmm_utils.batch.parameters_cell import assignments, rederivation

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
FINISH = "report.finish()"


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
        ("IBM", 7203, "7203"),  # as papermill's -p gives it
        (["IBM"], 7203, ["7203"]),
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


@pytest.mark.parametrize("name", ["fill_decay", "rate", "tick", "own"])
@pytest.mark.parametrize(("default", "text"), [(0.2, "1,25"), (1, "1.000,5"), (None, "12,5")])
def test_a_decimal_comma_is_never_two_numbers(name, default, text):
    with pytest.raises(ValueError, match=f"{name} is usually one number"):
        checked({name: default}, {name: text})


def test_a_pair_takes_brackets_and_a_float_is_not_taken_for_text():
    assert checked({"fill_decay": 0.2}, {"fill_decay": "[1, 25]"}) == {"fill_decay": (1, 25)}
    with pytest.raises(ValueError, match="with -r"):
        checked({"version": "1.0"}, {"version": 1.10})


@pytest.mark.parametrize("setting", ["folds -1", "queue x", "tape_seconds 0", "signal_delay -1"])
def test_a_value_that_a_study_would_refuse_is_refused_first(here, refusal, setting):
    name, value = setting.split()
    assert refusal("reproduce", "learning_from_ticks", "-p", name, value).startswith(f"{name} must")


@pytest.mark.parametrize(
    "cell",
    [
        "%load_ext autoreload\nx = 1.5\ns = 'a=b # c'",
        "x = 1.5  # or x=2\n!ls\ns = 'a=b # c'\n%matplotlib inline",
        "%%time\nx: float = 3 / 2; s = 'a=b # c'",
    ],
)
def test_magics_and_further_signs_hide_no_parameter(cell):
    assert assignments(cell) == {"x": 1.5, "s": "a=b # c"}
    assert rederivation(cell, {"x": 2.0}) == ""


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


def test_text_and_derived_values_reach_a_notebook_and_stay_when_it_runs_again(notebook, start):
    options = ("-p", "horizon", "60", "-p", "symbols", ",".join(CODES))
    assert main(["reproduce", notebook(CELL, REPORT, SEEN, FINISH), *options, "--out", "one"]) == 0
    assert seen() == ["30 s", CODES]

    assert find_notebook("one/runs/own.ipynb").checked({"horizon": "80"})["symbols"] == (*CODES,)

    command = ("papermill", "one/runs/own.ipynb", "out.ipynb", "-p", "symbols", "7203")
    assert start(*command, "-p", "horizon", "20", stderr=subprocess.DEVNULL).wait() == 0
    assert seen() == ["10 s", ["7203"]]
    (figure_folder,) = Path("output").glob("own-*horizon=20*/figures")
    said = nbformat.read("out.ipynb", 4).cells[-1].outputs[-1].data["text/markdown"]
    assert f"({figure_folder.as_posix()}/own.json)" in said.replace("%3D", "=")


def test_derived_values_follow_in_a_sweep_without_a_report(notebook, table):
    grid = (
        f"notebook: {notebook(CELL, SEEN)}\nparameters: {{horizon: 60, symbols: [NO, 1e5, 0700]}}"
    )
    Path("grid.yml").write_text(grid)
    assert main(["sweep", "grid.yml", "--out", "out"]) == 0
    assert seen(Path("out", table("out")[0]["folder"])) == ["30 s", CODES]


def test_plain_papermill_is_told_of_a_misspelt_parameter():
    cells = ['horizon = 300\noutput_dir = ""', "# Parameters\nhorizn = 600"]
    with pytest.raises(ValueError, match='did you mean "horizon"'):
        Report("own", {"In": cells})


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
        "a = [5]\nif n < 5:\n    a = [1]",
        "a = [5]\na.append(n)",
    ],
)
def test_rederiving_is_the_same_as_editing_the_cell(derived):
    def values(code):
        exec(code, namespace := {})
        return {name: namespace.get(name) for name in "abc"}

    cell = f"n = 3\n{derived}\n"
    assert values(f"{cell}n = 8\n{rederivation(cell, {'n': 8})}") == values(f"n = 8\n{derived}")
    assert rederivation(cell, {"n": 3}) == ""


def test_a_value_that_is_derived_from_the_folder_follows_it(here):
    cells = ['output_dir = ""\nlog = output_dir + "/log"', '# Parameters\noutput_dir = "out"']
    exec("\n".join(cells), namespace := {"In": cells})
    Report("own", namespace)
    assert namespace["log"] == "out/log"


@pytest.mark.parametrize("call", ["sys.exit(0)", "exit()"])
def test_a_notebook_that_exits_half_way_has_failed(notebook, refusal, call):
    line = refusal("reproduce", notebook("import sys", call, "print('the results')"))
    assert line.startswith(f"own failed: it stopped early, at {call} in cell 2")


def test_a_sweep_needs_no_links_and_reruns_when_a_matching_file_changes(
    notebook, table, monkeypatch
):
    def forbidden(*_, **__):
        raise OSError("A required privilege is not held by the client")  # as on Windows

    monkeypatch.setattr(os, "symlink", forbidden)
    monkeypatch.setattr(os, "link", forbidden)
    count = "import glob; open('seen', 'w').write(str(len(glob.glob(trades))))"
    path = notebook("trades = ''", count)
    Path("grid.yml").write_text(f"notebook: {path}\nparameters: {{trades: '*.csv'}}")
    for count, new_file in enumerate(("a.csv", "b.csv"), start=1):
        Path(new_file).write_text("1")
        assert main(["sweep", "grid.yml", "--out", "out"]) == 0
        assert seen(Path("out", table("out")[0]["folder"])) == count


@pytest.mark.parametrize("name", ["nested", "products"])
def test_a_notebook_may_have_a_switch_for_the_terms_of_two_letters(name):
    assert checked({name: False, "memory": "auto"}, {name: "true"})[name] is True


def test_a_pattern_that_matches_nothing_is_refused(here, refusal):
    assert "none matches *.zip" in refusal("reproduce", "toy.ipynb", "-p", "trades", "*.zip")
