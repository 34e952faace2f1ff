"""Reading a grid file, which lists the runs of a sweep. All are checked before any starts."""

import glob
import itertools
import math
import re
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from typing import Any

import yaml

from sigmm_utils.batch.inputs import contents_digest, input_files
from sigmm_utils.batch.notebooks import Notebook, find_notebook
from sigmm_utils.batch.parameters import checked, refuse_unknown
from sigmm_utils.batch.parameters_cell import Parameters
from sigmm_utils.batch.provenance import CODE_DIGEST, digest, file_digest
from sigmm_utils.batch.rules import AUTOMATIC, FILES

MAX_RUNS = 10_000
MAX_BYTES = 200_000
MAX_DEPTH = 4  # the file, its parameters, a list to sweep, and a list as one value
KEYS = ("notebook", "quick", "parameters")


@dataclass(frozen=True)
class Point:
    """One run. Its `name` follows from its notebook, parameters, input files and the code."""

    name: str
    parameters: Parameters  # every parameter of the notebook except output_dir


@dataclass(frozen=True)
class Grid:
    notebook: Notebook
    points: list[Point]
    swept: list[str]


def read_grid(path: Path) -> Grid:
    try:
        return _grid(_read_yaml(path), path.parent)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _grid(content: Any, folder: Path) -> Grid:
    if not isinstance(content, dict):
        raise ValueError(f"a grid must be a mapping with the keys {', '.join(KEYS)}")
    refuse_unknown("key", content, KEYS, "a grid")
    name, given = content.get("notebook"), content.get("parameters") or {}
    if not isinstance(name, str):
        raise ValueError(f"notebook must be the name or path of one notebook, got {name!r:.80}")
    if not isinstance(given, dict):
        raise ValueError("parameters must map each name to a value or to a list of values")
    if "output_dir" in given:
        raise ValueError("output_dir is set by --out")
    if "quick" in content:
        if "quick" in given:
            raise ValueError("quick is given twice")
        given["quick"] = content["quick"]
    notebook = find_notebook(_located(name, folder))
    refuse_unknown("parameter", given, notebook.defaults, notebook.name)
    axes = {name: _axis(name, given[name], notebook.defaults[name], folder) for name in given}
    points = _points(notebook, axes)
    swept = [name for name in axes if len({repr(p.parameters[name]) for p in points}) > 1]
    return Grid(notebook, points, swept)


def _located(name: Any, folder: Path) -> Any:
    """A relative path starts from the caller's folder or, failing that, from the grid's."""
    if isinstance(name, list):
        return [_located(item, folder) for item in name]

    def is_in(start: Path) -> bool:
        return any((start / file).exists() for file in [name, *glob.glob(name, root_dir=start)])

    beside = isinstance(name, str) and name and not is_in(Path()) and is_in(folder)
    return str(folder / name) if beside else name


def _axis(name: str, value: Any, default: Any, folder: Path) -> list[Any]:
    if value == []:
        raise ValueError(f"{name} is an empty list, which leaves nothing to run")
    swept = isinstance(value, list)
    half_lives = swept and name == "memory" and AUTOMATIC not in value  # whatever its default
    if swept and (isinstance(default, list | tuple) or half_lives):  # only a list of lists is swept
        swept = any(isinstance(item, list) for item in value)
    values = value if swept else [value]
    return [_located(item, folder) for item in values] if name in FILES else values


def _points(notebook: Notebook, axes: dict[str, list[Any]]) -> list[Point]:
    count = math.prod(map(len, axes.values()))
    if count > MAX_RUNS:
        raise ValueError(f"a grid may have at most {MAX_RUNS:,} runs, got {count:,}")
    usual = checked(notebook.defaults, {})
    contents = cache(file_digest)
    points = {}
    for values in itertools.product(*axes.values()):
        parameters = notebook.checked(dict(zip(axes, values, strict=True)))
        parameters.pop("output_dir", None)
        inputs = input_files(parameters)
        identity = parameters | {name: contents_digest(inputs[name], contents) for name in inputs}
        key = digest([notebook.code, identity, CODE_DIGEST])
        points[key] = Point(f"{_label(identity, usual)}-{key}", parameters)
    return list(points.values())


def _label(parameters: Parameters, defaults: Parameters) -> str:
    """What differs from the defaults, in characters that are safe in any folder's name."""
    changed = [f"{name}={value}" for name, value in parameters.items() if value != defaults[name]]
    return re.sub(r"[^\w.=-]+", "_", "_".join(changed), flags=re.ASCII)[:80] or "defaults"


def _read_yaml(path: Path) -> Any:
    with path.open("rb") as stream:
        text = stream.read(MAX_BYTES + 1)
    if len(text) > MAX_BYTES:
        raise ValueError(f"a grid file may have at most {MAX_BYTES:,} bytes")
    try:
        root = yaml.compose(text, yaml.SafeLoader)
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        raise ValueError(f"line {line} is not valid YAML: {error.problem}") from None
    except (yaml.YAMLError, RecursionError):
        raise ValueError("this is not a YAML file") from None
    return None if root is None else _value(root, depth=0)


def _value(node: yaml.Node, depth: int) -> Any:
    """Scalars are kept as text for each parameter to read, as YAML misreads 1e-2, 010 and no."""
    if isinstance(node, yaml.ScalarNode):
        return None if node.tag.endswith(":null") else node.value
    line = node.start_mark.line + 1
    if depth >= (MAX_DEPTH if isinstance(node, yaml.SequenceNode) else 2):
        raise ValueError(f"line {line} must hold a value or a list of values")
    if isinstance(node, yaml.SequenceNode):
        return [_value(item, max(depth, 2) + 1) for item in node.value]
    mapping = {}
    for key, item in node.value:
        if not isinstance(key, yaml.ScalarNode):
            raise ValueError(f"line {key.start_mark.line + 1} must begin with a name")
        if key.value in mapping:
            raise ValueError(f"{key.value} is given twice")
        mapping[key.value] = _value(item, depth + 1)
    return mapping
