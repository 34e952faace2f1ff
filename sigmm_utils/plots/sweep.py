"""A sweep's main result against each swept parameter."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy import stats

from sigmm_utils.plots.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    SKY,
    VERMILION,
    new_figure,
    styled,
)

Row = dict[str, Any]

PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)
MAX_COLUMNS = 3
MAX_LINES = 60


@styled
def plot_sweep(rows: list[Row], swept: list[str], result: str) -> Figure:
    """A panel for each swept parameter, and in it a line for each setting of the others."""
    names = [name for name in swept if name != "seed"] or ["seed"]
    columns = min(len(names), MAX_COLUMNS)
    panel_rows = -(-len(names) // columns)
    figure = new_figure(1.5 + 4.0 * columns, 3.6 * panel_rows)
    for position, name in enumerate(names, start=1):
        axes = figure.add_subplot(panel_rows, columns, position)
        _panel(axes, rows, name, [other for other in names if other != name], result)
    over_seeds = "seed" in swept and names != ["seed"]
    source = "over seeds" if over_seeds else "from each run's standard error"
    figure.suptitle(f"Means, with 95% intervals {source}", fontsize="medium")
    return figure


def interval(rows: list[Row], result: str) -> tuple[float, float]:
    """The mean and the 95% half-width: Student's over several seeds, else the run's own."""
    values = [row[result] for row in rows]
    if len(values) == 1:
        return values[0], 1.96 * rows[0].get(f"{result}_stderr", np.nan)
    return float(np.mean(values)), float(stats.t.ppf(0.975, len(values) - 1) * stats.sem(values))


def _panel(axes: Axes, rows: list[Row], name: str, others: list[str], result: str) -> None:
    place = _lay_out(axes, {repr(row.get(name)): row.get(name) for row in rows})
    lines = _grouped(rows, others)
    named = len(lines) <= len(PALETTE)
    for index, line in enumerate(lines[:MAX_LINES]):
        points = sorted(
            (place[repr(seeds[0].get(name))], *interval(seeds, result))
            for seeds in _grouped(line, [name])
        )
        x, mean, half_width = zip(*points, strict=True)
        label = ", ".join(f"{other} = {_text(line[0][other])}" for other in others)
        colour, style = PALETTE[index] if named else GREY, "o" if name == "seed" else "o-"
        axes.errorbar(x, mean, half_width, fmt=style, color=colour, capsize=3, label=label)
    axes.set(xlabel=name, ylabel=_text(result))
    if not named:
        shown = f"{min(len(lines), MAX_LINES)} of {len(lines)}"
        axes.set_title(f"{shown} settings of {', '.join(others)}", fontsize="small")
    elif others:
        above: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.0)}
        axes.legend(**above, ncols=2 if len(others) == 1 else 1, fontsize="small")


def _lay_out(axes: Axes, values: dict[str, Any]) -> dict[str, float]:
    """Where each value stands: numbers on a linear or log axis, anything else side by side."""
    if not all(type(value) in (int, float) for value in values.values()):
        axes.set_xticks(range(len(values)), [_text(value) for value in values.values()])
        return {key: index for index, key in enumerate(values)}
    numbers = list(values.values())
    if min(numbers) > 0 and max(numbers) >= 50 * min(numbers):
        axes.set_xscale("log")
    elif all(type(number) is int for number in numbers):
        axes.locator_params("x", integer=True)
    return values


def _grouped(rows: Iterable[Row], names: list[str]) -> list[list[Row]]:
    groups = defaultdict(list)
    for row in rows:
        groups[repr([row.get(name) for name in names])].append(row)
    return list(groups.values())


def _text(value: Any) -> str:
    """A short label that matplotlib will not read as mathematics."""
    text = f"{value:g}" if isinstance(value, float) else " ".join(str(value).split())
    return (text if len(text) <= 40 else f"…{text[-39:]}").replace("$", r"\$")
