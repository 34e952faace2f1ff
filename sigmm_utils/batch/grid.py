"""Reading a grid file, which lists the runs of a sweep. All are checked before any starts."""

import itertools
import math
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from sigmm_utils._support.files import matching_files
from sigmm_utils.batch.inputs import FILES, absolute, input_files
from sigmm_utils.batch.notebooks import Notebook, find_notebook
from sigmm_utils.batch.parameters import checked, refuse_unknown
from sigmm_utils.batch.parameters_cell import Parameters
from sigmm_utils.batch.provenance import CODE_DIGEST, digest, fingerprint
from sigmm_utils.batch.results import label
from sigmm_utils.batch.rules import AUTOMATIC

MAX_RUNS = 10_000
MAX_GRID_BYTES = 200_000
GRID_KEYS = ("notebook", "quick", "parameters")


@dataclass(frozen=True)
class Grid:
    """A run's name follows from its notebook, its parameters, their files and sigmm's code."""

    notebook: Notebook
    points: dict[str, Parameters]  # by the run's name
    swept: list[str]

    def task(self, name: str) -> dict[str, Any]:
        """A run, in built-in types alone."""
        task = self.notebook.task(given := self.points[name], Path())
        task["placed"] |= {each: absolute(given[each]) for each in FILES if given.get(each)}
        return task | {"file_name": self.notebook.path.name}


def read_grid(path: Path) -> Grid:
    try:
        return _grid(_read_yaml(path), path.parent)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _grid(content: Any, folder: Path) -> Grid:
    if not isinstance(content, dict):
        raise ValueError(f"a grid must be a mapping with the keys {', '.join(GRID_KEYS)}")
    refuse_unknown("key", content, GRID_KEYS, "a grid")
    name, given = content.get("notebook"), content.get("parameters") or {}
    if not isinstance(name, str):
        raise ValueError(f"notebook must be the name or path of one notebook, got {name!r:.80}")
    if not isinstance(given, dict):
        raise ValueError("parameters must map each name to a value or to a list of values")
    if "quick" in content:
        if "quick" in given:
            raise ValueError("quick is given twice")
        given["quick"] = content["quick"]
    notebook = find_notebook(_located(name, folder))
    refuse_unknown("parameter", given, notebook.defaults, notebook.name)
    axes = {name: _axis(name, given[name], notebook.defaults[name], folder) for name in given}
    points = _points(notebook, axes)
    swept = [name for name in axes if len({repr(point[name]) for point in points.values()}) > 1]
    return Grid(notebook, points, swept)


def _located(name: Any, folder: Path) -> Any:
    """A relative path starts from the caller's folder or, failing that, from the grid's."""
    if isinstance(name, list):
        return [_located(item, folder) for item in name]
    if not isinstance(name, str) or not name or matching_files(name):
        return name
    return str(folder / name) if matching_files(folder / name) else name


def _axis(name: str, value: Any, default: Any, folder: Path) -> list[Any]:
    if value == []:
        raise ValueError(f"{name} is an empty list, which leaves nothing to run")
    swept = isinstance(value, list)
    half_lives = swept and name == "memory" and AUTOMATIC not in value  # whatever its default
    if swept and (isinstance(default, list | tuple) or half_lives):  # only a list of lists is swept
        swept = any(isinstance(item, list) for item in value)
    values = value if swept else [value]
    if any(isinstance(item, dict) for item in values):  # its numbers would stay text
        raise ValueError(f"{name} must be a value or a list; write a mapping as JSON in quotes")
    return [_located(item, folder) for item in values] if name in FILES else values


def _points(notebook: Notebook, axes: dict[str, list[Any]]) -> dict[str, Parameters]:
    count = math.prod(map(len, axes.values()))
    if count > MAX_RUNS:
        raise ValueError(f"a grid may have at most {MAX_RUNS:,} runs, got {count:,}")
    usual = checked(notebook.defaults, {})
    contents = cache(fingerprint)
    points = {}
    for values in itertools.product(*axes.values()):
        parameters = notebook.checked(dict(zip(axes, values, strict=True)))
        inputs = input_files(parameters).items()  # a file's name may hold its date
        files = {name: [(file.name, contents(file)) for file in found] for name, found in inputs}
        key = digest([notebook.code, parameters | files, CODE_DIGEST])
        changed = {name: value for name, value in parameters.items() if value != usual[name]}
        points[f"{label(changed) if changed else 'defaults'}-{key}"] = parameters
    return points


class _TextLoader(yaml.BaseLoader):
    """Keeps each value as text for its parameter to read, as YAML misreads 1e-2, 010 and no."""

    def construct_scalar(self, node: Any) -> Any:
        is_null = node.style is None and node.value.lower() in ("", "~", "null")
        return None if is_null else node.value

    def construct_mapping(self, node: Any, deep: bool = False) -> Any:
        mapping, names = super().construct_mapping(node, deep), [key.value for key, _ in node.value]
        if len(mapping) < len(names):
            raise ValueError(f"{max(names, key=names.count)} is given twice")
        return mapping


def _read_yaml(path: Path) -> Any:
    with path.open("rb") as stream:
        text = stream.read(MAX_GRID_BYTES + 1)
    if len(text) > MAX_GRID_BYTES:
        raise ValueError(f"a grid file may have at most {MAX_GRID_BYTES:,} bytes")
    try:
        return yaml.load(text, _TextLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise ValueError(f"line {line} is not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, RecursionError):
        raise ValueError("this is not a YAML file") from None
