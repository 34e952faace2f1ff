"""A sweep's main results against each swept parameter."""

import math
from collections import defaultdict
from collections.abc import Iterable
from itertools import cycle
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.transforms import ScaledTranslation

from sigmm_utils._support.estimates import Estimate
from sigmm_utils.plots.style import (
    BLACK,
    BLUE,
    COLOURS,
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
Look = dict[str, Any]  # how matplotlib draws one line

PALETTE = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)
MARKERS = "osD^vP"
MAX_COLUMNS = 3
MAX_LINES = 60  # of one result, in one panel
MAX_RESULTS = 12
DODGE = 0.03  # inches between results at one value, so that their whiskers do not coincide
MEASURES = ("reward", "profit", "share")  # results whose names share one of these share an axis
OPTIMUM = "optimum_value"
MARKS = (OPTIMUM, "blind_value", "bound")  # how the names of exact rewards end


@styled
def plot_sweep(rows: list[Row], swept: list[str], result: str) -> Figure:
    """A panel for each swept parameter, and in it a line for each setting of the others.

    With `result` come the others of its kind, such as every learner's reward, and the optimum.
    Rewards that lie close to it are told apart in a second panel, as percentages of it.

    Parameters
    ----------
    rows
        A dictionary for each run, with the columns of a sweep's results.csv.
    swept
        The names of the parameters that vary.
    result
        The name of the main result.
    """
    names = [name for name in swept if name != "seed"] or ["seed"]
    measure = next((word for word in MEASURES if word in result.split("_")), None)
    results = _of_one_kind(rows, result, measure)
    views = {_text(measure if len(results) > 1 else result): rows}
    if OPTIMUM in results[1:] and all((row.get(OPTIMUM) or 0) > 0 for row in rows):
        views["% of the optimum"] = [_as_shares(row, results) for row in rows]
    panels = [(name, label) for label in views for name in names]
    columns = min(len(panels if len(names) == 1 else names), MAX_COLUMNS)
    panel_rows = -(-len(panels) // columns)
    height = 3.6 * panel_rows + 0.25 * (len(results) // 2)
    figure = new_figure(1.5 + 4.0 * columns, height)
    looks = _looks(results)
    for position, (name, label) in enumerate(panels, start=1):
        axes = figure.add_subplot(panel_rows, columns, position, xlabel=name, ylabel=label)
        _panel(axes, views[label], name, [other for other in names if other != name], looks)
    if len(results) > 1:
        keys = [Line2D([], [], label=_text(name), **look) for name, look in looks.items()]
        figure.legend(handles=keys, loc="outside lower center", ncols=min(columns + 1, 3))
    source = "over seeds" if "seed" in swept and names != ["seed"] else "from each run's own error"
    figure.suptitle(f"Means, with 95% intervals {source}", fontsize="medium")
    return figure


def interval(rows: list[Row], result: str) -> tuple[float, float]:
    """The mean and the 95% half-width, over `rows` that differ in their seed alone."""
    runs = [Estimate(row[result], row.get(f"{result}_stderr", math.nan)) for row in rows]
    pooled = Estimate.of_seeds(runs)
    own = rows[0].get(f"{result}_margin") if len(rows) == 1 else None
    return pooled.mean, pooled.margin if own is None else own


def _of_one_kind(rows: list[Row], result: str, measure: str | None) -> list[str]:
    """The result, the others that measure the same, and the values that rewards are held to."""
    estimates = dict.fromkeys(
        name.removesuffix("_stderr") for row in rows for name in row if name.endswith("_stderr")
    )
    alike = [name for name in estimates if measure in name.split("_")][:MAX_RESULTS]
    marks = [name for row in rows for name in row if name.endswith(MARKS) and measure == "reward"]
    return list(dict.fromkeys([result, *alike, *marks]))


def _as_shares(row: Row, results: list[str]) -> Row:
    columns = (f"{result}{part}" for result in results for part in ("", "_stderr", "_margin"))
    known = (column for column in columns if row.get(column) is not None)
    return row | {column: 100 * row[column] / row[OPTIMUM] for column in known}


def _looks(results: list[str]) -> dict[str, Look]:
    """A method keeps its colour, and a colour that comes again has another dash."""
    methods = {name: COLOURS.get(name.partition("_")[0]) for name in results}
    spare = cycle([colour for colour in PALETTE if colour not in methods.values()])
    dashes: dict[str, Any] = defaultdict(lambda: cycle(("-", "--", ":", "-.")))
    looks = {}
    for name in results:
        colour = methods[name] or (BLACK if name.endswith(MARKS) else next(spare))
        looks[name] = {"color": colour, "linestyle": next(dashes[colour])}
    return looks


def _panel(
    axes: Axes, rows: list[Row], name: str, others: list[str], looks: dict[str, Look]
) -> None:
    place = _lay_out(axes, {repr(row.get(name)): row.get(name) for row in rows})
    settings = _grouped(rows, others)
    named, keys = len(settings) <= len(PALETTE), []
    for index, setting in enumerate(settings[:MAX_LINES]):
        own: Look = {"marker": MARKERS[index] if named else ".", "markersize": 4}
        if len(looks) == 1:  # so colours are free to tell the settings apart
            own["color"] = PALETTE[index] if named else GREY
        label = ", ".join(f"{other} = {_text(setting[0][other])}" for other in others)
        key: Look = {"color": GREY, "linestyle": "", "label": label}
        keys.append(Line2D([], [], **key | own))
        for result, look in looks.items():
            found = [row for row in setting if row.get(result) is not None]
            points = sorted(
                (place[repr(seeds[0].get(name))], *interval(seeds, result))
                for seeds in _grouped(found, [name])
            )
            if points:
                x, mean, half_width = zip(*points, strict=True)
                unjoined: Look = {"linestyle": ""} if name == "seed" else {}
                drawn = axes.errorbar(x, mean, half_width, capsize=2, **look | own | unjoined)
                inches = DODGE * (list(looks).index(result) - (len(looks) - 1) / 2)
                aside = ScaledTranslation(inches, 0, axes.figure.dpi_scale_trans)
                for part in drawn.get_children():
                    part.set_transform(axes.transData + aside)
    if not named:
        shown = f"{min(len(settings), MAX_LINES)} of {len(settings)}"
        axes.set_title(f"{shown} settings of {', '.join(others)}", fontsize="small")
    elif others:
        above: dict[str, Any] = {"loc": "lower center", "bbox_to_anchor": (0.5, 1.0)}
        axes.legend(handles=keys, **above, ncols=2 if len(others) == 1 else 1, fontsize="small")


def _lay_out(axes: Axes, values: dict[str, Any]) -> dict[str, float]:
    """Where each value stands: numbers on a linear or log axis, anything else side by side."""
    if not all(type(value) in (int, float) for value in values.values()):
        axes.set_xticks(range(len(values)), [_text(value) for value in values.values()])
        return {key: index for index, key in enumerate(values)}
    numbers = list(values.values())
    if min(numbers) > 0 and max(numbers) >= 50 * min(numbers):
        axes.set_xscale("log")
    else:
        axes.locator_params("x", nbins=6, integer=all(type(number) is int for number in numbers))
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
