"""Finding the notebooks, reading their parameters, and copying them out."""

import json
import re
from dataclasses import dataclass
from pathlib import Path

from sigmm_utils._support.files import write_atomically
from sigmm_utils.batch.inputs import input_files
from sigmm_utils.batch.parameters import checked, refuse_unknown
from sigmm_utils.batch.parameters_cell import Parameters, assignments, rederivation
from sigmm_utils.batch.provenance import PACKAGE, digest


@dataclass(frozen=True)
class Notebook:
    path: Path
    text: str  # its JSON, without outputs
    parameters_cell: str
    defaults: Parameters
    code_cells: int
    code: str  # a digest of its code cells, so that an edit to its prose causes no rerun

    @property
    def name(self) -> str:
        return self.path.stem

    def checked(self, given: Parameters) -> Parameters:
        """Every parameter, with the `given` values. Raises a ValueError if they cannot be run."""
        values = checked(self.defaults, given)
        input_files(values)
        rederivation(self.parameters_cell, {name: values[name] for name in given if name in values})
        return values

    def writing_here(self, parameters: Parameters) -> Parameters:
        """A copy of `parameters` with which the notebook writes into its working directory."""
        return parameters | ({"output_dir": "."} if "output_dir" in self.defaults else {})


def bundled_notebooks() -> list[Path]:
    """The notebooks that come with sigmm: inside the package in a wheel, beside it in a clone."""
    inside = PACKAGE / "notebooks"
    folder = inside if inside.is_dir() else PACKAGE.parent / "notebooks"
    return sorted(folder.glob("[0-9]*.ipynb"))


def short_name(path: Path) -> str:
    return re.sub(r"^\d+_", "", path.stem)


def find_notebook(name: str) -> Notebook:
    """Read a notebook given by its path, or by its name with or without number and suffix.

    >>> find_notebook("poisson").name
    '02_poisson'
    """
    path = Path(name).expanduser()
    if path.is_file() and path.suffix == ".ipynb":
        return read_notebook(path)
    if path.name != name:
        raise ValueError(f"{name} is not a notebook file")
    known = {short_name(path): path for path in bundled_notebooks()}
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
    cell = sources[tagged.index(True)] if any(tagged) else ""
    return Notebook(path, json.dumps(content), cell, assignments(cell), len(cells), digest(sources))


def copy_notebooks(folder: Path) -> list[Path]:
    """Copy the notebooks that `folder` lacks, and return them. An edited one is never replaced."""
    missing = [path for path in bundled_notebooks() if not (folder / path.name).exists()]
    for path in missing:
        write_atomically(folder / path.name, path.read_bytes())
    return missing
