"""claims.md: the claims that the notebooks have judged, gathered in one table."""

from pathlib import Path
from typing import Any

from sigmm_utils._support.files import PathLike, write_atomically
from sigmm_utils.batch.numbers import FORMAT, read_numbers
from sigmm_utils.studies.claims import RULE, claims_table


def write_ledger(figures_dir: PathLike) -> Path | None:
    """Write claims.md from the notebooks' JSON files in `figures_dir`. None if none has a claim."""
    folder = Path(figures_dir)
    ours = (path for path in sorted(folder.glob("*.json")) if FORMAT.encode() in path.read_bytes())
    judged = [run for run in map(read_numbers, ours) if run["attachments"].get("claims")]
    if not judged:
        return None
    rows = [
        {**row, "measure": f"{row['measure']}, in {run['notebook']}"}
        for run in judged
        for row in run["attachments"]["claims"]
    ]
    parts = [
        "# The paper's claims",
        f"`sigmm reproduce` writes this page from the notebooks' numbers. {RULE} The ranges are "
        "our reading of the paper's words, and n is the number of seeds. A quick run has too few "
        "seeds and episodes to rely on.",
        claims_table(rows),
        "## Parameters of the runs",
        "\n".join(map(_parameters, judged)),
    ]
    write_atomically(folder / "claims.md", "\n\n".join(parts) + "\n")
    return folder / "claims.md"


def _parameters(run: dict[str, Any]) -> str:
    values = ", ".join(f"{name}={value!r}" for name, value in run["parameters"].items())
    return f"- {run['notebook']}: `` {values} ``"
