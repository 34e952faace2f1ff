"""Trained policies, kept between runs and reused only if all that made them is the same."""

import json
import warnings
from collections.abc import Callable
from contextlib import suppress
from dataclasses import fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

from sigmm_utils.batch.provenance import CODE_DIGEST, code_was_edited, digest, library_versions
from sigmm_utils.learning import METHODS, Run
from sigmm_utils.signature.letters import LETTERS

Trained = tuple[Run, list[Warning]]  # a run, and the warnings of its training


def stored_or_trained(folder: Path, arguments: dict[str, Any], train: Callable[[], Run]) -> Trained:
    """The run that `folder` holds for these arguments of `sm.train`, or the one that `train` makes.

    Its warnings come back with it either way, and are not shown.
    """
    import joblib

    @cache
    def trained() -> Trained:
        # The caller's filters apply when it shows them, and must not decide what is stored.
        with warnings.catch_warnings(record=True, action="always") as caught:
            run = train()
        given: dict[str, Any] = {str(each.message): each.message for each in caught}
        return run, list(given.values())

    if key := _key(arguments):
        with suppress(OSError):  # a store that cannot be written costs only the cache
            folder.mkdir(parents=True, exist_ok=True)
            store = joblib.Memory(folder, compress=True, verbose=0)  # compression adds a checksum
            return store.cache(_stored, ignore=["trained"])(key, trained)
    return trained()


def _stored(key: str, trained: Callable[[], Trained]) -> Trained:
    return trained()


def _key(arguments: dict[str, Any]) -> str | None:
    """A digest of all that makes a run, or None if part of it is the user's own code or data."""
    try:
        settings = json.dumps(arguments, default=_described)
    except TypeError:
        return None
    named: list[Any] = [each.increment for name, each in LETTERS.items() if name in settings]
    named += [learner for name, learner in METHODS.items() if name == arguments.get("method")]
    if code_was_edited() or not all(map(_is_ours, named)):
        return None
    return digest([settings, CODE_DIGEST, library_versions()])


def _described(value: Any) -> Any:
    """An array, or a record of ours, for JSON. Anything else raises a TypeError.

    A function, such as a utility, or an object of the user's class, such as a scenario, can change
    while its name and its printed form stay the same.
    """
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if _is_ours(type(value)) and is_dataclass(type(value)):
        return [type(value).__qualname__, *(getattr(value, each.name) for each in fields(value))]
    raise TypeError(f"a {type(value).__name__} cannot be described")


def _is_ours(maker: object) -> bool:
    return getattr(maker, "__module__", "").partition(".")[0] in ("sigmm_utils", "builtins")
