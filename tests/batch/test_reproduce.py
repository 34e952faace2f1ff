import json
import signal
import subprocess
import sys
from pathlib import Path

import nbformat
import psutil
import pytest

from sigmm_utils.batch.cli import main
from sigmm_utils.batch.numbers import read_numbers


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("-p horizn 5", 'unknown parameter "horizn" for toy; did you mean "horizon"?'),
        ("-p horizon -5", "horizon must be positive, got -5"),
        ("-p horizon -1e-2", "horizon must be positive"),
        ("-p horizon five", "horizon must be a number, got 'five'"),
        ("-p horizon nan", "horizon must be finite"),
        ("-p horizon 1e9", "horizon and the flow's rate must give at most"),
        ("-p seed 1.5", "seed must be a whole number"),
        ("-p memory 1,-4", "memory must be positive"),
        ("-p quick maybe", "quick must be True or False"),
        ("-p trades absent.csv", "trades must name some files, and none matches absent.csv"),
        ("-p output_dir there", "output_dir is set by --out"),
        ("-p horizon", "expected 2 arguments"),
        ("--jobs 0", "--jobs must be a whole number"),
        ("--in-place --quick", "takes no -p or --quick"),
        ("--out toy.ipynb", "toy.ipynb"),
        ("poison", 'did you mean "poisson"?'),
        ("some/where.ipynb", "some/where.ipynb is not a notebook file"),
    ],
)
def test_bad_input_gets_one_line_before_any_run(here, refusal, arguments, expected):
    assert expected in refusal("reproduce", "toy.ipynb", *arguments.split())
    assert [path.name for path in here.iterdir()] == ["toy.ipynb"]


def test_a_damaged_notebook_is_named(here, refusal):
    Path("cut.ipynb").write_text(Path("toy.ipynb").read_text()[:100])
    assert "cut.ipynb is not a Jupyter notebook" in refusal("reproduce", "cut.ipynb")


def test_values_reach_the_notebook_on_our_own_interpreter(here, monkeypatch):
    other = here / "jupyter" / "kernels" / "python3"
    other.mkdir(parents=True)
    (other / "kernel.json").write_text(json.dumps({"argv": ["false"], "language": "python"}))
    monkeypatch.setenv("JUPYTER_PATH", str(here / "jupyter"))
    monkeypatch.setattr("sigmm_utils.batch.pool.thread_count", lambda: 1)
    Path("my trades.csv").write_text("12345")
    given = {"risk_aversion": "1e-2", "memory": "[2, 8]", "note": "007", "trades": "my trades.csv"}
    options = [word for pair in given.items() for word in ("-p", *pair)]

    assert main(["reproduce", "toy.ipynb", "--quick", "--out", "some {folder}", *options]) == 0

    numbers = read_numbers(Path("some {folder}/figures/toy.json"))
    assert numbers["parameters"] == given | {
        "horizon": 300,
        "risk_aversion": 0.01,
        "memory": [2, 8],
        "seed": 0,
        "quick": True,
    }
    assert numbers["results"]["trades"]["mean"] == 5
    assert numbers["attachments"]["seen"] == {"note": "007", "python": sys.prefix}
    assert Path("some {folder}/runs/toy/threads.txt").read_text() == "1"


def test_the_users_modules_come_before_libraries_and_after_pythons_own(notebook):
    Path("study").mkdir()
    for module in "study/seaborn", "study/colorsys", "in_this_folder":
        Path(f"{module}.py").write_text("MINE = True")
    code = "import colorsys, in_this_folder, seaborn; assert seaborn.MINE and colorsys.rgb_to_hsv"
    Path(notebook("", code)).rename("study/own.ipynb")
    assert main(["reproduce", "study/own.ipynb"]) == 0


def test_a_failure_gets_one_line_and_does_not_stop_the_others(notebook, refusal):
    Path(notebook("", "raise RuntimeError('it went\\nwrong')")).rename("bad.ipynb")
    line = refusal("reproduce", "bad.ipynb", notebook("", "6 * 7"), "--jobs", "1")
    assert line.startswith("bad failed: RuntimeError: it went wrong")
    assert "RuntimeError" in Path("runs/failed/bad.ipynb").read_text()
    assert '"42"' in Path("runs/own.ipynb").read_text()


def test_outputs_saved_in_place_have_no_paths_dates_or_bars(here):
    notebook = nbformat.read("toy.ipynb", as_version=4)
    last = "import warnings; warnings.warn('the price of /ES'); 6 * 7"
    notebook.cells.append(nbformat.v4.new_code_cell(last))
    nbformat.write(notebook, "toy.ipynb")

    assert main(["reproduce", "toy.ipynb", "--in-place"]) == 0

    text = Path("toy.ipynb").read_text()
    cells = nbformat.reads(text, as_version=4).cells
    assert [cell.source for cell in cells] == [cell.source for cell in notebook.cells]
    assert [cell.execution_count for cell in cells] == [1, 2, 3]
    (links,) = cells[1].outputs
    assert "[toy.json](../figures/toy.json)" in links.data["text/markdown"]
    assert "UserWarning: the price of /ES" in cells[2].outputs[0].text
    assert cells[2].outputs[1].execution_count == 3
    assert str(here) not in str([cell.outputs for cell in cells])
    assert not any(noise in text for noise in ("papermill", "ipykernel_", "iopub"))


def test_a_notebook_that_is_saved_during_its_run_keeps_the_edit(notebook, refusal):
    path = notebook("", "open('own.ipynb', 'w').write('edited')")
    assert "own.ipynb changed during the run" in refusal("reproduce", path, "--in-place")
    assert Path(path).read_text() == "edited"


def test_ctrl_c_ends_the_kernel_and_leaves_earlier_figures(here, monkeypatch, start, wait_for):
    Path("figures").mkdir()
    Path("figures/toy.json").write_text("earlier")
    monkeypatch.setenv("GATE", str(here / "gate"))
    command = ("sigmm_utils.batch", "reproduce", "toy.ipynb", "-p", "seed", "2", "--out", ".")
    # A test run that was started in the background ignores SIGINT, and its children would too.
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    process = start(*command, stderr=subprocess.PIPE, text=True)
    signal.signal(signal.SIGINT, usual)
    (waiting,) = wait_for(lambda: list(here.glob("gate.*")))

    process.send_signal(signal.SIGINT)

    assert process.communicate(timeout=60)[1] == "interrupted; what had finished is kept\n"
    assert process.returncode == 130
    assert not psutil.pid_exists(int(waiting.suffix[1:]))
    assert Path("figures/toy.json").read_text() == "earlier"
