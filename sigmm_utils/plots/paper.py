"""The paper's five figures, each drawn from its table alone."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.artist import setp
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sigmm_utils._support.estimates import Estimate
from sigmm_utils._support.files import PathLike
from sigmm_utils.plots import style as house
from sigmm_utils.plots.style import GREY, legend_below, looks, page_figure, plain_text
from sigmm_utils.studies.tables import BANDS, QUANTITIES, TABLE_COLUMNS

TIME_LABEL, REALISED = "Time (s)", r"Realised reward $Z - \eta I^2$ (\$)"
INTERVAL = {"95% interval": Patch(color=GREY, alpha=0.25, linewidth=0)}
MEANS = "Expected reward ± standard error"


def redraw(folder: PathLike, style: Any = (), width: float | None = None) -> dict[int, Figure]:
    """Draw the paper's figures again from their CSV files, with no training.

    Parameters
    ----------
    folder
        Holds any of figure_1.csv to figure_5.csv, as figures/paper does.
    style
        A matplotlib style, which is laid over ours: the path of a `.mplstyle` file, a name such as
        "grayscale", a dict of settings, or a list of these.
    width
        In inches. The default is the style's, or else 5.5. The text keeps its size in points.

    Returns
    -------
    dict
        Each matplotlib Figure, by its number.

    Examples
    --------
    >>> found = sm.compare_learners(sm.Market(), {"best": sm.solve(sm.Market()).policy}, 2, 100)
    >>> found.table(5).to_csv("figure_5.csv", index=False)
    >>> list(sm.redraw(".", {"font.family": "serif"}, width=6))
    [5]
    """
    return {n: draw(n, table, style, width) for n, table in tables_in(folder).items()}


def tables_in(folder: PathLike) -> dict[int, pd.DataFrame]:
    paths = {n: Path(folder).expanduser() / f"figure_{n}.csv" for n in QUANTITIES}
    if tables := {number: _read(path, number) for number, path in paths.items() if path.exists()}:
        return tables
    raise ValueError(f"{folder} has none of figure_1.csv to figure_5.csv")


def _read(path: Path, number: int) -> pd.DataFrame:
    try:
        table = pd.read_csv(path, dtype=str, keep_default_na=False)
        if missing := [name for name in TABLE_COLUMNS if name not in table]:
            raise ValueError(f'the column "{missing[0]}" is missing')
        if missing := [name for name in QUANTITIES[number] if name not in table.quantity.values]:
            raise ValueError(f'no row has the quantity "{missing[0]}"')
        return table.assign(**{name: pd.to_numeric(table[name]) for name in TABLE_COLUMNS[2:]})
    except ValueError as error:
        raise ValueError(f"{path}: {str(error).strip()}") from None


def draw(number: int, table: pd.DataFrame, style: Any = (), width: float | None = None) -> Figure:
    """The figure of this `number` in the paper, from its table. `style` is as in `redraw`."""
    with house.in_print(style, width):
        return {1: _levels, 2: _flows, 3: _payoff, 4: _rewards, 5: _spreads}[number](table)


def _levels(table: pd.DataFrame) -> Figure:
    figure = page_figure(2.9)
    fit, share = both = figure.subplots(1, 2, sharex=True)
    _curves(fit, table, "r_squared", "$R^2$ of the fit, in sample", markevery=1)
    keys = _curves(share, table, "share", plain_text("Reward (% of the expert's)"), markevery=1)
    expert = share.axhline(100, zorder=0, color=GREY, linestyle="--")
    setp(both, xlabel="Truncation level $K$", xticks=table.x.unique())
    legend_below(figure, keys | {"The expert": expert} | INTERVAL)
    return figure


def _flows(table: pd.DataFrame) -> Figure:
    figure = page_figure(3.9)
    (fills, ask), (gap, bid) = grid = figure.subplots(2, 2, sharex=True)
    keys = _curves(fills, table, "fills", "Fills so far, on both sides")
    _curves(gap, table, "fills_gap", f"Fills less\n{_reference(table)}")
    _curves(ask, table, "ask", r"Ask, above the mid (\$)")
    _curves(bid, table, "bid", r"Bid, below the mid (\$)")
    bid.invert_yaxis()
    setp(grid[0], xlabel="")
    figure.align_ylabels()
    legend_below(figure, keys | INTERVAL)
    return figure


def _payoff(table: pd.DataFrame) -> Figure:
    figure, panels, (at_end, gap) = _two_rows(table, panels_row=0)
    for axes, (name, look) in zip(panels, looks(table.series.unique()).items(), strict=True):
        own = table[table.series == name]
        _curves(axes, own, "realised", "", intervals=False, **look)
        bands, ends = {}, [own[own.quantity == each] for each in BANDS]
        for label, low, high, alpha in ("25% to 75%", 1, 2, 0.35), ("5% to 95%", 0, 3, 0.15):
            shade: Any = {"color": look["color"], "alpha": alpha, "linewidth": 0}
            axes.fill_between(ends[low].x, ends[low].value, ends[high].value, **shade)
            bands[plain_text(label)] = Patch(color=GREY, alpha=alpha, linewidth=0)
    panels[0].set_ylabel(REALISED.replace(" $Z", "\n$Z"))
    panels[0].legend(bands.values(), bands, handlelength=1, borderaxespad=0.1)
    _curves(gap, table, "reward_gap", f"Reward less\n{_reference(table)} (\\$)")
    legend_below(figure, _final_rewards(at_end, table) | INTERVAL, MEANS)
    return figure


def _rewards(table: pd.DataFrame) -> Figure:
    figure = page_figure(3.0)
    at_end, gap = figure.subplots(1, 2, width_ratios=(3, 2))
    keys = _final_rewards(at_end, table)
    *learners, (_, reference) = looks(table.series.unique()).items()
    for place, (name, look) in enumerate(learners):
        own = table[table.series == name]
        by_seed = own.value[own.quantity == "final_gap_of_seed"]
        gap.plot(np.linspace(place - 0.3, place, len(by_seed)), by_seed, **look | house.SEED)
        for mean in own[own.quantity == "final_gap"].itertuples():
            gap.errorbar(place + 0.2, mean.value, mean.high - mean.value, **look | house.MEAN)
    gap.axhline(0, **reference | {"marker": ""})
    gap.set(xticks=[], xmargin=0.15, xlabel=plain_text("Seeds, and their\n95% interval"))
    gap.set_ylabel(f"Reward less\n{_reference(table)} (\\$)")
    legend_below(figure, keys, MEANS)
    return figure


def _spreads(table: pd.DataFrame) -> Figure:
    figure, panels, (means, deviations) = _two_rows(table, panels_row=1)
    keys = _curves(means, table, "spread", r"Mean spread (\$)")
    _curves(deviations, table, "spread_std", "Its standard deviation\nbetween episodes (\\$)")
    densities = table[table.quantity == "spread_density"]
    for axes, (name, look) in zip(panels, looks(table.series.unique()).items(), strict=True):
        for _, curve in densities[densities.series == name].groupby("seed"):
            axes.plot(curve.x, curve.value, color=look["color"], linewidth=0.6, alpha=0.7)
        axes.set_xlabel(r"Spread (\$)")
    panels[0].set(ylabel="Density, for\neach seed (1/\\$)", ylim=(0, None))
    _crop(panels[0], densities)
    legend_below(figure, keys | INTERVAL)
    return figure


def _two_rows(table: pd.DataFrame, panels_row: int) -> tuple[Figure, Any, Any]:
    """A figure with a panel for each series in one row, and two panels in the other."""
    figure, names = page_figure(4.6), table.series.unique()
    rows = figure.subfigures(2, squeeze=False)[:, 0]
    panels = rows[panels_row].subplots(1, len(names), sharex=True, sharey=True, squeeze=False)[0]
    for axes, name in zip(panels, names, strict=True):
        axes.set_title(plain_text(name).replace(", ", ",\n"))
    return figure, panels, rows[1 - panels_row].subplots(1, 2)


def _curves(
    axes: Axes, table: pd.DataFrame, quantity: str, label: str, intervals: bool = True, **own: Any
) -> dict[str, Any]:
    """A line for each series, within its interval. Markers are staggered, so that none hides."""
    lines, rows = {}, table[table.quantity == quantity]
    for place, (name, look) in enumerate(looks(table.series.unique()).items()):
        curve = rows[rows.series == name]
        look = look | {"markevery": (0.04 + 0.07 * place, 0.2)} | own
        (lines[name],) = axes.plot(curve.x, curve.value, **look)
        if intervals:
            axes.fill_between(curve.x, curve.low, curve.high, color=look["color"], alpha=0.2, lw=0)
    axes.set(xlabel=TIME_LABEL, ylabel=label)
    return lines


def _final_rewards(axes: Axes, table: pd.DataFrame) -> dict[str, Any]:
    """Draw the densities at the horizon, and label each line with its expected reward."""
    lines = _curves(axes, table, "reward_density", r"Density (1/\$)", intervals=False)
    axes.set(xlabel=f"{REALISED}\nat the horizon", ylim=(0, None))
    _crop(axes, table[table.quantity == "reward_density"])
    means = table[table.quantity == "reward"].itertuples()
    return {f"{row.series}\n{Estimate(row.value, row.stderr)}": lines[row.series] for row in means}


def _crop(axes: Axes, densities: pd.DataFrame) -> None:
    """A few episodes lie far out, and would squeeze the rest into a spike."""
    seen = densities.x[densities.value > densities.groupby("series").value.transform("max") / 100]
    if seen.nunique() > 1:
        axes.set_xlim(seen.min(), seen.max())


def _reference(table: pd.DataFrame) -> str:
    name = table.series.unique()[-1]
    return "the optimum's" if name == "Exact optimum" else f"that of {plain_text(name)}"
