"""What a sweep found: results.csv, and the plot of its main results."""

import csv
import io
import json
import math
from typing import Any

from sigmm_utils._support.estimates import Estimate
from sigmm_utils._support.files import write_atomically
from sigmm_utils.batch.grid import Grid
from sigmm_utils.batch.numbers import TRIAL_RUN
from sigmm_utils.batch.report import render
from sigmm_utils.batch.rules import BUDGETS
from sigmm_utils.batch.sweep_folder import SweepFolder

Row = dict[str, Any]

LAST_COLUMNS = ("status", "error", "folder")


def write_results(grid: Grid, folder: SweepFolder, errors: dict[str, str]) -> None:
    """Write a row for each run of the grid, and the plot. `errors` says why each run failed."""
    rows = [_row(point.name, point.parameters, folder, errors) for point in grid.points]
    first = ["trial_run"] if any(row["trial_run"] for row in rows) else []
    first += grid.points[0].parameters
    named = dict.fromkeys(name for row in rows for name in row)
    results = [name for name in named if name not in ("trial_run", *first, *LAST_COLUMNS)]
    results.sort(key=lambda name: name.endswith("_margin"))
    write_atomically(folder.path / "results.csv", _csv(rows, [*first, *results, *LAST_COLUMNS]))
    _write_plot(rows, grid.swept, results[0] if results else "", folder)


def _row(name: str, parameters: Row, folder: SweepFolder, errors: dict[str, str]) -> Row:
    row = parameters | {"trial_run": TRIAL_RUN if parameters.get("quick") is True else None}
    numbers = folder.numbers(name)
    if name in errors:
        return row | {"status": "failed", "error": errors[name], "folder": f"failed/{name}"}
    if numbers is None:
        return row | {"status": "missing"}
    ran = numbers.get("parameters", {})
    row |= {name: ran[name] for name in parameters if name.endswith(BUDGETS) and name in ran}
    for result, number in numbers.get("results", {}).items():
        taken = result in (*parameters, "trial_run", *LAST_COLUMNS)
        column = f"result_{result}" if taken else result
        row[column] = number["mean"]
        if number["stderr"] is not None:
            row[f"{column}_stderr"] = number["stderr"]
            row[f"{column}_margin"] = Estimate(0, number["stderr"], _freedom(number, row)).margin
    return row | {"status": "done", "folder": f"runs/{name}"}


def _freedom(number: Row, row: Row) -> float:
    """An error that came without its degrees of freedom is taken to be over the run's seeds."""
    seeds = row.get("seeds")
    if "freedom" not in number and isinstance(seeds, int) and seeds > 1:
        return seeds - 1
    return number.get("freedom") or math.inf


def _csv(rows: list[Row], columns: list[str]) -> str:
    text = io.StringIO()
    writer = csv.writer(text)
    writer.writerow(map(_cell, columns))
    writer.writerows([_cell(row.get(column)) for column in columns] for row in rows)
    return text.getvalue()


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that opens like a formula, unless an apostrophe leads it."""
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return json.dumps(value) if isinstance(value, list | tuple) else value


def _write_plot(rows: list[Row], swept: list[str], result: str, folder: SweepFolder) -> None:
    rows = [row for row in rows if row.get(result) is not None]
    paths = {kind: folder.path / f"results.{kind}" for kind in ("png", "pdf")}
    if not rows:
        for path in paths.values():
            path.unlink(missing_ok=True)  # it would show an earlier grid
        return
    from sigmm_utils.plots.sweep import plot_sweep

    figure = plot_sweep(rows, swept, result)
    trial = any(row["trial_run"] for row in rows)
    for kind, path in paths.items():
        write_atomically(path, render(figure, kind, trial=trial))
