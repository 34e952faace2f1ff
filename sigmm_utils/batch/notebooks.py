"""Finding the notebooks, reading their parameters, and copying them out."""

import json
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sigmm_utils._support.files import write_atomically
from sigmm_utils.batch.inputs import input_files
from sigmm_utils.batch.parameters import checked, refuse_unknown
from sigmm_utils.batch.parameters_cell import Parameters, assignments
from sigmm_utils.batch.provenance import PACKAGE, digest

INJECTED_TAG = "injected-parameters"  # of the cell that papermill adds


@dataclass(frozen=True)
class Notebook:
    path: Path
    text: str  # its JSON, without outputs, and without the values of an earlier run
    defaults: Parameters
    injected: Parameters  # the values of that earlier run
    code: str  # a digest of its code cells, so that an edit to its prose causes no rerun

    @property
    def name(self) -> str:
        return self.path.stem

    @property
    def roots(self) -> dict[str, str]:
        """The folders from which it imports the user's modules."""
        return {"notebook": str(self.path.resolve().parent), "caller": str(Path.cwd())}

    def checked(self, given: Parameters) -> Parameters:
        """Every parameter but output_dir, with the `given` values, or else a ValueError."""
        if "output_dir" in given:
            raise ValueError("output_dir is set by --out")
        values = checked(self.defaults, self.injected | given)
        values.pop("output_dir", None)
        input_files(values)
        return values

    def task(self, given: Parameters, output_dir: Path) -> dict[str, Any]:
        """The start of what `execute` takes."""
        placed = {"output_dir": str(output_dir)} if "output_dir" in self.defaults else {}
        return {"text": self.text, "roots": self.roots, "given": given, "placed": placed}


def tags(cell: Any) -> set[str]:
    return set(cell["metadata"].get("tags", []))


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
    known = {short_name(each): each for each in bundled_notebooks()}
    refuse_unknown("notebook", [short_name(path)], known, "sigmm")
    return read_notebook(known[short_name(path)])


def read_notebook(path: Path) -> Notebook:
    try:
        content = json.loads(path.read_bytes())
        tagged = {tag: "".join(c["source"]) for c in content["cells"][::-1] for tag in tags(c)}
        content["cells"] = [cell for cell in content["cells"] if INJECTED_TAG not in tags(cell)]
        cells = [cell for cell in content["cells"] if cell["cell_type"] == "code"]
        code = digest(["".join(cell["source"]) for cell in cells])
    except (ValueError, KeyError, TypeError, AttributeError):
        raise ValueError(f"{path} is not a Jupyter notebook, or is damaged") from None
    for cell in cells:
        cell["outputs"] = []
    injected = assignments(tagged.get(INJECTED_TAG, ""))
    injected.pop("output_dir", None)
    defaults = assignments(tagged.get("parameters", ""))
    # A value that papermill was given for a name outside the cell is a parameter all the same.
    return Notebook(path, json.dumps(content), defaults | injected | defaults, injected, code)


def add_arguments(parser: Any) -> None:
    where = "where to put them; no file is replaced (default: ./notebooks)"
    parser.add_argument("folder", nargs="?", default="notebooks", metavar="DIR", help=where)


def run(arguments: Any) -> int:
    """`sigmm notebooks`: copy those that the folder lacks. An edited one is never replaced."""
    folder = Path(arguments.folder).expanduser()
    missing = [path for path in bundled_notebooks() if not (folder / path.name).exists()]
    for path in missing:
        write_atomically(folder / path.name, path.read_bytes())
    kept = len(bundled_notebooks()) - len(missing)
    print(f"copied {len(missing)} notebooks to {folder}, and left {kept} that were there")
    return 0
