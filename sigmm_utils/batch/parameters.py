"""A notebook's parameters: read from its cell, and checked by name before anything runs."""

import ast
import dataclasses
import difflib
import os
from collections.abc import Callable, Collection, Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from sigmm_utils import checks
from sigmm_utils.evaluation import MAX_EPISODES
from sigmm_utils.learning.training import MAX_BATCH_SIZE, MAX_ITERATIONS, METHODS
from sigmm_utils.market import Bachelier, Hawkes, HiddenTrend, Market, Poisson
from sigmm_utils.policy.base import check_requote_interval
from sigmm_utils.signature.features import Features

Parameters = dict[str, Any]
Check = Callable[[str, Any], Any]

FILES = ("trades", "quotes")  # parameters that name an input file
_WORDS = {"true": True, "yes": True, "false": False, "no": False, "none": None, "null": None}


def assignments(source: str) -> Parameters:
    """The plain values that a cell assigns, found without running it."""
    try:
        statements = ast.parse(source).body
    except SyntaxError:
        return {}
    found = {}
    for statement in statements:
        match statement:
            case (
                ast.Assign(targets=[ast.Name(id=name)], value=value)
                | ast.AnnAssign(target=ast.Name(id=name), value=ast.expr() as value)
            ):
                try:
                    found[name] = ast.literal_eval(value)
                except (ValueError, TypeError):
                    continue
    return found


def refuse_unknown(kind: str, names: Iterable[Any], known: Collection[str], owner: str) -> None:
    for name in names:
        if name not in known:
            close = difflib.get_close_matches(str(name), known, n=1)
            hint = f'did you mean "{close[0]}"?' if close else f"choose from {', '.join(known)}"
            raise ValueError(f'unknown {kind} "{name}" for {owner}; {hint}')


def checked(defaults: Mapping[str, Any], given: Mapping[str, Any]) -> Parameters:
    """Every parameter of a notebook, with the `given` values in place of its `defaults`."""
    values = {name: _clean(name, given.get(name, usual), usual) for name, usual in defaults.items()}
    _check_together(values)
    return values


def input_files(values: Parameters) -> dict[str, Path]:
    """The files that the parameters name, which must exist."""
    files = {name: Path(values[name]).expanduser() for name in FILES if values.get(name)}
    for name, path in files.items():
        if not path.is_file():
            raise ValueError(f"{name} must be a file, and there is none at {path}")
    return files


def _clean(name: str, value: Any, default: Any) -> Any:
    if isinstance(default, str) or name in FILES:
        if value is None and not default:
            return default
        if not isinstance(value, str | os.PathLike):
            raise ValueError(f"{name} must be text, got {value!r:.80}")
        value = os.fspath(value)
        return value if name not in _CHECKS or value == default else _CHECKS[name](name, value)
    value = _parsed(value)
    if value is None and (default is None or name in _OPTIONAL):
        return None
    if isinstance(default, list | tuple):
        value = type(default)(value if isinstance(value, list | tuple) else [value])
    check = _CHECKS.get(name)
    return _like(default, name, value) if check is None else check(name, value)


def _parsed(value: Any) -> Any:
    """Text from a command line or from YAML, which takes 1e-2 for text, as the value it spells."""
    if isinstance(value, list | tuple):
        return type(value)(_parsed(item) for item in value)
    if not isinstance(value, str):
        return value
    text = value.strip()
    if "," in text or text[:1] + text[-1:] in ("[]", "()"):
        return [_parsed(item) for item in text.strip("[]()").split(",") if item.strip()]
    for number in (int, float):
        try:
            return number(text)
        except ValueError:
            continue
    return _WORDS.get(text.lower(), text)


def _like(default: Any, name: str, value: Any) -> Any:
    """For a name that the library does not know, ask only for the kind of its default."""
    if isinstance(default, bool):
        return checks.flag(name, value)
    if isinstance(default, int | float):
        number = checks.finite(name, value)
        return int(value) if isinstance(default, int) and number.is_integer() else number
    if isinstance(default, list | tuple) and default:
        return type(default)(_like(default[0], name, item) for item in value)
    return value


def _field_of(model: Any, name: str, value: Any) -> Any:
    return getattr(model(**{name: value}), name)


def _fields(model: Any) -> list[str]:
    return [field.name for field in dataclasses.fields(model) if field.name not in _PARTS]


def _check_together(values: Parameters) -> None:
    """Values that pass alone can still make a market, or features, past the limits."""

    def build(model: Any, **parts: Any) -> Any:
        own = {name: values[name] for name in _fields(model) if values.get(name) is not None}
        return model(**own, **parts)

    market = build(Market, flow=build(Hawkes if "baseline" in values else Poisson))
    check_requote_interval(values.get("requote_interval"), market.horizon)
    build(Features)


_PARTS = ("flow", "price", "fill_law")
_OPTIONAL = ("tick", "requote_interval", "iterations", "batch_size")
_CHECKS: dict[str, Check] = {
    **{
        name: partial(_field_of, model)
        for model in (HiddenTrend, Bachelier, Hawkes, Poisson, Market, Features)
        for name in _fields(model)
    },
    "seed": lambda _, value: checks.seed(value),
    "episodes": partial(checks.whole, lowest=1, highest=MAX_EPISODES),
    "method": partial(checks.one_of, allowed=METHODS),
    "iterations": partial(checks.whole, lowest=1, highest=MAX_ITERATIONS),
    "batch_size": partial(checks.whole, lowest=8, highest=MAX_BATCH_SIZE),
    "learning_rate": checks.positive,
    "requote_interval": checks.positive,
}
