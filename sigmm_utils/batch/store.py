"""Trained policies, kept between runs and reused only if all that made them is the same."""

import json
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

import numpy as np

from sigmm_utils._support import checks
from sigmm_utils._support.files import write_atomically
from sigmm_utils.batch.numbers import plain
from sigmm_utils.batch.provenance import (
    CODE_DIGEST,
    code_was_edited,
    digest,
    file_digest,
    library_versions,
)
from sigmm_utils.learning import METHODS, Run
from sigmm_utils.market import Market
from sigmm_utils.policy import SignaturePolicy, load_policy
from sigmm_utils.signature.letters import LETTERS


def stored_or_trained(
    folder: Path, market: Market, method: str, options: dict[str, Any], train: Callable[[], Run]
) -> Run:
    """The run that `folder` holds for these settings, or else the one that `train` now makes.

    A file's name depends on sigmm's source, so no other version of sigmm will ever read it.
    """
    key = _key(market, method, options)
    if key is None:
        return train()
    policy, record = (folder / f"{method}-{key}{kind}.json" for kind in ("", ".training"))
    try:
        return _read(policy, record)
    except (OSError, ValueError, KeyError, TypeError):
        pass  # absent or damaged
    run = train()
    _write(run, policy, record)
    return run


def _key(market: Market, method: str, options: dict[str, Any]) -> str | None:
    """A digest of all that makes a run, or None if part of it is the user's own code or data."""
    if type(market) is not Market:
        return None
    parts = (getattr(market, field.name) for field in fields(Market))
    asked = repr(options.get("letters"))
    letters = (letter.increment for name, letter in LETTERS.items() if name in asked)
    makers = (*map(type, parts), *letters, METHODS.get(method))
    if code_was_edited() or not all(map(_is_ours, makers)):
        return None
    try:
        settings = json.dumps(options, sort_keys=True, default=plain)  # keeps NaN apart from None
        return digest([repr(market), method, settings, CODE_DIGEST, library_versions()])
    except (ValueError, TypeError):
        return None


def _is_ours(maker: object) -> bool:
    return getattr(maker, "__module__", "").partition(".")[0] in ("sigmm_utils", "builtins")


def _write(run: Run, policy: Path, record: Path) -> None:
    run.policy.save(policy)
    history = {name: column.tolist() for name, column in run.history.items()}
    rest = {"history": history, "converged": bool(run.converged), "summary": run.summary}
    checksum = digest([rest, file_digest(policy)])
    write_atomically(record, json.dumps({"checksum": checksum, **rest}) + "\n")


def _read(policy: Path, record: Path) -> Run:
    rest = dict(json.loads(record.read_bytes()))
    if rest.pop("checksum") != digest([rest, file_digest(policy)]):
        raise ValueError(f"{record} is damaged")
    history = {name: np.array(column) for name, column in rest["history"].items()}
    trained = checks.instance("policy", load_policy(policy), SignaturePolicy)
    return Run(trained, history, rest["converged"], rest["summary"])
