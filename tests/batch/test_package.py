"""The wheel, and the notebooks that it carries."""

import os
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from sigmm_utils.batch.cli import main
from sigmm_utils.batch.notebooks import find_notebook
from sigmm_utils.batch.numbers import read_numbers

ROOT = Path(__file__).parents[2]
SOURCES = sorted((ROOT / "notebooks").glob("*.ipynb"))


@pytest.mark.parametrize("name", ["poisson", "02_poisson", "poisson.ipynb", "02_poisson.ipynb"])
def test_a_notebook_has_several_names(here, name):
    assert find_notebook(name).path.samefile(ROOT / "notebooks" / "02_poisson.ipynb")


def test_every_notebook_has_a_short_name_of_its_own(here):
    assert [find_notebook(path.stem[3:]).name for path in SOURCES] == [p.stem for p in SOURCES]


def test_copies_never_replace_an_edited_notebook(here):
    Path("mine").mkdir()
    Path("mine/02_poisson.ipynb").write_text("edited")
    assert main(["notebooks", "mine"]) == 0
    assert Path("mine/02_poisson.ipynb").read_text() == "edited"
    assert sorted(os.listdir("mine")) == [path.name for path in SOURCES]


def test_the_wheel_carries_the_notebooks_and_finds_them(here):
    build = (sys.executable, "-m", "hatchling", "build", "--target", "wheel", "--directory", here)
    subprocess.run(build, cwd=ROOT, check=True)
    with zipfile.ZipFile(next(here.glob("*.whl"))) as wheel:
        wheel.extractall("site")
    assert Path("site/sigmm_utils/py.typed").exists()
    Path("site/sigmm_utils/notebooks/99_only_in_the_wheel.ipynb").touch()

    copy = (sys.executable, "-m", "sigmm_utils.batch", "notebooks")
    subprocess.run(copy, env=os.environ | {"PYTHONPATH": "site"}, check=True)

    expected = {path.name: path.read_bytes() for path in SOURCES}
    copied = {path.name: path.read_bytes() for path in Path("notebooks").iterdir()}
    assert copied == expected | {"99_only_in_the_wheel.ipynb": b""}


def test_without_roughpy_it_draws_the_papers_five_figures_and_nothing_else(here, python_without):
    small = "-p horizon 10 -p iterations 2 -p batch_size 32 -p max_level 2 -p episodes 100"
    small += " -p seeds 1 -p learners ppo_paper"
    command = ("-m", "sigmm_utils.batch", "reproduce", "--paper", "--quick", "--out=.")
    subprocess.run([python_without("roughpy"), *command, *small.split()], check=True)
    written = {path.as_posix() for path in Path("figures").rglob("*.*")}
    kinds = ("png", "pdf", "csv")
    assert written == {f"figures/paper/figure_{n}.{kind}" for n in range(1, 6) for kind in kinds}


def test_without_roughpy_it_imports_and_says_what_it_left_out(notebook, python_without):
    own = notebook(
        'quick = False; output_dir = ""',
        "import pkgutil, sigmm_utils as sm\n"
        "for module in pkgutil.walk_packages(sm.__path__, 'sigmm_utils.'):\n"
        "    if not module.name.endswith(('__main__', 'environment')):\n"
        "        __import__(module.name)\n"
        "report = sm.batch.Report('own', globals())\n"
        "report.record('shuffle', len(sm.algebra.shuffle(*map(sm.algebra.word, ['t a', 'b']))))\n"
        "assert not report.has_roughpy('the comparison with roughpy')\n"
        "report.finish()",
    )
    command = [python_without("roughpy"), "-m", "sigmm_utils.batch", "reproduce", own]

    done = subprocess.run(command, capture_output=True, text=True)

    assert done.returncode == 0, done.stderr
    assert "roughpy is not installed, so own left out the comparison with roughpy" in done.stdout
    numbers = read_numbers(Path("figures/own.json"))
    assert numbers["results"]["shuffle"]["mean"] == 3  # b goes before, between or after
    assert "roughpy" not in numbers["libraries"]
