"""Finding the notebooks, reading their parameters, and copying them out."""

import json
import re
from dataclasses import dataclass
from pathlib import Path

from sigmm_utils._support.files import write_atomically
from sigmm_utils.batch.parameters import Parameters, assignments, refuse_unknown
from sigmm_utils.batch.provenance import PACKAGE, digest


@dataclass(frozen=True)
class Notebook:
    path: Path
    text: str  # its JSON, without outputs
    defaults: Parameters
    code_cells: int
    code: str  # a digest of its code cells, so prose can change without a rerun

    @property
    def name(self) -> str:
        return self.path.stem


def bundled_notebooks() -> list[Path]:
    """A wheel has them inside the package, and a checkout beside it."""
    inside = PACKAGE / "notebooks"
    folder = inside if inside.is_dir() else PACKAGE.parent / "notebooks"
    return sorted(folder.glob("[0-9]*.ipynb"))


def find_notebook(name: str) -> Notebook:
    """By its path, or by its name with or without number and suffix."""
    path = Path(name).expanduser()
    if path.is_file() and path.suffix == ".ipynb":
        return read_notebook(path)
    if path.name != name:
        raise ValueError(f"{name} is not a notebook file")
    known = {re.sub(r"^\d+_", "", path.stem): path for path in bundled_notebooks()}
    short = {path.stem: short for short, path in known.items()}
    wanted = name.removesuffix(".ipynb")
    wanted = short.get(wanted, wanted)
    refuse_unknown("notebook", [wanted], known, "sigmm")
    return read_notebook(known[wanted])


def read_notebook(path: Path) -> Notebook:
    try:
        content = json.loads(path.read_bytes())
        cells = [cell for cell in content["cells"] if cell["cell_type"] == "code"]
        sources = ["".join(cell["source"]) for cell in cells]
        tagged = ["parameters" in cell["metadata"].get("tags", []) for cell in cells]
    except (ValueError, KeyError, TypeError, AttributeError):
        raise ValueError(f"{path} is not a Jupyter notebook, or is damaged") from None
    for cell in cells:
        cell["outputs"] = []
    defaults = assignments(sources[tagged.index(True)]) if any(tagged) else {}
    return Notebook(path, json.dumps(content), defaults, len(cells), digest(sources))


def copy_notebooks(folder: Path) -> list[Path]:
    """Copy the notebooks that `folder` lacks, and return them. An edited one is never replaced."""
    missing = [path for path in bundled_notebooks() if not (folder / path.name).exists()]
    for path in missing:
        write_atomically(folder / path.name, path.read_bytes())
    return missing
