"""Turning the values that a user gives into a notebook's parameters, before anything runs.

The command line and a grid file both give text. The parameter's default decides what that text
means, so 0700 is the number 700 for `seed`, and stays "0700" for `symbol`.
"""

import ast
import difflib
import json
import os
import re
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from typing import Any

from sigmm_utils._support import checks
from sigmm_utils.batch.inputs import FILES
from sigmm_utils.batch.parameters_cell import Parameters
from sigmm_utils.batch.rules import AUTOMATIC, OPTIONAL, RULES, check_together

_WORDS = {"true": True, "yes": True, "false": False, "no": False, "none": None, "null": None}
_LIKE_A_CODE = re.compile(r"0\d+|yes|no", re.IGNORECASE)  # such as the tickers 0700 and NO


def refuse_unknown(kind: str, names: Iterable[Any], known: Collection[str], owner: str) -> None:
    """Raise a ValueError for the first name that is not `known`, and suggest the nearest."""
    for name in names:
        if name not in known:
            close = difflib.get_close_matches(str(name), known, n=1)
            choices = f"choose from {', '.join(known)}" if known else "it has none"
            hint = f'did you mean "{close[0]}"?' if close else choices
            raise ValueError(f'unknown {kind} "{name}" for {owner}; {hint}')


def checked(defaults: Mapping[str, Any], given: Mapping[str, Any]) -> Parameters:
    """Every parameter of a notebook, with the `given` values in place of its `defaults`.

    >>> checked({"seed": 0, "symbols": ["IBM"]}, {"seed": "0700", "symbols": "NO,1e5,0700"})
    {'seed': 700, 'symbols': ['NO', '1e5', '0700']}
    """
    values = {name: _clean(name, given.get(name, usual), usual) for name, usual in defaults.items()}
    check_together(values)
    return values


def _clean(name: str, value: Any, default: Any) -> Any:
    if name in FILES:
        if value is None:
            return default if not default else _text(name, value)
        several = isinstance(value, list | tuple) or isinstance(default, list | tuple)
        return [_text(name, item) for item in _items(value)] if several else _text(name, value)
    if isinstance(default, str) and value in (default, default or None):
        return default
    if _has_decimal_comma(value, default):
        raise ValueError(
            f"{name} is usually one number, got {value:.80}; write a decimal point, "
            f"or [{value:.80}] for a list"
        )
    if name in OPTIONAL and _parsed(value) is None:
        return None
    if name not in RULES:
        return _like(default, name, value)
    value = _parsed(value)  # the library knows this name, and its own check decides
    if value is None and default is None:
        return None
    if isinstance(default, list | tuple) and value != AUTOMATIC:
        value = type(default)(value if isinstance(value, list | tuple) else [value])
    return RULES[name](name, value)


def _has_decimal_comma(value: Any, default: Any) -> bool:
    pattern = r"[^[(]*,.*" if type(default) in (int, float) else r"[-+]?(0|[1-9]\d*),\d+(e\S+)?"
    is_one = default is None or type(default) in (int, float)
    return is_one and isinstance(value, str) and bool(re.fullmatch(pattern, value.strip(), re.I))


def _like(default: Any, name: str, value: Any) -> Any:
    """A value of the same kind as `default`, for a name that the library does not know."""
    if isinstance(default, str):
        return _text(name, value)
    if isinstance(default, bool):
        return checks.flag(name, _parsed(value))
    if isinstance(default, int | float):
        value = _parsed(value)
        number = checks.finite(name, value)
        return int(value) if isinstance(default, int) and number.is_integer() else number
    if not isinstance(default, list | tuple):
        return _guessed(value)
    items = _items(value)
    if not default:
        return type(default)(_guessed(items))
    # A list such as ("IBM", 100) has a kind for each place. In any other, the first item decides.
    kinds = default if len(default) == len(items) else [default[0]] * len(items)
    return type(default)(_like(kind, name, item) for kind, item in zip(kinds, items, strict=True))


def _text(name: str, value: Any) -> str:
    """papermill's -p makes a number of any text that spells one. A float may have lost digits."""
    if not isinstance(value, str | os.PathLike | int):
        hint = "; give it to papermill with -r, and not -p" * isinstance(value, float)
        raise ValueError(f"{name} must be text, got {value!r:.80}{hint}")
    return str(value)


def _is_list(value: Any) -> bool:
    if not isinstance(value, str):
        return isinstance(value, list | tuple)
    text = value.strip()
    return not text.startswith("{") and ("," in text or text[:1] + text[-1:] in ("[]", "()"))


def _items(value: Any) -> list[Any]:
    """The items of a list, which may be spelt a,b or [a, b] or, to keep a comma, ["a,b"]."""
    if not isinstance(value, str):
        return list(value) if isinstance(value, list | tuple) else [value]
    text = value.strip()
    if text[:1] + text[-1:] in ("[]", "()"):
        text = text[1:-1].strip()
        if text.startswith(("'", '"', "[", "(")):
            try:
                return ast.literal_eval(f"[{text}]")
            except (ValueError, SyntaxError, TypeError):
                raise ValueError(f"cannot read the list {value:.80}; quote every text") from None
    return [item.strip() for item in text.split(",") if item.strip()]


def _guessed(value: Any) -> Any:
    """With no default to go by, a list stays text if any item does, or looks like a code."""
    if not _is_list(value):
        return _parsed(value)
    items = _items(value)
    texts = [item for item in items if isinstance(item, str)]
    if any(isinstance(_parsed(text), str) or _LIKE_A_CODE.fullmatch(text) for text in texts):
        return value if isinstance(value, tuple) else items
    return (tuple if isinstance(value, tuple) else list)(map(_guessed, items))


def _parsed(value: Any) -> Any:
    """The number, flag, list or mapping that a text spells. Any other value is left as it is."""
    if _is_list(value):
        return (tuple if isinstance(value, tuple) else list)(map(_parsed, _items(value)))
    if not isinstance(value, str):
        return value
    text = value.strip()
    for reader in (json.loads,) if text.startswith("{") else (int, float):
        with suppress(ValueError):
            return reader(text)
    return _WORDS.get(text.lower(), text)
