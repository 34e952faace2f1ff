"""`sigmm reproduce`: run notebooks, and write their figures and numbers."""

import json
import sys
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from typing import Any

from nbformat.v4 import new_code_cell

from sigmm_utils._support.files import write_atomically
from sigmm_utils._support.threads import Bar
from sigmm_utils.batch import notebooks, results
from sigmm_utils.batch.execution import execute
from sigmm_utils.batch.notebooks import Notebook, tags
from sigmm_utils.batch.numbers import LEFT_OUT, TRIAL_RUN, numbers_in
from sigmm_utils.batch.parameters import checked, refuse_unknown
from sigmm_utils.batch.parameters_cell import Parameters
from sigmm_utils.batch.pool import add_jobs, checked_jobs, in_parallel, scratch_folder
from sigmm_utils.batch.provenance import digest

PAPER_TAG = "paper"  # of the cells that draw the paper's figures, and of those that they need
# The paper's notebooks start first, and 04 after 02, whose trainings it reuses. Within each group
# the longest go first, which keeps every core busy to the end.
STARTING_ORDER = ("02", "03", "01", "04", "05", "09", "06", "08", "07", "00")


def add_arguments(parser: Any) -> None:
    add = parser.add_argument
    names = ", ".join(map(notebooks.short_name, notebooks.bundled_notebooks()))
    add("names", nargs="*", metavar="NOTEBOOK", help=f"a path, or one of {names} (default: all)")
    where = "write DIR/figures and DIR/runs (default: ., or under ./output with -p or --quick)"
    add("--out", type=lambda text: Path(text).expanduser(), metavar="DIR", help=where)
    add("--paper", action="store_true", help="draw only the paper's figures, in DIR/figures/paper")
    add("--quick", action="store_true", help="make a trial run: short trainings and few episodes")
    setting = "set a parameter in each chosen notebook that has it; write a list as 1,4,16"
    add("-p", nargs=2, action="append", default=[], metavar=("NAME", "VALUE"), help=setting)
    add_jobs(parser)
    add("--in-place", action="store_true", help="also save the outputs in the notebooks themselves")


def run(arguments: Any) -> int:
    """Run the named notebooks, or all, each with the given parameters that it has."""
    names, in_place, paper = arguments.names, arguments.in_place, arguments.paper
    given = dict(arguments.p) | ({"quick": True} if arguments.quick else {})
    chosen = _paper_parts(_choose(names)) if paper else _choose(names)
    if in_place and (given or paper or any(notebook.injected for notebook in chosen)):
        raise ValueError(
            "--in-place saves a whole run of the defaults, so it takes no -p or --quick or --paper"
        )
    known = {name: None for notebook in chosen for name in notebook.defaults}
    refuse_unknown("parameter", given, known, ", ".join(notebook.name for notebook in chosen))
    values = {notebook.name: notebook.checked(given) for notebook in chosen}
    jobs, out = checked_jobs(arguments.jobs), arguments.out or (Path() if in_place else None)
    usual, own = _folders(chosen, values, out, paper)
    results.publish(usual, {})  # so a folder that cannot be written fails before the work
    runs = Path("runs", "paper" * paper)

    def run_one(notebook: Notebook, threads: int) -> Path | None:
        """Run one notebook, and return the folder of its result, or None if it failed."""
        start, original = time.monotonic(), notebook.path.read_bytes()
        asked = {n: v for n, v in values[notebook.name].items() if n in notebook.injected | given}
        saved, failed = (folder / notebook.path.name for folder in (runs, runs / "failed"))
        with scratch_folder() as draft:
            places = {"cwd": Path.cwd(), "draft": draft, "store": out or Path(), "link": "../"}
            executed, error = execute(notebook.task(asked, usual) | places, threads, notebook.name)
            files = results.files_under(Path(draft))
            numbers = numbers_in(Path(draft))
            is_free = out or any(map(notebook.path.samefile, notebooks.bundled_notebooks()))
            clash = not is_free and results.would_replace_another(usual, numbers, files)
        folder = own if clash else usual
        if error:
            write_atomically(usual / failed, executed)
            Bar.write(f"{notebook.name} failed: {error} (see {usual / failed})", file=sys.stderr)
            return None
        results.publish(folder, files | {saved.as_posix(): executed.encode()}, [failed.as_posix()])
        if in_place and notebook.path.read_bytes() != original:
            problem = f"changed during the run, so its outputs are in {folder / saved}"
            Bar.write(f"{notebook.path} {problem}", file=sys.stderr)
            return None
        if in_place:
            write_atomically(notebook.path, executed)
        trial = f". {TRIAL_RUN}." * any(run["trial_run"] for run in numbers.values())
        Bar.write(f"{notebook.name}: done in {time.monotonic() - start:.0f} s{trial}")
        for run in numbers.values():
            for check in run["attachments"].get(LEFT_OUT, []):
                Bar.write(f"roughpy is not installed, so {notebook.name} left out {check}")
        return folder

    with closing(in_parallel(run_one, {each.name: each for each in chosen}, jobs)) as finished:
        folders = [folder for _, folder in finished]
    for folder in sorted(filter(None, set(folders))):
        figures = folder / "figures" / ("paper" * paper)
        print(f"figures are in {figures}, and the executed notebooks in {folder / runs}")
    return 0 if all(folders) else 1


def _folders(
    chosen: list[Notebook], values: dict[str, Parameters], out: Path | None, paper: bool
) -> tuple[Path, Path]:
    """Where the results go, and the folder of their own for those that would replace others."""
    changed = {
        name: value
        for notebook in chosen
        for name, default in checked(notebook.defaults, {}).items()
        if (value := values[notebook.name].get(name, default)) != default
        or (name == "quick" and value is True)
    }
    key = digest([values, [notebook.code for notebook in chosen]])
    own = results.SCRATCH / f"{results.label(changed)}-{key}"
    # The paper's figures alone must not come to stand under another run's captions.
    held = numbers_in(out or Path()).values() if paper else ()
    mixed = any(results.had_other_values(run, values.get(run["notebook"], {})) for run in held)
    if mixed and out:
        raise ValueError(f"{out} holds a whole run with other values; give --paper another --out")
    return out or (own if changed or mixed else Path()), own


def _paper_parts(chosen: list[Notebook]) -> list[Notebook]:
    """Those that draw a figure of the paper, cut down to the cells that it takes."""
    parts = []
    for notebook in chosen:
        content = json.loads(notebook.text)
        cells = [cell for cell in content["cells"] if {PAPER_TAG, "parameters"} & tags(cell)]
        if any(PAPER_TAG in tags(cell) for cell in cells):
            cells.append(new_code_cell("report.write_paper_figures()"))
            parts.append(replace(notebook, text=json.dumps(content | {"cells": cells})))
    if not parts:
        raise ValueError("the paper's figures are drawn by level_selection, poisson and hawkes")
    return parts


def _choose(names: list[str]) -> list[Notebook]:
    """The notebooks, in the order in which they start."""
    chosen: dict[str, Notebook] = {}
    for notebook in map(notebooks.find_notebook, names or map(str, notebooks.bundled_notebooks())):
        if not chosen.setdefault(notebook.name, notebook).path.samefile(notebook.path):
            raise ValueError(f"two different notebooks are named {notebook.name}")
    places = {number: place for place, number in enumerate(STARTING_ORDER)}
    return sorted(chosen.values(), key=lambda notebook: places.get(notebook.name[:2], len(places)))
