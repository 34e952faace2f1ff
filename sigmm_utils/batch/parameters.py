"""A notebook's parameters: read from its cell, and checked by name before anything runs."""

import ast
import difflib
import json
import os
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from sigmm_utils._support import checks
from sigmm_utils.batch.rules import FILES, OPTIONAL, RULES, check_together

Parameters = dict[str, Any]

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
    check_together(values)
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
        return value if name not in RULES or value == default else RULES[name](name, value)
    value = _parsed(value)
    if value is None and (default is None or name in OPTIONAL):
        return None
    if isinstance(default, list | tuple):
        value = type(default)(value if isinstance(value, list | tuple) else [value])
    check = RULES.get(name)
    return _like(default, name, value) if check is None else check(name, value)


def _parsed(value: Any) -> Any:
    """Text from a command line or from YAML, which takes 1e-2 for text, as the value it spells."""
    if isinstance(value, list | tuple):
        return type(value)(_parsed(item) for item in value)
    if not isinstance(value, str):
        return value
    text = value.strip()
    if text.startswith("{"):
        with suppress(ValueError):
            return json.loads(text)
        return text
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
