"""The manual against the code."""

import re
from pathlib import Path

import pytest

from sigmm_utils.batch.numbers import read_numbers
from sigmm_utils.studies.settings import TITLES

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "sigmm_utils"
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(page):
    return page.read_text(encoding="utf-8")


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:|#)([^)#]+)", text(page))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_the_readme_links_to_every_page():
    """The site finds a new page by itself, but a reader on a forge has only the README."""
    pages = [page.relative_to(ROOT).as_posix() for page in PAGES[1:]]
    assert [page for page in pages if f"]({page}" not in text(ROOT / "README.md")] == []


@pytest.mark.parametrize("learner", TITLES)
def test_the_readmes_intervals_meet_those_of_the_notebooks_numbers(learner):
    """The digits would differ once `make figures` has run on another processor."""
    rows = re.findall(r"\[([\d.]+), ([\d.]+)\] \| [\d.]+ \[([\d.]+), ([\d.]+)\]", text(PAGES[0]))
    ends = list(map(float, rows[list(TITLES).index(learner)]))
    for notebook, (low, high) in ("02_poisson", ends[:2]), ("03_hawkes", ends[2:]):
        results = read_numbers(ROOT / f"figures/{notebook}.json")["results"]
        mean, stderr, _ = results[f"{learner}_reward"].values()
        per_point = results["optimum_value"]["mean"] / 100
        assert low * per_point - 3 * stderr < mean < high * per_point + 3 * stderr


def test_the_map_names_what_is_there():
    page = text(ROOT / "docs/paper-map.md")
    files, cells = re.findall(r"`(\S+\.py)`", page), re.findall(r'(\d\d), "([^"]+)"', page)
    assert min(len(files), len(cells)) > 10
    assert [file for file in files if not (PACKAGE / file).exists()] == []
    for number, heading in cells:
        (notebook,) = ROOT.glob(f"notebooks/{number}_*.ipynb")
        assert f"## {heading}" in text(notebook), heading
