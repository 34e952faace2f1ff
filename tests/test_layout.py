"""The order of the package's folders, and the wing for recorded ticks."""

import ast
import graphlib
import json
import re
import subprocess
import sys
from pathlib import Path
from pkgutil import resolve_name

ROOT = Path(__file__).parents[1]
PACKAGE = ROOT / "sigmm_utils"
ORDER = [
    *("_support", "market", "signature", "policy", "simulation", "optimum", "learning"),
    *("theory", "studies", "plots", "environment", "batch", "ticks"),
]
# Within the wing. Whatever is not named here comes first: the tape, and the reading of files.
WING = ["fit", "policy", "replay", "learn", "study", "plots", "commands"]


def imports(tree):
    """Every import of the package's own code as a dotted path, wherever the statement stands."""
    for node in ast.walk(tree):
        if isinstance(node, ast.ImportFrom):
            assert not node.level, "imports are absolute"
            paths = [f"{node.module}.{alias.name}" for alias in node.names]
        else:
            paths = [alias.name for alias in node.names] if isinstance(node, ast.Import) else []
        yield from (path.split(".")[1:] for path in paths if path.startswith("sigmm_utils"))


def rank(path):
    part, inner = [*path, ""][:2]
    return ORDER.index(part), WING.index(inner) if part == "ticks" and inner in WING else -1


def test_a_folder_imports_only_from_those_before_it():
    upward = set()
    for file in set(PACKAGE.rglob("*.py")) - {PACKAGE / "__init__.py"}:
        own = file.relative_to(PACKAGE).with_suffix("").parts
        for path in imports(ast.parse(file.read_text("utf-8"))):
            if rank(path) > rank(own) and own != ("ticks", "__init__"):
                upward.add(("/".join(own), "/".join(path[:2])))
    assert not upward


def test_no_files_form_a_ring():
    """A package's `__init__.py` counts as a file, wherever a name is imported through it."""
    files = {
        tuple(
            part for part in file.relative_to(PACKAGE).with_suffix("").parts if part != "__init__"
        ): file
        for file in PACKAGE.rglob("*.py")
    }
    graph = {}
    for own, file in files.items():
        paths = map(tuple, imports(ast.parse(file.read_text("utf-8"))))
        graph[own] = {path if path in files else path[:-1] for path in paths} - {own}
    assert ("policy", "quoter") in graph["policy", "base"]
    graphlib.TopologicalSorter(graph).prepare()  # which raises an error that names a ring


def test_what_is_named_by_its_path_is_there():
    texts = "".join(file.read_text("utf-8") for file in PACKAGE.rglob("*.py"))
    paths = re.findall(r'"(sigmm_utils[\w.]+:\w+)"', texts)
    assert "sigmm_utils.plots.quotes:training" in paths
    assert all(callable(resolve_name(path)) for path in paths)


def test_the_papers_notebooks_and_their_command_load_nothing_of_the_wing():
    cells = [
        "".join(cell["source"])
        for notebook in ROOT.glob("notebooks/0[0-5]*.ipynb")
        for cell in json.loads(notebook.read_text("utf-8"))["cells"]
        if cell["cell_type"] == "code"
    ]
    nodes = (node for cell in cells for node in ast.walk(ast.parse(cell)))
    lines = {ast.unparse(node) for node in nodes if isinstance(node, ast.Import | ast.ImportFrom)}
    assert "import sigmm_utils as sm" in lines
    program = [
        *sorted(line for line in lines if "sigmm_utils" in line),
        "import sys, sigmm_utils.batch.cli",
        "sigmm_utils.batch.cli._parser().parse_args(['reproduce', 'poisson'])",
        "print([name for name in sys.modules if name.startswith('sigmm_utils.ticks')])",
    ]
    command = [sys.executable, "-c", "\n".join(program)]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.stdout.strip() == "[]", done.stderr
