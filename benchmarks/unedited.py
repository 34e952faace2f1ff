"""Store the curves of the notebooks' plain code, which they draw beside those of an edited run.

Run `python -m benchmarks.unedited` after a change to that code, or to the simulator's randomness.
"""

import tempfile
from collections.abc import Iterable
from typing import Any

import nbformat
import pandas as pd

from sigmm_utils.batch.notebooks import find_notebook
from sigmm_utils.plots.learners import UNEDITED

NOTEBOOKS = ("01_level_selection", "02_poisson", "03_hawkes", "04_ppo_comparison")


def run_plain_code(
    name: str, folder: object, edits: Iterable[tuple[str, str]] = ()
) -> dict[str, Any]:
    """Run a notebook up to the end of its check, with each (old, new) of `edits` made in its code.

    Returns its variables.
    """
    cells = nbformat.reads(find_notebook(name).text, as_version=4).cells
    end = next(n for n, cell in enumerate(cells) if cell.source.startswith("### The check")) + 2
    parameters, *sources = (cell.source for cell in cells[:end] if cell.cell_type == "code")
    code, variables = "\n".join(sources), dict[str, Any]()
    for old, new in edits:
        if old not in code:
            raise ValueError(f"{name} has no code {old!r}")
        code = code.replace(old, new)
    exec(parameters, variables)
    variables |= {"output_dir": str(folder), "In": [parameters]}
    exec(code, variables)
    return variables


def main() -> None:
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for name in NOTEBOOKS:
            variables = run_plain_code(name, folder)
            print(name, *variables["checks"], sep="\n  ")
            curves = variables["curves"].items()
            rows += [(name, quantity, value) for quantity, values in curves for value in values]
    table = pd.DataFrame(rows, columns=["notebook", "quantity", "value"])
    table.to_csv(UNEDITED, index=False, float_format="%.5g", lineterminator="\n")


if __name__ == "__main__":
    main()
