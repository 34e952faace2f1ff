"""What a sweep found: results.csv, and the plot of its main result."""

import csv
import io
import json
from typing import Any

from sigmm_utils._support.files import write_atomically
from sigmm_utils.batch.grid import Grid
from sigmm_utils.batch.report import render
from sigmm_utils.batch.sweep_folder import SweepFolder

Row = dict[str, Any]

LAST_COLUMNS = ("status", "error", "folder")


def write_results(grid: Grid, folder: SweepFolder, errors: dict[str, str]) -> None:
    """Write a row for each run of the grid, and the plot. `errors` says why each run failed."""
    rows = [_row(point.name, point.parameters, folder, errors) for point in grid.points]
    parameters = list(grid.points[0].parameters)
    named = dict.fromkeys(name for row in rows for name in row)
    results = [name for name in named if name not in (*parameters, *LAST_COLUMNS)]
    write_atomically(
        folder.path / "results.csv", _csv(rows, [*parameters, *results, *LAST_COLUMNS])
    )
    _write_plot(rows, grid.swept, results[0] if results else "", folder)


def _row(name: str, parameters: Row, folder: SweepFolder, errors: dict[str, str]) -> Row:
    results = folder.results(name)
    if name in errors:
        return parameters | {"status": "failed", "error": errors[name], "folder": f"failed/{name}"}
    if results is None:
        return parameters | {"status": "missing"}
    row = dict(parameters)
    for result, number in results.items():
        column = f"result_{result}" if result in (*parameters, *LAST_COLUMNS) else result
        row[column] = number["mean"]
        if number["stderr"] is not None:
            row[f"{column}_stderr"] = number["stderr"]
    return row | {"status": "done", "folder": f"runs/{name}"}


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
    for kind, path in paths.items():
        write_atomically(path, render(figure, kind))
