"""`sigmm sweep`: do the runs of a grid that its folder lacks, here or on a Dask cluster."""

import sys
from contextlib import closing
from pathlib import Path
from typing import Any

from sigmm_utils._support.threads import Bar
from sigmm_utils.batch.cluster import on_cluster
from sigmm_utils.batch.grid import read_grid
from sigmm_utils.batch.pool import add_jobs, checked_jobs, in_parallel
from sigmm_utils.batch.sweep_folder import TABLE, SweepFolder
from sigmm_utils.batch.sweep_table import write_results
from sigmm_utils.batch.worker import run_point


def add_arguments(parser: Any) -> None:
    add = parser.add_argument
    add("grid", metavar="GRID.yml", help="names the notebook, and lists its parameters' values")
    add("--out", required=True, metavar="DIR", help="where to write; runs found there are kept")
    add_jobs(where := parser.add_mutually_exclusive_group())
    cluster = "run on the Dask cluster whose scheduler is at ADDRESS, as in tcp://127.0.0.1:8786"
    where.add_argument("--scheduler", metavar="ADDRESS", help=cluster)


def run(arguments: Any) -> int:
    """Do the missing runs, write the table of results, and return the command's exit status."""
    grid, out = read_grid(Path(arguments.grid).expanduser()), Path(arguments.out).expanduser()
    folder, jobs = SweepFolder(out, grid.notebook.roots), checked_jobs(arguments.jobs)
    with folder.held():
        folder.find(grid.points)
        missing = {name: grid.task(name) for name in grid.points if name not in folder.done}
        if arguments.scheduler and missing:
            finished = on_cluster(missing, arguments.scheduler)
        else:
            finished = in_parallel(run_point, missing, jobs)
        total, reused = len(grid.points), len(folder.done)
        errors = {}  # all else goes to disk as each run ends
        bar = Bar(desc=grid.notebook.name, total=total, unit="run", initial=reused, disable=None)
        with bar, closing(finished):
            for name, outcome in finished:
                folder.keep(name, outcome)
                if outcome.error:
                    errors[name] = outcome.error
                    bar.write(f"{name} failed: {outcome.error}", file=sys.stderr)
                bar.update()
        remarks = write_results(grid, folder, errors)
    counts = f"{len(missing) - len(errors)} run, {reused} already done, {len(errors)} failed"
    print(*remarks, f"{counts}: {out / TABLE}", sep="\n")
    return 1 if errors else 0
