"""The JSON file that holds a notebook's numbers, with all that is needed to get them again."""

import json
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from sigmm_utils._support.files import read_versioned
from sigmm_utils.batch.inputs import without_folders
from sigmm_utils.batch.parameters_cell import Parameters
from sigmm_utils.batch.provenance import library_versions

Numbers = dict[str, Any]  # the contents of one notebook's JSON file

NUMBERS_FORMAT, NUMBERS_VERSION = "sigmm-numbers", 3
LEFT_OUT = "left_out"  # the attachment that lists the checks for which roughpy was missing
CAPTIONS = "captions"  # the attachment that has each figure's caption, by the name of its file
_WITH_RECIPES = ("02_poisson", "03_hawkes", "04_ppo_comparison")
TRIAL_RUN = "Trial run (quick=True): too short for any of its numbers to be relied on"


def numbers_json(
    notebook: str,
    parameters: Parameters,
    results: dict[str, Any],
    attachments: dict[str, Any],
    warnings: Sequence[str] = (),
    files: Sequence[str] = (),
) -> str:
    """The text of a numbers file. It has no date or folder, so equal runs give equal files."""
    content = {
        "format": NUMBERS_FORMAT,
        "version": NUMBERS_VERSION,
        "trial_run": parameters.get("quick") is True,
        "notebook": notebook,
        "parameters": without_folders({n: v for n, v in parameters.items() if n != "output_dir"}),
        "seed": parameters.get("seed"),
        "libraries": library_versions(),
        "warnings": list(warnings),
        "files": sorted(files),
        "results": results,
        "attachments": attachments,
    }
    return json.dumps(plain(content), indent=1, ensure_ascii=False) + "\n"


def read_numbers(path: Path) -> Numbers:
    """Read the numbers file that a notebook wrote, such as figures/02_poisson.json.

    In the dictionary that comes back, `["results"][name]` has a "mean" and a "stderr", and
    `["attachments"][name]` is any JSON value. An older file gets the keys that it lacks, and
    today's names for its results.
    """
    content = read_versioned(Path(path).expanduser(), NUMBERS_FORMAT, NUMBERS_VERSION)
    if content["version"] < 3 and content.get("notebook") in _WITH_RECIPES:
        content["results"] = {_with_recipe(name): n for name, n in content["results"].items()}
    captioned = content["attachments"].get(CAPTIONS, ())
    files = [f"figures/{name}.{kind}" for name in captioned for kind in ("png", "pdf")]
    trial_run = content["parameters"].get("quick") is True
    return {"trial_run": trial_run, "warnings": [], "files": files} | content


def _with_recipe(name: str) -> str:
    name = re.sub(r"(reinforce|ppo)_reward$", r"\1_tuned_reward", name)
    return name.replace("_reward_as_written", "_paper_reward")


def numbers_in(folder: Path) -> dict[str, Numbers]:
    """The numbers files among the figures of a `folder`, by path. Other files are passed over."""
    runs = {}
    for path in sorted(folder.glob("figures/*.json")):
        with suppress(ValueError, KeyError, OSError):
            runs[f"figures/{path.name}"] = read_numbers(path)
    return runs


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
