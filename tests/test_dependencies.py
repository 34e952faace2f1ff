"""What pyproject.toml declares, against what the code imports."""

import ast
import json
import re
import subprocess
import sys
import tomllib
from importlib import metadata
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]
# Only these files of the package may need an extra.
EXTRA_OF = {"cluster.py": "dask", "environment.py": "gym"}


def requirements(*extras):
    optional = (line for extra in extras for line in PROJECT["optional-dependencies"][extra])
    parsed = map(Requirement, [*PROJECT["dependencies"], *optional])
    return {canonicalize_name(each.name): each for each in parsed}


def imported(path):
    sources = [path.read_text("utf-8")]
    if path.suffix == ".ipynb":
        cells = json.loads(sources[0])["cells"]
        sources = ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]
    for node in (node for source in sources for node in ast.walk(ast.parse(source))):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


def test_every_import_is_declared():
    needs = {
        **{path: [] for path in ROOT.glob("notebooks/*.ipynb")},
        **{path: [EXTRA_OF.get(path.name)] for path in ROOT.glob("sigmm_utils/**/*.py")},
        **dict.fromkeys(ROOT.glob("tests/**/*.py"), PROJECT["optional-dependencies"]),
    }
    providers = metadata.packages_distributions()
    ours = {"sigmm_utils", "benchmarks", "tests", *sys.stdlib_module_names}
    undeclared = []
    for path, extras in needs.items():
        declared = requirements(*filter(None, extras))
        for module in set(imported(path)) - ours:
            if declared.keys().isdisjoint(map(canonicalize_name, providers.get(module, [module]))):
                undeclared.append(f"{path.relative_to(ROOT)} imports {module}")
    assert undeclared == []


def test_filelock_is_past_its_advisories():
    vulnerable = ["3.13", "3.20.0", "3.20.2", "4.2.0", "4.2.12"]
    assert list(requirements()["filelock"].specifier.filter(vulnerable)) == []


@pytest.mark.parametrize(
    ("python", "system", "machine", "has_wheel"),
    [
        ("3.11", "linux", "x86_64", True),
        ("3.14", "darwin", "arm64", True),
        ("3.12", "win32", "AMD64", True),
        ("3.15", "linux", "x86_64", False),
        ("3.12", "linux", "aarch64", False),
        ("3.12", "darwin", "x86_64", False),
        ("3.12", "win32", "ARM64", False),
    ],
)
def test_roughpy_is_required_wherever_it_has_a_wheel(python, system, machine, has_wheel):
    there = {"python_version": python, "sys_platform": system, "platform_machine": machine}
    marker = requirements()["roughpy"].marker
    assert (marker is None or marker.evaluate(there)) == has_wheel


def test_the_documented_way_past_the_marker_installs_all_but_roughpy():
    """No marker can tell Alpine or free-threaded Python from a system that has roughpy's wheel."""
    page = (ROOT / "docs" / "install.md").read_text("utf-8")
    chooser = re.search(r"^pip check \| (.*) \| xargs pip install$", page, re.MULTILINE)[1]
    names = list(requirements())
    missing = "".join(f"sigmm 0.1.0 requires {name}, which is not installed.\n" for name in names)
    chosen = subprocess.check_output(chooser, shell=True, input=missing, text=True)
    assert chosen.split() == [name for name in names if name != "roughpy"]
