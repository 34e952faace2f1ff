"""A notebook's parameters cell, read without running it.

A name that the cell sets to a constant, as in `horizon = 5 * 60`, is a parameter. A name that it
computes from others, as in `half = horizon / 2`, is derived. papermill sets the parameters only
after the whole cell has run, so whatever is derived from one that changed must be computed again.
"""

import ast
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache
from typing import Any

Parameters = dict[str, Any]

DERIVED = "# Derived from the parameters\n"  # how the cell that computes them again begins
# An expression made of these alone reads no name and calls nothing.
_ARITHMETIC = (
    ast.Constant,
    ast.List,
    ast.Tuple,
    ast.Load,
    ast.BinOp,
    ast.operator,
    ast.UnaryOp,
    ast.unaryop,
)


def assignments(source: str) -> Parameters:
    """The parameters that a cell sets, with their values."""
    return dict(filter(None, map(_parameter, _statements(source))))


def derived(source: str) -> dict[str, str]:
    """The other names that a cell sets, each with the code of its value."""
    parameters = assignments(source)
    return {
        name: ast.unparse(getattr(statement, "value", None) or statement)
        for statement in _statements(source)
        for name in sorted(_written(statement) - parameters.keys())
        if not isinstance(statement, ast.Expr)  # a call, such as np.random.seed(0), sets none
    }


def rederivation(source: str, values: Mapping[str, Any]) -> str:
    """The statements of a cell that must run again once its parameters have these `values`.

    The text is empty if there are none.

    >>> cell = "horizon = 300; seed = 0; half = horizon / 2; next_seed = seed + 1"
    >>> print(rederivation(cell, {"horizon": 60, "seed": 0}))
    # Derived from the parameters
    half = horizon / 2
    """
    defaults = assignments(source)
    changed = {name for name in defaults if values.get(name, defaults[name]) != defaults[name]}
    computed = [statement for statement in _statements(source) if not _parameter(statement)]
    stale: set[str] = set()
    while True:
        again = [s for s in computed if _read(s) & (changed | stale) or _written(s) & stale]
        written = {name for statement in again for name in _written(statement)}
        if written <= stale:
            break
        stale |= written
    if overwritten := stale & defaults.keys():
        raise ValueError(
            f"the parameters cell gives {min(overwritten)} a default and then changes it, so it "
            "cannot follow the values given; move that change to a later cell"
        )
    read = sorted({name for statement in again for name in _read(statement)})
    # papermill writes every sequence as a list.
    tuples = [f"{name} = tuple({name})" for name in read if isinstance(values.get(name), tuple)]
    return DERIVED + "\n".join([*tuples, *map(ast.unparse, again)]) if again else ""


@lru_cache(maxsize=16)  # a grid asks for the same cell once a run
def _statements(source: str) -> list[ast.stmt]:
    try:
        return ast.parse(source).body
    except SyntaxError:
        return []


def _parameter(statement: ast.stmt) -> tuple[str, Any] | None:
    match statement:
        case (
            ast.Assign(targets=[ast.Name(id=name)], value=value)
            | ast.AnnAssign(target=ast.Name(id=name), value=ast.expr() as value)
        ):
            with suppress(ArithmeticError, ValueError, TypeError):
                if all(isinstance(node, _ARITHMETIC) for node in ast.walk(value)):
                    return name, eval(compile(ast.Expression(value), "<parameters>", "eval"))
                return name, ast.literal_eval(value)
    return None


def _read(statement: ast.stmt) -> set[str]:
    names = (node for node in ast.walk(statement) if isinstance(node, ast.Name))
    return {name.id for name in names if isinstance(name.ctx, ast.Load)}


def _written(node: ast.AST) -> set[str]:
    """The global names that a statement binds, or whose objects it changes in place."""
    match node:
        case ast.FunctionDef(name=name) | ast.ClassDef(name=name):
            return {name}
        case ast.Name(id=name, ctx=ast.Store()):
            return {name}
        case (
            ast.Subscript(value=owner, ctx=ast.Store())
            | ast.Attribute(value=owner, ctx=ast.Store())
            | ast.Expr(value=ast.Call(func=ast.Attribute(value=owner)))
        ):
            while isinstance(owner, ast.Subscript | ast.Attribute):
                owner = owner.value
            return {owner.id} if isinstance(owner, ast.Name) else set()
        case ast.comprehension():  # its variable is its own
            return set()
    return {name for child in ast.iter_child_nodes(node) for name in _written(child)}
