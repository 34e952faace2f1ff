"""The JSON file that holds a notebook's numbers, with all that is needed to get them again."""

import json
import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from sigmm_utils.batch.parameters_cell import Parameters
from sigmm_utils.batch.provenance import library_versions

FORMAT, VERSION = "sigmm-numbers", 2
TRIAL_RUN = "Trial run (quick=True): too short for any of its numbers to be relied on"


def numbers_json(
    notebook: str,
    parameters: Parameters,
    results: dict[str, Any],
    attachments: dict[str, Any],
    warnings: Sequence[str] = (),
) -> str:
    """The text of a numbers file. It has no date or folder, so equal runs give equal files."""
    content = {
        "format": FORMAT,
        "version": VERSION,
        "trial_run": parameters.get("quick") is True,
        "notebook": notebook,
        "parameters": {
            name: _without_folders(value)
            for name, value in parameters.items()
            if name != "output_dir"
        },
        "seed": parameters.get("seed"),
        "libraries": library_versions(),
        "warnings": list(warnings),
        "results": results,
        "attachments": attachments,
    }
    return json.dumps(plain(content), indent=1, ensure_ascii=False) + "\n"


def _without_folders(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return [_without_folders(item) for item in value]
    return Path(value).name if isinstance(value, str) and os.path.isabs(value) else value


def read_numbers(path: Path) -> dict[str, Any]:
    """Read the numbers file that a notebook wrote, such as figures/02_poisson.json.

    In the dictionary that comes back, `["results"][name]` has a "mean" and a "stderr", and
    `["attachments"][name]` is any JSON value. A file of version 1 gets the keys that it lacks.
    """
    content = read_versioned(path, FORMAT, VERSION)
    return {"trial_run": content["parameters"].get("quick") is True, "warnings": []} | content


def read_versioned(path: Path, kind: str, version: int) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is damaged: {error}") from None
    if not isinstance(content, dict) or content.get("format") != kind:
        raise ValueError(f"{path} is not a {kind} file")
    if content.get("version") not in range(1, version + 1):
        raise ValueError(
            f"{path} has format version {content.get('version')}, "
            f"and this sigmm reads up to {version}"
        )
    return content


def plain(value: Any) -> Any:
    """`value` in strict JSON's types: arrays become lists, and NaN and infinity become None."""
    if isinstance(value, np.ndarray | np.generic):
        return plain(value.tolist())
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, str | int):
        return value
    raise ValueError(f"a {type(value).__name__} cannot be kept as JSON")
