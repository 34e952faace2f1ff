"""The notebooks of the paper's experiments, as a reader would change and run them."""

import re
from pathlib import Path

import nbformat
import pytest

from sigmm_utils.batch.cli import main
from sigmm_utils.batch.notebooks import bundled_notebooks, find_notebook
from sigmm_utils.batch.numbers import read_numbers
from sigmm_utils.signature import whole_path


def test_paper_draws_the_five_figures_and_nothing_else(tmp_path):
    assert main(["reproduce", "--paper", "--quick", "--out", str(tmp_path)]) == 0
    figures = tmp_path / "figures"
    written = {path.relative_to(figures).as_posix() for path in figures.rglob("*.*")}
    assert written == {f"paper/figure_{n}.{kind}" for n in range(1, 6) for kind in ("png", "pdf")}


def test_paper_says_which_notebooks_draw_its_figures(refusal):
    assert "level_selection, poisson and hawkes" in refusal("reproduce", "--paper", "signatures")


def test_a_learner_that_diverges_is_named_and_the_notebook_goes_on(tmp_path):
    given = ["-p", "risk_aversion", "5", "-p", "learning_rate", "50"]
    assert main(["reproduce", "poisson", "--quick", "--out", str(tmp_path), *given]) == 0
    last = nbformat.read(tmp_path / "runs" / "02_poisson.ipynb", as_version=4).cells[-1]
    assert re.search(r"Sig-\w+, \w+, \*\*diverged", last.outputs[-1].data["text/markdown"])
    assert read_numbers(tmp_path / "figures" / "02_poisson.json")["results"]["optimum_value"]


def run_plain_code(name, folder, right="", wrong=""):
    """Run a notebook up to the end of its check, with one piece of its code replaced."""
    cells = nbformat.reads(find_notebook(name).text, as_version=4).cells
    end = next(n for n, cell in enumerate(cells) if cell.source.startswith("### The check")) + 2
    parameters, *code = (cell.source for cell in cells[:end] if cell.cell_type == "code")
    assert right in "\n".join(code)
    namespace = {}
    exec(parameters, namespace)
    namespace["output_dir"] = str(folder)
    exec("\n".join(code).replace(right, wrong), namespace)


@pytest.mark.parametrize(
    ("name", "right", "wrong"),
    [
        ("level_selection", "penalty * len(quotes)", "penalty"),
        ("poisson", "dN - expected_fills", "dN"),  # the quotes run away
        ("poisson", "return g_alg + ", "return 1.2 * g_alg + "),
        ("hawkes", "(1 - fading) / beta", "wait"),
        ("ppo_comparison", "np.minimum(ratio", "np.maximum(ratio"),
    ],
)
def test_a_mistake_in_the_plain_code_stops_the_notebook(tmp_path, name, right, wrong):
    with pytest.raises(AssertionError):
        run_plain_code(name, tmp_path, right, wrong)


@pytest.mark.parametrize("name", ["level_selection", "poisson", "hawkes", "ppo_comparison"])
def test_the_plain_code_runs_without_roughpy_and_says_so(tmp_path, monkeypatch, capsys, name):
    monkeypatch.setattr(whole_path, "HAS_ROUGHPY", False)
    run_plain_code(name, tmp_path)
    assert "leaves out roughpy's part in the plain code" in capsys.readouterr().out


@pytest.mark.parametrize("path", bundled_notebooks(), ids=lambda path: path.stem)
def test_no_link_names_a_heading_that_jupyterlab_spells_otherwise(path):
    """JupyterLab keeps a heading's capitals in its anchor, and a forge lowers them."""
    prose = (cell.source for cell in nbformat.read(path, as_version=4).cells)
    for page, anchor in re.findall(r"\]\(([^):#]+\.md)#([^)]+)\)", "\n".join(prose)):
        headings = re.findall(r"^#+ (.*)", Path(path.parent, page).read_text("utf-8"), re.M)
        assert anchor in (heading.replace(" ", "-") for heading in headings), page
