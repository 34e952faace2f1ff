"""`sigmm sweep`: do the runs of a grid that its folder lacks, here or on a Dask cluster."""

import sys
from collections.abc import Generator
from contextlib import closing
from pathlib import Path

from sigmm_utils.batch.cluster import on_cluster
from sigmm_utils.batch.grid import Point, read_grid
from sigmm_utils.batch.inputs import input_files, relocated
from sigmm_utils.batch.notebooks import Notebook
from sigmm_utils.batch.numbers import TRIAL_RUN
from sigmm_utils.batch.pool import checked_jobs, in_parallel
from sigmm_utils.batch.progress import terminal_bar
from sigmm_utils.batch.sweep_folder import SweepFolder
from sigmm_utils.batch.sweep_table import write_results
from sigmm_utils.batch.worker import Outcome, run_point

Finished = Generator[tuple[Point, Outcome], None, None]


def sweep(grid_file: Path, out: Path, jobs: int | None, scheduler: str | None) -> int:
    """Do the missing runs, write the table of results, and return the command's exit status."""
    grid = read_grid(grid_file)
    jobs = checked_jobs(jobs)
    folder = SweepFolder(out)
    with folder.held():
        missing = [point for point in grid.points if folder.numbers(point.name) is None]
        if scheduler is None or not missing:
            finished = _on_this_machine(grid.notebook, missing, jobs)
        else:
            finished = on_cluster(grid.notebook, missing, scheduler)
        total, reused = len(grid.points), len(grid.points) - len(missing)
        errors = {}  # all else goes to disk as each run ends
        bar = terminal_bar(grid.notebook.name, total, unit="run", initial=reused)
        with bar as progress, closing(finished):
            for point, outcome in finished:
                folder.keep(point.name, outcome)
                if outcome.error:
                    errors[point.name] = outcome.error
                    progress.write(f"{point.name} failed: {outcome.error}", file=sys.stderr)
                progress.update()
        write_results(grid, folder, errors)
    done = len(missing) - len(errors)
    if any(point.parameters.get("quick") is True for point in grid.points):
        print(f"{TRIAL_RUN}.")
    print(f"{done} run, {reused} already done, {len(errors)} failed: {out / 'results.csv'}")
    return 1 if errors else 0


def _on_this_machine(notebook: Notebook, points: list[Point], jobs: int) -> Finished:
    def run(point: Point, threads: int) -> Outcome:
        parameters = notebook.writing_here(point.parameters)
        for name, inputs in input_files(parameters).items():  # the run starts in another folder
            places = [(each.folder, each.pattern) for each in inputs]
            parameters[name] = relocated(parameters[name], places)
        return run_point(notebook.path.name, notebook.text, parameters, threads)

    return in_parallel(run, points, jobs)
