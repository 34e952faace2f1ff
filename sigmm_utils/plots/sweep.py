"""A sweep's main results against each swept parameter."""

import math
from collections import defaultdict
from itertools import cycle, product
from typing import Any

import pandas as pd
import seaborn as sns
from matplotlib.figure import Figure

from sigmm_utils._support.estimates import Estimate
from sigmm_utils.plots.style import COLOURS, in_print, page_figure, plain_text

Row = dict[str, Any]

MAX_RESULTS, MAX_SETTINGS, MAX_NAMED_SETTINGS = 12, 60, 6
MEASURES = ("reward", "profit", "share")  # results whose names share one of these share an axis
OPTIMUM = "optimum_value"
MARKS = (OPTIMUM, "blind_value", "bound")  # how the names of exact rewards end
# seaborn is given each interval's ends and its middle, and draws a bar over their whole range.
BARS: Any = {"estimator": "median", "errorbar": ("pi", 100), "err_style": "bars", "marker": "o"}


@in_print()
def plot_sweep(rows: list[Row], swept: list[str], result: str) -> Figure:
    """A row of panels for each swept parameter, with a line for each setting of the others.

    With `result` come the others of its kind, such as every learner's reward, and the optimum.
    Rewards that lie close to it are told apart in a second panel, as percentages of it. The `rows`
    are the runs, with the columns of a sweep's results.csv.
    """
    names = [name for name in swept if name != "seed"] or ["seed"]
    measure = next((word for word in MEASURES if word in result.split("_")), None)
    columns = dict.fromkeys(name for row in rows for name in row)
    alike = [name for name in columns if measure in name.split("_") and f"{name}_stderr" in columns]
    marks = [name for name in columns if name.endswith(MARKS) and measure == "reward"]
    results = list(dict.fromkeys([result, *alike[:MAX_RESULTS], *marks]))
    views = {"value": _text(measure if len(results) > 1 else result)}
    if OPTIMUM in results[1:] and all((row.get(OPTIMUM) or 0) > 0 for row in rows):
        views["share"] = "% of the optimum"
    figure = page_figure(0.3 + (2.4 + 0.08 * len(results)) * len(names))
    for part, name in zip(figure.subfigures(len(names), squeeze=False).flat, names, strict=True):
        table = _points(rows, name, [other for other in names if other != name], results)
        settings = table["setting"].unique()
        looks: Any = {"hue": "result", "palette": _palette(results), "style": "result"}
        if len(settings) > 1:
            looks = looks | {"style": "setting"} if len(results) > 1 else {"hue": "setting"}
        shown = table[table["setting"].isin(settings[:MAX_SETTINGS])]
        for axes, view in zip(part.subplots(1, len(views), squeeze=False)[0], views, strict=True):
            sns.lineplot(shown, x="x", y=view, ax=axes, err_kws={"capsize": 2}, **looks, **BARS)
            axes.set(xlabel=name, ylabel=views[view])
            axes.legend(handles=[]).remove()  # seaborn's own
            if table["x"].dtype.kind in "if" and 0 < 50 * table["x"].min() <= table["x"].max():
                axes.set_xscale("log")
        named = [*map(_text, results), *(settings if len(settings) <= MAX_NAMED_SETTINGS else ())]
        if len(keys := [line for line in axes.lines if line.get_label() in named]) > 1:
            part.legend(handles=keys, loc="outside lower center", ncols=2)
        if len(settings) > MAX_NAMED_SETTINGS:
            axes.set_title(f"{shown['setting'].nunique()} of {len(settings)} other settings")
    source = "over seeds" if "seed" in swept and names != ["seed"] else "from each run's own error"
    figure.suptitle(f"Means, with 95% intervals {source}", fontsize="medium")
    return figure


def interval(rows: list[Row], result: str) -> tuple[float, float]:
    """The mean and the 95% half-width, over `rows` that differ in their seed alone."""
    runs = [Estimate(row[result], row.get(f"{result}_stderr", math.nan)) for row in rows]
    pooled = Estimate.of_seeds(runs)
    own = rows[0].get(f"{result}_margin") if len(rows) == 1 else None
    return pooled.mean, pooled.margin if own is None else own


def _points(rows: list[Row], name: str, others: list[str], results: list[str]) -> pd.DataFrame:
    numeric = all(type(row.get(name)) in (int, float) for row in rows)
    groups, points = defaultdict(list), []
    for row, result in product(rows, results):
        if row.get(result) is not None:
            setting = ", ".join(f"{other} = {_text(row[other])}" for other in others)
            groups[row[name] if numeric else _text(row.get(name)), setting, result].append(row)
    for (x, setting, result), seeds in groups.items():
        mean, margin = interval(seeds, result)
        optimum = sum(row.get(OPTIMUM) or math.nan for row in seeds) / len(seeds)
        for value in filter(math.isfinite, (mean - margin, mean, mean + margin)):
            points.append((x, setting, _text(result), value, 100 * value / (optimum or math.nan)))
    return pd.DataFrame(points, columns=["x", "setting", "result", "value", "share"])


def _palette(results: list[str]) -> dict[str, Any]:
    """A method's first result has its colour, and an exact reward is black."""
    unused, spare = dict(COLOURS), cycle(sns.color_palette("Dark2")[2:])
    own = {n: "black" if n.endswith(MARKS) else unused.pop(n.split("_")[0], None) for n in results}
    return {_text(name): colour or next(spare) for name, colour in own.items()}


def _text(value: Any) -> str:
    """A label that matplotlib will not read as mathematics."""
    return plain_text(" ".join(str(value).split()))
