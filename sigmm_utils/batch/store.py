"""Trained policies, kept between runs and reused only if all that made them is the same."""

import ast
import json
import warnings
from collections.abc import Callable
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils._support.files import write_atomically
from sigmm_utils.batch.provenance import (
    CODE_DIGEST,
    code_was_edited,
    digest,
    file_digest,
    library_versions,
)
from sigmm_utils.learning import METHODS, PoorPolicyWarning, Run
from sigmm_utils.market import Market
from sigmm_utils.policy import SignaturePolicy, load_policy
from sigmm_utils.signature.letters import LETTERS

Trained = tuple[Run, list[Warning]]  # a run, and the warnings of its training

_WARNINGS = {kind.__name__: kind for kind in (PoorPolicyWarning, RuntimeWarning, UserWarning)}


def stored_or_trained(
    folder: Path, market: Market, method: Any, options: dict[str, Any], train: Callable[[], Run]
) -> Trained:
    """The run that `folder` holds for these settings, or else the one that `train` now makes.

    Its warnings come back with it either way, and are not shown. A file's name depends on sigmm's
    source, so no other version of sigmm will ever read it.
    """
    key = _key(market, method, options)
    policy, record = (folder / f"{method}-{key}{kind}.json" for kind in ("", ".training"))
    try:
        if key is not None:
            return _read(policy, record)
    except (OSError, ValueError, KeyError, TypeError):
        pass  # absent or damaged
    with warnings.catch_warnings(record=True) as caught:
        # The caller's filters apply when it shows them, and must not decide what is stored.
        for kind in _WARNINGS.values():
            warnings.simplefilter("always", kind)
        run = train()
    given: dict[str, Any] = {str(each.message): each.message for each in caught}
    if key is not None:
        _write(run, list(given.values()), policy, record)
    return run, list(given.values())


def _key(market: Market, method: str, options: dict[str, Any]) -> str | None:
    """A digest of all that makes a run, or None if part of it is the user's own code or data."""
    asked = repr(options.get("letters"))
    letters = (letter.increment for name, letter in LETTERS.items() if name in asked)
    if type(market) is not Market or not all(map(_is_ours, (*letters, METHODS.get(method)))):
        return None
    try:
        settings = _described([market, method, options])
    except TypeError:
        return None
    return None if code_was_edited() else digest([settings, CODE_DIGEST, library_versions()])


def _described(value: Any) -> Any:
    """All of `value` as JSON. Anything but plain data and our own records raises a TypeError.

    A function, such as a utility, or an object of the user's class, such as a scenario, can change
    while its name and its printed form stay the same.
    """
    if isinstance(value, np.ndarray | np.generic):
        return _described(value.tolist())
    if _is_ours(type(value)):
        if value is None or isinstance(value, str | int | float):
            return value
        if isinstance(value, list | tuple):
            return [_described(item) for item in value]
        if isinstance(value, dict):
            return {repr(name): _described(item) for name, item in value.items()}
        if is_dataclass(value) and not isinstance(value, type):
            parts = {field.name: getattr(value, field.name) for field in fields(value)}
            return {type(value).__qualname__: _described(parts)}
    raise TypeError(f"a {type(value).__name__} cannot be described")


def _is_ours(maker: object) -> bool:
    return getattr(maker, "__module__", "").partition(".")[0] in ("sigmm_utils", "builtins")


def _write(run: Run, given: list[Warning], policy: Path, record: Path) -> None:
    run.policy.save(policy)
    rest = {
        "history": {name: column.tolist() for name, column in run.history.items()},
        "converged": bool(run.converged),
        "summary": run.summary,
        "warnings": [
            [kind, str(each), repr(getattr(each, "advice", None))]
            for each in given
            if (kind := next((n for n, k in _WARNINGS.items() if isinstance(each, k)), None))
        ],
    }
    checksum = digest([rest, file_digest(policy)])
    write_atomically(record, json.dumps({"checksum": checksum, **rest}) + "\n")


def _read(policy: Path, record: Path) -> Trained:
    rest = dict(json.loads(record.read_bytes()))
    if rest.pop("checksum") != digest([rest, file_digest(policy)]):
        raise ValueError(f"{record} is damaged")
    history = {name: np.array(column) for name, column in rest["history"].items()}
    given: list[Warning] = []
    for kind, message, advice in rest["warnings"]:
        given.append(_WARNINGS[kind](message))
        if isinstance(given[-1], PoorPolicyWarning):
            given[-1].advice = ast.literal_eval(advice)  # which, unlike JSON, keeps tuples
    trained = checks.instance("policy", load_policy(policy), SignaturePolicy)
    return Run(trained, history, rest["converged"], rest["summary"]), given
