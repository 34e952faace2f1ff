"""What a sweep found: its table, the plot of its main results, and the rows of earlier sweeps."""

import csv
import json
import math
from pathlib import Path
from typing import Any

import pandas as pd

from sigmm_utils._support.estimates import Estimate
from sigmm_utils._support.replacing import replacing_together
from sigmm_utils.batch.grid import Grid
from sigmm_utils.batch.inputs import without_folders
from sigmm_utils.batch.numbers import TRIAL_RUN
from sigmm_utils.batch.rules import BUDGETS
from sigmm_utils.batch.sweep_folder import EARLIER, PLOTS, TABLE, SweepFolder
from sigmm_utils.plots.style import render_files

Row = dict[str, Any]

LAST_COLUMNS = ("status", "error", "folder")


def write_results(grid: Grid, folder: SweepFolder, errors: dict[str, str]) -> list[str]:
    """Write a row for each run of the grid, and the plot. `errors` says why each run failed.

    Rows that the old table had of other runs move to a table of their own. Returns what to
    tell the user.
    """
    rows = [_row(name, point, folder, errors) for name, point in grid.points.items()]
    for name in grid.swept:
        _tell_apart(name, rows, [point[name] for point in grid.points.values()])
    warning = TRIAL_RUN * any(row["trial_run"] for row in rows)
    table = pd.DataFrame([{name: _cell(row[name]) for name in row} for row in rows], dtype=object)
    first = [*["trial_run"] * bool(warning), *next(iter(grid.points.values()))]
    results = [name for name in table if name not in ("trial_run", *first, *LAST_COLUMNS)]
    results.sort(key=lambda name: name.endswith("_margin"))
    table = table.reindex(columns=[*first, *results, *LAST_COLUMNS])
    old = [row for name in (EARLIER, TABLE) for row in _read(folder.path / name)]
    current = set(folder.done.values())
    with_results = (row for row in old if row.get("status") not in ("failed", "missing"))
    earlier = [row for row in with_results if row.get("folder") not in current]
    with replacing_together(folder.path, [EARLIER, *PLOTS], last=[TABLE]) as draft:
        table.rename(columns=_cell).to_csv(draft / TABLE, index=False)
        if earlier:
            pd.DataFrame(earlier).to_csv(draft / EARLIER, index=False)
        if found := [row for row in rows if results and row.get(results[0]) is not None]:
            from sigmm_utils.plots.sweep import plot_sweep  # seaborn is slow to import

            plots = render_files(plot_sweep(found, grid.swept, results[0]), warning)
            for kind, content in plots.items():
                (draft / f"results.{kind}").write_bytes(content)
    moved = f"Earlier rows, of another grid or other code, are in {folder.path / EARLIER}."
    return [f"{warning}."] * bool(warning) + [moved] * bool(earlier)


def _row(name: str, parameters: Row, folder: SweepFolder, errors: dict[str, str]) -> Row:
    numbers = folder.numbers(folder.done[name]) if name in folder.done else None
    ran = (numbers or {}).get("parameters", {})
    row = without_folders(parameters)
    row |= {name: ran[name] for name in row if name.endswith((*BUDGETS, "quick")) and name in ran}
    row["trial_run"] = TRIAL_RUN if row.get("quick") is True else None
    if name in errors:
        return row | {"status": "failed", "error": errors[name], "folder": f"failed/{name}"}
    if numbers is None:
        return row | {"status": "missing"}
    for result, number in numbers.get("results", {}).items():
        taken = result in (*parameters, "trial_run", *LAST_COLUMNS)
        column = f"result_{result}" if taken else result
        row[column] = number["mean"]
        if number["stderr"] is not None:
            row[f"{column}_stderr"] = number["stderr"]
            row[f"{column}_margin"] = Estimate(0, number["stderr"], _freedom(number, row)).margin
    return row | {"status": "done", "folder": folder.done[name]}


def _tell_apart(name: str, rows: list[Row], given: list[Any]) -> None:
    """Files that share a name, and differ by their folders, are numbered in the grid's order."""
    paths = list(dict.fromkeys(map(repr, given)))
    if len(set(map(repr, without_folders(given, name)))) < len(paths):
        for row, path in zip(rows, given, strict=True):
            row[name] = f"{row[name]} ({paths.index(repr(path)) + 1})"


def _freedom(number: Row, row: Row) -> float:
    """An error that came without its degrees of freedom is taken to be over the run's seeds."""
    seeds = row.get("seeds")
    if "freedom" not in number and isinstance(seeds, int) and seeds > 1:
        return seeds - 1
    return number.get("freedom") or math.inf


def _read(path: Path) -> list[Row]:
    # Text would also be split at a form feed or a Unicode line separator inside a cell.
    lines = path.read_bytes().splitlines(keepends=True) if path.exists() else []
    return list(csv.DictReader(line.decode("utf-8-sig", "replace") for line in lines))


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that opens like a formula, unless an apostrophe leads it."""
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return json.dumps(value) if isinstance(value, list | tuple) else value
