"""The notebooks of the paper's experiments, as a reader would change and run them."""

import re
from pathlib import Path

import nbformat
import pytest

from sigmm_utils.batch.cli import main
from sigmm_utils.batch.notebooks import bundled_notebooks
from sigmm_utils.batch.numbers import read_numbers


def test_paper_draws_the_five_figures_and_nothing_else(tmp_path):
    assert main(["reproduce", "--paper", "--quick", "--out", str(tmp_path)]) == 0
    figures = tmp_path / "figures"
    written = {path.relative_to(figures).as_posix() for path in figures.rglob("*.*")}
    kinds = ("png", "pdf", "csv")
    assert written == {f"paper/figure_{n}.{kind}" for n in range(1, 6) for kind in kinds}


def test_paper_says_which_notebooks_draw_its_figures(refusal):
    assert "level_selection, poisson and hawkes" in refusal("reproduce", "--paper", "signatures")


def test_a_learner_that_diverges_is_named_and_the_notebook_goes_on(tmp_path):
    given = ["-p", "risk_aversion", "5", "-p", "learning_rate", "50"]
    assert main(["reproduce", "poisson", "--quick", "--out", str(tmp_path), *given]) == 0
    last = nbformat.read(tmp_path / "runs" / "02_poisson.ipynb", as_version=4).cells[-1]
    assert re.search(r"Sig-\w+, \w+ recipe: \*\*diverged", last.outputs[-1].data["text/markdown"])
    assert read_numbers(tmp_path / "figures" / "02_poisson.json")["results"]["optimum_value"]


@pytest.mark.parametrize("path", bundled_notebooks(), ids=lambda path: path.stem)
def test_no_link_names_a_heading_that_jupyterlab_spells_otherwise(path):
    """JupyterLab keeps a heading's capitals in its anchor, and a forge lowers them."""
    prose = (cell.source for cell in nbformat.read(path, as_version=4).cells)
    for page, anchor in re.findall(r"\]\(([^):#]+\.md)#([^)]+)\)", "\n".join(prose)):
        headings = re.findall(r"^#+ (.*)", Path(path.parent, page).read_text("utf-8"), re.M)
        assert anchor in (heading.replace(" ", "-") for heading in headings), page
