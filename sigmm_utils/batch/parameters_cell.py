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
    return dict(pair for each in _statements(source) for pair in _parameter(each).items())


def derived(source: str) -> dict[str, str]:
    """The other names that a cell sets, each with the code of its value."""
    code: dict[str, str] = {}
    for each in filter(lambda each: not _parameter(each), _statements(source)):
        names = {each.name} if hasattr(each, "name") else _names(each, ast.Store)
        code |= dict.fromkeys(sorted(names), ast.unparse(getattr(each, "value", None) or each))
    return {name: code[name] for name in code if name not in assignments(source)}


def rederivation(source: str, values: Mapping[str, Any]) -> str:
    """The code that makes a cell follow these `values` of its parameters, or an empty text.

    It is the cell again without the lines that set them, so the outcome is that of editing those.

    >>> print(rederivation("horizon = 300; half = horizon / 2", {"horizon": 60}))
    half = horizon / 2
    """
    rest = [each for each in _statements(source) if _parameter(each).keys().isdisjoint(values)]
    read = {name for each in rest for name in _names(each, ast.Load)}
    if all(values.get(n, usual) == usual for n, usual in assignments(source).items() if n in read):
        return ""
    # papermill writes every sequence as a list.
    tuples = [f"{n} = tuple({n})" for n in sorted(read) if isinstance(values.get(n), tuple)]
    return "\n".join([*tuples, *map(ast.unparse, rest)])


@lru_cache(maxsize=16)  # a grid asks for the same cell once a run
def _statements(source: str) -> list[ast.stmt]:
    from IPython.core.inputtransformer2 import TransformerManager

    with suppress(SyntaxError):  # which the run reports
        match statements := ast.parse(TransformerManager().transform_cell(source)).body:
            case [ast.Expr(ast.Call(ast.Attribute(attr="run_cell_magic"), [*_, body]))]:
                return _statements(ast.literal_eval(body))
        return [each for each in statements if not ast.unparse(each).startswith("get_ipython()")]
    return []


def _parameter(statement: ast.stmt) -> Parameters:
    match statement:
        case ast.Assign([ast.Name(name)], value) | ast.AnnAssign(ast.Name(name), _, value) if value:
            if not any(isinstance(n, ast.Name | ast.Call | ast.Lambda) for n in ast.walk(value)):
                with suppress(Exception):  # such as 1 / 0, which the run reports
                    return {name: eval(ast.unparse(value), {})}
    return {}


def _names(node: ast.AST, use: type) -> set[str]:
    return {n.id for n in ast.walk(node) if isinstance(n, ast.Name) and isinstance(n.ctx, use)}
