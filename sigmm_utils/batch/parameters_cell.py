"""A notebook's parameters cell, read without running it.

A name that the cell sets to a constant, as in `horizon = 5 * 60`, is a parameter. A name that it
computes from others, as in `half = horizon / 2`, is derived. papermill sets the parameters only
after the whole cell has run, so whatever is derived must then be computed again.

`papermill.inspect_notebook` reads the cell line by line. It loses a parameter whose line has a
second "=", and joins a magic to the value above it. So Python's own parser reads the cell here.
"""

import ast
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

Parameters = dict[str, Any]


def assignments(source: str) -> Parameters:
    """The parameters that a cell sets, with their values."""
    return dict(filter(None, map(_parameter, _statements(source))))


def derived(source: str) -> dict[str, str]:
    """The other names that a cell sets, each with the code of its value."""
    return {
        name: ast.unparse(getattr(statement, "value", None) or statement)
        for statement in _computations(source)
        for name in sorted(_bound(statement) - assignments(source).keys())
    }


def rederivation(source: str, values: Mapping[str, Any]) -> str:
    """The code that must run once a cell's parameters have these `values`, or an empty text.

    >>> cell = "horizon = 300; seed = 0; half = horizon / 2"
    >>> print(rederivation(cell, {"horizon": 60, "seed": 0}))
    # Derived from the parameters
    half = horizon / 2
    """
    defaults, computations = assignments(source), _computations(source)
    changed = {name for name in defaults if values.get(name, defaults[name]) != defaults[name]}
    read = {name for statement in computations for name in _names(statement, ast.Load)}
    if not read & changed:
        return ""
    mutable = {name for name, default in defaults.items() if isinstance(default, list | dict)}
    for statement in computations:
        if altered := (_bound(statement) & defaults.keys()) | (_mutated(statement) & mutable):
            raise ValueError(
                f"the parameters cell gives {min(altered)} a default and then changes it, so it "
                "cannot follow the values given; move that change to the next cell"
            )
    # papermill writes every sequence as a list.
    tuples = [f"{n} = tuple({n})" for n in sorted(read) if isinstance(values.get(n), tuple)]
    return "\n".join(["# Derived from the parameters", *tuples, *map(ast.unparse, computations)])


@lru_cache(maxsize=16)  # a grid asks for the same cell once a run
def _statements(source: str) -> list[ast.stmt]:
    from IPython.core.inputtransformer2 import TransformerManager

    with suppress(SyntaxError):  # which the run reports
        match statements := ast.parse(TransformerManager().transform_cell(source)).body:
            case [ast.Expr(ast.Call(ast.Attribute(attr="run_cell_magic"), [*_, body]))]:
                return _statements(ast.literal_eval(body))
        return [each for each in statements if not ast.unparse(each).startswith("get_ipython()")]
    return []


def _computations(source: str) -> list[ast.stmt]:
    return [statement for statement in _statements(source) if not _parameter(statement)]


def _parameter(statement: ast.stmt) -> tuple[str, Any] | None:
    match statement:
        case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, value) if value:
            if not any(isinstance(n, ast.Name | ast.Call | ast.Lambda) for n in ast.walk(value)):
                with suppress(Exception):  # such as 1 / 0, which the run reports
                    return name, eval(ast.unparse(value), {})
    return None


def _names(node: ast.AST, use: type) -> set[str]:
    return {n.id for n in ast.walk(node) if isinstance(n, ast.Name) and isinstance(n.ctx, use)}


def _bound(statement: ast.stmt) -> set[str]:
    if isinstance(statement, ast.FunctionDef | ast.ClassDef):
        return {statement.name}
    loops = (node for node in ast.walk(statement) if isinstance(node, ast.comprehension))
    return _names(statement, ast.Store).difference(*(_names(loop, ast.Store) for loop in loops))


def _mutated(statement: ast.stmt) -> set[str]:
    """The names whose objects may change in place, as in `sizes.append(1)` or `sizes[0] = 1`."""
    owners = []
    for node in ast.walk(statement):
        match node:
            case ast.Expr(ast.Call(owner)) | ast.Subscript(owner, _, ast.Store() | ast.Del()):
                owners.append(owner)
    return {name for owner in owners for name in _names(owner, ast.Load)}
