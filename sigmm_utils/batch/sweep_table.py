"""What a sweep found: its table, the plot of its main results, and the rows of earlier sweeps."""

import csv
import json
import math
from pathlib import Path
from typing import Any

from sigmm_utils._support.estimates import Estimate
from sigmm_utils._support.replacing import replacing_together
from sigmm_utils.batch.grid import Grid
from sigmm_utils.batch.inputs import without_folders
from sigmm_utils.batch.numbers import TRIAL_RUN
from sigmm_utils.batch.rules import BUDGETS
from sigmm_utils.batch.sweep_folder import EARLIER, PLOTS, TABLE, SweepFolder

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
    first = ["trial_run"] if any(row["trial_run"] for row in rows) else []
    first += next(iter(grid.points.values()))
    results = [name for name in _columns(rows) if name not in ("trial_run", *first, *LAST_COLUMNS)]
    results.sort(key=lambda name: name.endswith("_margin"))
    old = [row for name in (EARLIER, TABLE) for row in _read(folder.path / name)]
    current = set(folder.done.values())
    with_results = (row for row in old if row.get("status") not in ("failed", "missing"))
    earlier = [row for row in with_results if row.get("folder") not in current]
    with replacing_together(folder.path, [EARLIER, *PLOTS], last=[TABLE]) as draft:
        cells = [{_cell(name): _cell(value) for name, value in row.items()} for row in rows]
        _write(draft / TABLE, cells, list(map(_cell, [*first, *results, *LAST_COLUMNS])))
        if earlier:
            _write(draft / EARLIER, earlier, _columns(earlier))
        if found := [row for row in rows if results and row.get(results[0]) is not None]:
            _plot(found, grid.swept, results[0], draft)
    moved = f"Earlier rows, of another grid or other code, are in {folder.path / EARLIER}."
    return [f"{TRIAL_RUN}."] * ("trial_run" in first) + [moved] * bool(earlier)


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


def _columns(rows: list[Row]) -> list[str]:
    return list(dict.fromkeys(name for row in rows for name in row))


def _read(path: Path) -> list[Row]:
    text = path.read_bytes().decode("utf-8-sig", "replace") if path.exists() else ""
    return list(csv.DictReader(text.splitlines(keepends=True)))


def _write(path: Path, rows: list[Row], columns: list[str]) -> None:
    with path.open("w", encoding="utf-8", newline="") as stream:
        writer = csv.DictWriter(stream, columns, extrasaction="ignore")
        writer.writeheader()
        writer.writerows(rows)


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that opens like a formula, unless an apostrophe leads it."""
    if isinstance(value, str) and value.startswith(("=", "+", "-", "@", "\t", "\r")):
        return f"'{value}"
    return json.dumps(value) if isinstance(value, list | tuple) else value


def _plot(rows: list[Row], swept: list[str], result: str, folder: Path) -> None:
    from sigmm_utils.plots.style import render_files
    from sigmm_utils.plots.sweep import plot_sweep

    warning = TRIAL_RUN * any(row["trial_run"] for row in rows)
    for kind, content in render_files(plot_sweep(rows, swept, result), warning).items():
        (folder / f"results.{kind}").write_bytes(content)
