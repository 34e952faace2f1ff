"""`sigmm reproduce`: run notebooks, and write their figures and numbers."""

import re
import sys
import tempfile
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from sigmm_utils._support.files import write_atomically
from sigmm_utils._support.threads import Bar
from sigmm_utils.batch.gallery import write_gallery
from sigmm_utils.batch.ledger import numbers_in, write_ledger
from sigmm_utils.batch.notebooks import Notebook, bundled_notebooks, find_notebook, read_notebook
from sigmm_utils.batch.numbers import TRIAL_RUN
from sigmm_utils.batch.parameters import refuse_unknown
from sigmm_utils.batch.parameters_cell import Parameters
from sigmm_utils.batch.pool import checked_jobs, in_parallel
from sigmm_utils.batch.progress import terminal_bar
from sigmm_utils.batch.provenance import PACKAGE, library_versions
from sigmm_utils.batch.report import LEFT_OUT

Plan = tuple[Notebook, Parameters]

PAPER_TAG = "paper"  # of the cells that draw the paper's figures, and of those that they need
# The paper's notebooks start first, and 04 after 02, whose trainings it reuses. Within each group
# the longest go first, which keeps every core busy to the end.
STARTING_ORDER = ("02", "03", "01", "04", "05", "09", "06", "08", "07", "00")


def reproduce(
    names: list[str],
    out: Path,
    given: Parameters,
    jobs: int | None,
    in_place: bool,
    paper: bool = False,
) -> int:
    """Run the named notebooks, or all, each with the `given` parameters that it has.

    With `paper`, only the cells that draw the paper's figures run, and nothing else is written.
    """
    if in_place and (given or paper):
        raise ValueError(
            "--in-place saves a whole run of the defaults, so it takes no -p or --quick or --paper"
        )
    notebooks = _choose(names)
    plans = _plan(_paper_parts(notebooks) if paper else notebooks, out, given)
    jobs = checked_jobs(jobs)
    figures, runs = (out / folder / ("paper" * paper) for folder in ("figures", "runs"))
    for folder in figures, runs:
        folder.mkdir(parents=True, exist_ok=True)
    if any(parameters.get("quick") is True for _, parameters in plans):
        print(f"{TRIAL_RUN}.", flush=True)
    failures = _run_all(plans, runs, jobs, in_place)
    if failures < len(plans):
        write_ledger(figures)
        write_gallery(figures)
        print(f"figures are in {figures}, and the executed notebooks in {runs}")
        _note_missing_roughpy(figures)
    return 1 if failures else 0


def _paper_parts(notebooks: list[Notebook]) -> list[Notebook]:
    """Those that draw a figure of the paper, cut down to the cells that it takes."""
    import nbformat

    parts = []
    for notebook in notebooks:
        content = nbformat.reads(notebook.text, as_version=4)
        tags = {PAPER_TAG, "parameters"}
        cells = [cell for cell in content.cells if tags & {*cell.metadata.get("tags", [])}]
        if any(PAPER_TAG in cell.metadata.tags for cell in cells):
            content.cells = [*cells, nbformat.v4.new_code_cell("report.write_paper_figures()")]
            text = nbformat.writes(content)
            parts.append(replace(notebook, text=text, code_cells=len(content.cells)))
    if not parts:
        raise ValueError("the paper's figures are drawn by level_selection, poisson and hawkes")
    return parts


def _note_missing_roughpy(figures: Path) -> None:
    if "roughpy" in library_versions():
        return
    print("roughpy is not installed, so sigmm's own code computed every signature")
    for run in numbers_in(figures):
        for check in run["attachments"].get(LEFT_OUT, []):
            print(f"{run['notebook']} left out {check}")


def _choose(names: list[str]) -> list[Notebook]:
    found = map(find_notebook, names) if names else map(read_notebook, bundled_notebooks())
    chosen: dict[str, Notebook] = {}
    for notebook in found:
        if not chosen.setdefault(notebook.name, notebook).path.samefile(notebook.path):
            raise ValueError(f"two different notebooks are named {notebook.name}")
    return list(chosen.values())


def _plan(notebooks: list[Notebook], out: Path, given: Parameters) -> list[Plan]:
    """Each notebook with the values that it takes. Every value is checked here, before any run."""
    if "output_dir" in given:
        raise ValueError("output_dir is set by --out")
    known = {name: None for notebook in notebooks for name in notebook.defaults}
    refuse_unknown("parameter", given, known, ", ".join(notebook.name for notebook in notebooks))
    given = {**given, "output_dir": str(out)}
    plans = []
    for notebook in notebooks:
        values = notebook.checked(given)
        plans.append((notebook, {name: values[name] for name in given if name in values}))
    return plans


def _run_all(plans: list[Plan], runs: Path, jobs: int, in_place: bool) -> int:
    import nbformat

    from sigmm_utils.batch.execution import Execution, execute

    def run(plan: Plan, threads: int) -> Execution:
        notebook, parameters = plan
        cells = notebook.code_cells + bool(parameters)
        start = time.monotonic()
        with terminal_bar(notebook.name, cells, unit="cell", leave=False) as bar:
            execution = execute(notebook.text, parameters, Path.cwd(), threads, bar.update)
        if not execution.error:
            Bar.write(f"{notebook.name}: done in {time.monotonic() - start:.0f} s")
        return execution

    failures, originals = 0, {notebook.path: notebook.path.read_bytes() for notebook, _ in plans}
    places = {number: place for place, number in enumerate(STARTING_ORDER)}
    ordered = sorted(plans, key=lambda plan: places.get(plan[0].name[:2], len(places)))
    with closing(in_parallel(run, ordered, jobs)) as finished:
        for (notebook, _), (executed, error) in finished:
            saved = runs / notebook.path.name
            write_atomically(saved, nbformat.writes(executed) + "\n")
            if error:
                failures += 1
                Bar.write(f"{notebook.name} failed: {error} (see {saved})", file=sys.stderr)
            elif in_place and notebook.path.read_bytes() != originals[notebook.path]:
                failures += 1
                problem = f"{notebook.path} changed during the run, so its outputs are in {saved}"
                Bar.write(problem, file=sys.stderr)
            elif in_place:
                write_atomically(notebook.path, nbformat.writes(_by_hand(executed)) + "\n")
    return failures


def _by_hand(notebook: Any) -> Any:
    """Make an executed notebook look as if a reader had run it: no added cells, and no paths."""
    from sigmm_utils.batch.execution import ADDED_TAGS

    added = [[tag] for tag in ADDED_TAGS]
    notebook.cells = [cell for cell in notebook.cells if cell.metadata.get("tags") not in added]
    executed = [cell for cell in notebook.cells if cell.get("execution_count")]
    for count, cell in enumerate(executed, start=1):
        for part in (cell, *cell.outputs):
            if "execution_count" in part:
                part.execution_count = count
        for output in cell.outputs:
            for holder, key in ((output, "text"), (output.get("data", {}), "text/plain")):
                if key in holder:
                    holder[key] = _portable(holder[key])
    return notebook


def _portable(text: str) -> str:
    """Cut this machine's folders out of the paths that warnings print."""
    folders = {Path(sys.prefix), Path(sys.base_prefix), PACKAGE.parent, Path.cwd()}
    known = sorted((re.escape(str(f)) for f in folders if len(f.parts) > 2), key=len, reverse=True)
    cells = re.escape(tempfile.gettempdir()) + r"[/\\]ipykernel_\d+"
    return re.sub(rf"(?<![\w.-])({'|'.join([cells, *known])})[/\\]", "", text)
