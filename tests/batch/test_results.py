"""A run replaces nothing of another's, its result is whole, and it names no folder."""

import errno
import json
import os
from pathlib import Path
from unittest import mock

import nbformat
import psutil
import pytest
from matplotlib.figure import Figure

import sigmm_utils as sm
from sigmm_utils.batch import Report, escaped
from sigmm_utils.batch.cli import main
from sigmm_utils.batch.notebooks import bundled_notebooks
from sigmm_utils.batch.numbers import read_numbers
from sigmm_utils.batch.results import files_under

CELL = 'x = 1\npause = ""\nquick = False\noutput_dir = ""'
# At the moment that `pause` names, it leaves a sign and waits for the file "go".
BODY = """\
import os, pathlib, time
from matplotlib.figure import Figure
from sigmm_utils.batch import Report

def moment(name):
    assert pause != f"fail {name}"
    if pause == name:
        pathlib.Path(f"waiting.{os.getpid()}").touch()
        while not os.path.exists("go"):
            time.sleep(0.01)

report = Report("own", globals())
report.path(f"policy_{x}.txt").write_text(str(x))
moment("early")
figure = Figure()
figure.suptitle("x")
report.figure(f"figure_{x}", figure, f"Of {x}.")
report.record("x", x)
moment("drawn")
report.finish()
moment("finished")
"""


def run_in(folder):
    """The x of the one whole result that the folder holds."""
    x = read_numbers(Path(folder, "figures/own.json"))["parameters"]["x"]
    files = {name for name in files_under(Path(folder)) if not name.startswith("runs/failed/")}
    figures = {f"figures/{n}" for n in (f"figure_{x}.png", f"figure_{x}.pdf", "own.json")}
    assert files - {"runs/own.ipynb"} == {*figures, "figures/README.md", f"runs/own/policy_{x}.txt"}
    assert f"Of {x}." in Path(folder, "figures/README.md").read_text()
    if "runs/own.ipynb" in files:
        assert f"figure_{x}.png" in Path(folder, "runs/own.ipynb").read_text()
    return x


def test_a_trial_or_an_edited_run_has_a_folder_of_its_own(notebook, capsys):
    exec(BODY, {"x": 1, "pause": "", "quick": False, "output_dir": "."})
    before = files_under(Path(), "figures") | files_under(Path(), "runs")
    assert "figures/figure_1.png" in before
    for x, cell, options in (1, CELL, ["--quick"]), (3, "x = 3" + CELL[5:], []):
        assert main(["reproduce", notebook(cell, BODY), *options]) == 0
        folder = Path(capsys.readouterr().out.split()[-1]).parent
        assert (folder.parent.name, run_in(folder)) == ("output", x)
    assert files_under(Path(), "figures") | files_under(Path(), "runs") == before


def test_each_edit_of_the_parameters_cell_has_its_own_folder(here):
    for x in 1, 2, 1:
        exec(cell := f"x = {x}{CELL[5:]}", namespace := {})
        exec(BODY, namespace | {"In": [cell, BODY]})
    assert sorted(map(run_in, Path("output").iterdir())) == [1, 2]


def test_the_papers_figures_do_not_join_the_captions_of_another_run(here, refusal):
    Report("01_level_selection", {"risk_aversion": 0.5, "output_dir": "full"}).finish()
    assert "other values" in refusal("reproduce", "--paper", "level_selection", "--out", "full")


def test_a_kill_an_error_or_a_second_run_leaves_one_whole_result(here, notebook, start, wait_for):
    def command(x, pause):
        return "reproduce", "own.ipynb", "--out", "out", "-p", "x", str(x), "-p", "pause", pause

    def waiting(count):
        wait_for(lambda: len(list(here.glob("waiting.*"))) == count)

    notebook(CELL, BODY)
    exec(BODY, {"x": 1, "pause": "", "output_dir": "out"})
    for count, moment in enumerate(("early", "finished"), start=1):
        driver = psutil.Process(start("sigmm_utils.batch", *command(2, moment)).pid)
        waiting(count)
        for process in driver, *driver.children():
            process.kill()
        assert run_in("out") == 1
    assert main(command(2, "fail finished")) == 1
    assert run_in("out") == 1

    both = [start("sigmm_utils.batch", *command(x, "drawn")) for x in (3, 4)]
    waiting(4)
    Path("go").touch()
    assert [process.wait() for process in both] == [0, 0]
    assert run_in("out") in (3, 4)
    assert not Path("out/runs/failed/own.ipynb").exists()


@pytest.mark.parametrize("good_writes", (0, 2, 5))
def test_a_full_disk_leaves_the_old_result(here, good_writes):
    exec(BODY, {"x": 1, "pause": "", "output_dir": "out"})
    writes = [None] * good_writes + [OSError(errno.ENOSPC, "No space left on device")]
    with mock.patch("os.fsync", side_effect=writes), pytest.raises(OSError, match="No space"):
        exec(BODY, {"x": 2, "pause": "", "output_dir": "out"})
    assert run_in("out") == 1


def test_a_file_that_is_written_after_the_end_is_kept(here):
    report = Report("own", {"output_dir": "out"})
    for text in "first", "second":
        report.path("policy.txt").write_text(text)
        report.finish()
    report.path("later.txt").write_text("third")
    assert [*files_under(Path("out"), "runs").values()] == [b"third", b"second"]


def test_a_tilde_is_the_home_folder(here, monkeypatch):
    monkeypatch.setenv("HOME", str(here / "home"))
    sm.always_join(horizon=60).save("~/policy.json")
    assert sm.load_policy("~/policy.json").horizon == 60
    Report("own", {"output_dir": "~/out"}).finish()
    assert read_numbers("~/out/figures/own.json")["notebook"] == "own"
    assert not Path("~").exists()


def test_files_are_recorded_by_name_and_other_text_stays_whole(here):
    for folder in "desk 7", "BTC":
        Path(folder).mkdir()
    files = {"trades": "../desk7/a.csv", "quotes": ("/desk7/*.zip",), "log": "desk 7/run.log"}
    texts = {"ticker": "/ES", "pair": "EUR/USD", "symbol": "BTC/USD", "time_zone": "Asia/Tokyo"}
    Report("own", files | texts | {"output_dir": "."}).finish()
    names = {"trades": "a.csv", "quotes": ["*.zip"], "log": "run.log"}
    assert json.loads(Path("figures/own.json").read_text())["parameters"] == names | texts


@pytest.mark.parametrize("text", ["<b>__day__.csv", "[a](b) *c* `d` ~~e~~ \\ &amp; $f$ | !"])
def test_escaped_text_reads_as_it_was_written(text):
    from xml.etree import ElementTree

    from markdown_it import MarkdownIt

    page = ElementTree.fromstring(MarkdownIt().enable("strikethrough").render(escaped(text)))
    assert "".join(page.itertext()) == text
    assert {element.tag for element in page.iter()} <= {"p", "span"}


def test_the_users_matplotlib_settings_change_no_figure(notebook, monkeypatch):
    notebook(CELL, BODY)
    exec(BODY, {"x": 1, "pause": "", "quick": False, "output_dir": "ours"})
    monkeypatch.setenv("MATPLOTLIBRC", os.path.abspath("settings"))
    Path("settings").write_text("text.usetex: True\nfigure.titlesize: 30\n")
    for out in "named", "beside":
        assert main(["reproduce", "own.ipynb", "--out", out]) == 0
        ours, theirs = (Path(each, "figures/figure_1.png").read_bytes() for each in ("ours", out))
        assert theirs == ours
        Path("matplotlibrc").write_text("figure.figsize: 2, 2\n")


def test_a_figure_is_written_with_its_table(here):
    import pandas as pd

    report = Report("own", {"output_dir": "."})
    report.figure("line", Figure(), number=2, table=pd.DataFrame({"x": [1 / 3]}))
    report.write_paper_figures()
    assert files_under(Path(), "figures")["figures/paper/figure_2.csv"] == b"x\n0.333333\n"


def test_no_file_of_a_backtest_names_a_folder(here):
    (folder := here / "Rates and Credit").mkdir()
    paths = [str(folder / name) for name in ("trades.csv", "quotes.csv")]
    for table, path in zip(sm.simulate_ticks(sm.Market(), 3_000, book_size=5), paths, strict=True):
        table.to_csv(path, index=False)
    options = ("--horizon", "100", "--folds", "1", "--signal", f"spy={paths[0]}")
    assert main(["backtest", *paths, *options]) == 0
    files = files_under(Path("backtest"))
    assert b"spy=trades.csv" in files["numbers.json"]
    assert not [name for name, content in files.items() if b"Rates and" in content]


@pytest.mark.parametrize("path", bundled_notebooks(), ids=lambda path: path.stem)
def test_no_notebook_links_to_the_figures_of_another_run(path):
    assert not [cell for cell in nbformat.read(path, 4).cells if "](../figures/" in cell.source]
