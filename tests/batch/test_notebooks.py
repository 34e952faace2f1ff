"""Every notebook, run in quick mode through papermill."""

import re
from pathlib import Path

import nbformat
import pytest
from papermill import inspect_notebook

from sigmm_utils.batch.cli import main
from sigmm_utils.batch.notebooks import bundled_notebooks, read_notebook
from sigmm_utils.batch.numbers import TRIAL_RUN, read_numbers

PAPER_FIGURES = (
    "level_selection",
    "poisson_flows",
    "poisson_payoff",
    "hawkes_reward",
    "hawkes_spread",
)
each_notebook = pytest.mark.parametrize("path", bundled_notebooks(), ids=lambda path: path.stem)


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    folder = tmp_path_factory.mktemp("some folder")
    given = "-p fill_decay 0.3 -p horizon 20 -p seeds 1 -p batch_size 128"
    assert main(["reproduce", "--quick", "--out", str(folder), *given.split()]) == 0
    return folder


@each_notebook
def test_a_notebook_is_small_and_papermill_sees_its_parameters(path):
    defaults = read_notebook(path).defaults
    assert (defaults["quick"], defaults["output_dir"]) == (False, "")
    assert list(inspect_notebook(str(path))) == list(defaults)
    assert path.stat().st_size < 500_000


@each_notebook
def test_a_notebook_records_its_parameters_and_a_result(out, path):
    numbers = read_numbers(out / "figures" / f"{path.stem}.json")
    assert numbers["parameters"].keys() >= read_notebook(path).defaults.keys() - {"output_dir"}
    assert numbers["parameters"].get("fill_decay", 0.3) == 0.3
    assert next(iter(numbers["results"].values()))["mean"] is not None


@each_notebook
def test_a_trial_run_says_so_first_and_saves_the_budget_that_ran(out, path):
    numbers = read_numbers(out / "figures" / f"{path.stem}.json")
    assert numbers["trial_run"]
    if asked := read_notebook(path).defaults.get("episodes"):
        assert numbers["parameters"]["episodes"] < asked
    cells = nbformat.read(out / "runs" / path.name, as_version=4).cells
    outputs = [str(output) for cell in cells for output in cell.get("outputs", [])]
    assert TRIAL_RUN in outputs[0]
    assert not re.search("PoorPolicyWarning|default budgets", "".join(outputs))


@each_notebook
def test_no_progress_bar_or_widget_is_saved(out, path):
    cells = nbformat.read(out / "runs" / path.name, as_version=4).cells
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    texts = [output.get("text") or output.data.get("text/plain", "") for output in outputs]
    assert not re.search(r"it/s|s/it", "".join(texts))
    assert "vnd.jupyter.widget" not in str(outputs)


def test_the_papers_figures_and_the_ledger_are_written(out):
    twins = [f"{name}_{recipe}" for name in PAPER_FIGURES[1:] for recipe in ("paper", "tuned")]
    for name in (PAPER_FIGURES[0], *twins, "additions"):
        assert (out / "figures" / f"{name}.png").read_bytes().startswith(b"\x89PNG")
        assert (out / "figures" / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    assert "| Poisson: " in (out / "figures" / "claims.md").read_text("utf-8")


def test_paper_says_which_notebooks_draw_its_figures(refusal):
    assert "level_selection, poisson and hawkes" in refusal("reproduce", "--paper", "signatures")


@each_notebook
def test_no_link_names_a_heading_that_jupyterlab_spells_otherwise(path):
    """JupyterLab keeps a heading's capitals in its anchor, and a forge lowers them."""
    prose = (cell.source for cell in nbformat.read(path, as_version=4).cells)
    for page, anchor in re.findall(r"\]\(([^):#]+\.md)#([^)]+)\)", "\n".join(prose)):
        headings = re.findall(r"^#+ (.*)", Path(path.parent, page).read_text("utf-8"), re.M)
        assert anchor in (heading.replace(" ", "-") for heading in headings), page
