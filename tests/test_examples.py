"""Every example in the manual and in the docstrings, run in an empty folder.

The blocks of a page share one namespace. A block is skipped only if the line above it reads
`<!-- not run: the reason -->`. A docstring's example may use `sm` and `np` without importing them.
"""

import doctest
import re
import shlex
from importlib import import_module
from pathlib import Path

import numpy as np
import pytest

import sigmm_utils as sm
from sigmm_utils.batch.cli import _parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
SOURCES = sorted((ROOT / "sigmm_utils").rglob("*.py"))
EXTRAS = ("gymnasium", "distributed", "roughpy")  # without these, examples are skipped
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE
FENCE = re.compile(
    r"^(?P<excuse> *<!-- not run: .+ -->\n+)?(?P<indent> *)```(?P<language>\w*)\n"
    r"(?P<code>[\s\S]*?)^ *```$",
    re.MULTILINE,
)

# What a page says of its example's result.
PROMISES = {
    "README.md": lambda got: 0.98 < got["score"].mean / sm.solve(got["market"]).value < 0.99,
    "extending.md": lambda got: (
        got["share"] == pytest.approx(1, abs=0.005)
        and got["gain"].mean > 5 * got["gain"].stderr
        and got["score"].mean > sm.solve(sm.Market(horizon=60)).value  # the best blind maker's
    ),
}


def blocks(page, *languages):
    """Each block's code, after as many empty lines as make a traceback name the page's line."""
    text = page.read_text("utf-8")
    return [
        "\n" * text.count("\n", 0, block.start("code"))
        + re.sub(f"(?m)^{block['indent']}", "", block["code"])
        for block in FENCE.finditer(text)
        if block["language"] in languages and not block["excuse"]
    ]


def pages_with(*languages):
    pages = [page for page in PAGES if blocks(page, *languages)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


def module_name(source):
    return ".".join(source.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")


def run_doctests(tests):
    runner, complaints = doctest.DocTestRunner(verbose=False, optionflags=FLAGS), []
    for test in tests:
        runner.run(test, out=complaints.append, clear_globs=False)
    assert not complaints, "".join(complaints)
    return runner.tries


@pytest.fixture(autouse=True)
def elsewhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("MPLBACKEND", "agg")


@pages_with("python", "py", "pycon")
def test_the_python_of_a_page(page):
    namespace = {"__name__": "__main__"}
    try:
        for code in blocks(page, "python", "py", "pycon"):
            if code.lstrip().startswith(">>>"):
                session = doctest.DocTestParser().get_doctest(code, {}, page.name, str(page), 0)
                session.globs = namespace
                run_doctests([session])
            else:
                exec(compile(code, str(page), "exec"), namespace)
    except ModuleNotFoundError as error:
        if error.name not in EXTRAS:
            raise
        pytest.skip(f"{error.name} is not installed")
    assert PROMISES.get(page.name, lambda _: True)(namespace)


@pages_with("sh")
def test_the_commands_of_a_page_are_understood(page):
    """They name files of the reader's, so they are parsed and not run."""
    targets = re.findall(r"(?m)^(\w+):", (ROOT / "Makefile").read_text("utf-8"))
    for line in "".join(blocks(page, "sh")).replace("\\\n", " ").splitlines():
        match shlex.split(line, comments=True):
            case ["sigmm" | ".venv/bin/sigmm", *arguments]:
                assert _parser().parse_args(arguments).command
            case ["make", target, *_]:
                assert target in targets


@pytest.mark.parametrize(
    "name", [module_name(source) for source in SOURCES if ">>> " in source.read_text("utf-8")]
)
def test_the_docstrings_of_a_module(name):
    if name == "sigmm_utils.environment":
        pytest.importorskip("gymnasium")
    module = import_module(name)
    tests = doctest.DocTestFinder().find(module, extraglobs={"sm": sm, "np": np})
    prompts = re.findall(r"(?m)^\s*>>> ", Path(module.__file__).read_text("utf-8"))
    assert run_doctests(tests) >= len(prompts), "an example is skipped, or doctest cannot find it"
