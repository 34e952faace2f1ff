"""The paper's four figures of trained policies.

Each takes `results`, the `Trials` of each method by its name ("reinforce", "ppo" or "optimum"),
and an optional `title`. It pools the seeds, and returns a matplotlib Figure. Where a figure takes
`optimum`, that is the exact value of the market in price units.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch

from sigmm_utils.market import ASK, BID, Floats
from sigmm_utils.plots.style import COLOURS, GREY, LABELS, styled, titled_figure
from sigmm_utils.studies.comparison import Trials, density, overall

Results = Mapping[str, Trials]

TIME, REALISED = "Time (s)", "Realised reward $Z - \\eta I^2$ (\\$)"
POOLED = (0, 1)  # the axes of seeds and episodes


@styled
def flows(results: Results, title: str = "") -> Figure:
    """Draw the average number of fills, its gap to the optimum's, and the quotes over time."""
    figure = titled_figure(title, height=4.8)
    axes = figure.subplot_mosaic([["fills", "ask"], ["gap", "bid"]], sharex=True)
    best = results["optimum"].fills.mean(axis=POOLED)
    for method, trials in results.items():
        fills, offsets = trials.fills.mean(axis=POOLED), np.nanmean(trials.offsets, axis=POOLED)
        curves = {
            "fills": fills,
            "gap": fills - best,
            "ask": offsets[:, ASK],
            "bid": offsets[:, BID],
        }
        for name, curve in curves.items():
            axes[name].plot(trials.times, curve, **_line(method))
    axes["fills"].set(title="Average executed orders", ylabel="Fills so far, on both sides")
    axes["gap"].set(xlabel=TIME, ylabel="Fills minus the optimum's")
    axes["ask"].set(title="Average quotes", ylabel="Ask offset from the mid (\\$)")
    axes["bid"].set(xlabel=TIME, ylabel="Bid offset from the mid (\\$)")
    axes["bid"].sharey(axes["ask"])
    axes["bid"].autoscale()
    axes["fills"].legend()
    return figure


@styled
def payoff(results: Results, optimum: float, title: str = "") -> Figure:
    """Draw the distribution of the realised reward over time, and at the horizon."""
    figure = titled_figure(title, height=4.2)
    over_time, at_end = figure.subplots(1, 2, sharey=True, width_ratios=(3, 2))
    for method, trials in results.items():
        low, high = np.quantile(trials.payoffs, [0.05, 0.95], axis=POOLED)
        _band(over_time, method, trials.times, trials.payoffs.mean(axis=POOLED), low, high)
        rewards, heights = density(_final(trials))
        at_end.plot(heights, rewards, **_line(method, _with_mean(method, trials)))
    low, high = np.quantile(np.concatenate([*map(_final, results.values())]), [0.005, 0.9995])
    bottom = min(low, over_time.get_ylim()[0])
    over_time.set(xlabel=TIME, ylabel=REALISED, title="Over time")
    over_time.set_ylim(bottom, high + 0.45 * (high - bottom))  # room for the box
    _band_legend(over_time, "5% to 95% of episodes", loc="upper left")
    at_end.set(xlabel="Density (1/\\$)", title="At the horizon")
    at_end.locator_params(axis="x", nbins=4)
    at_end.legend(title=_box_title(optimum), loc="upper right", frameon=True)
    return figure


@styled
def reward_distribution(results: Results, optimum: float, title: str = "") -> Figure:
    """Draw the distribution of the realised reward at the horizon, and give each method's mean."""
    figure = titled_figure(title)
    axes = figure.subplots()
    for method, trials in results.items():
        axes.plot(*density(_final(trials)), **_line(method, _with_mean(method, trials)))
    axes.set(xlabel=REALISED, ylabel="Density (1/\\$)", ylim=(0, None))
    axes.legend(title=_box_title(optimum), loc="upper left", bbox_to_anchor=(1, 1))
    return figure


@styled
def spread(results: Results, title: str = "") -> Figure:
    """Draw the bid-ask spread over time, and below it its distribution under each method."""
    figure = titled_figure(title, height=6.0)
    halves = figure.add_gridspec(2)
    top, bottom = figure.add_subfigure(halves[0]), figure.add_subfigure(halves[1])
    over_time = top.subplots()
    panels = np.atleast_1d(bottom.subplots(1, len(results), sharex=True, sharey=True))
    bottom.suptitle("The distribution of the spread. Each line is one seed.", fontsize="medium")
    for panel, (method, trials) in zip(panels, results.items(), strict=True):
        mean, std = np.nanmean(trials.spreads, axis=POOLED), np.nanstd(trials.spreads, axis=POOLED)
        _band(over_time, method, trials.times, mean, mean - std, mean + std)
        for curve in trials.spread_densities:
            panel.plot(*curve, color=COLOURS[method], linewidth=0.9, alpha=0.7)
        panel.set(title=LABELS[method], xlabel="Bid-ask spread (\\$)")
    over_time.set(xlabel=TIME, ylabel="Expected bid-ask spread (\\$)")
    _band_legend(over_time, "± one standard deviation", loc="lower left", ncols=4)
    over_time.margins(x=0.01, y=0.15)
    panels[0].set(ylabel="Density (1/\\$)", ylim=(0, None))
    return figure


def _final(trials: Trials) -> Floats:
    """The realised rewards of the episodes that were followed through time.

    They are enough for a density, and drawing a price for every other episode would be slow.
    """
    return trials.payoffs[:, :, -1].ravel()


def _line(method: str, label: str = "") -> dict[str, Any]:
    dashes = "--" if method == "optimum" else "-"
    return {"color": COLOURS[method], "linestyle": dashes, "label": label or LABELS[method]}


def _box_title(optimum: float) -> str:
    return f"The optimum is worth {optimum:.2f}\nMean reward ± standard error:"


def _with_mean(method: str, trials: Trials) -> str:
    """The mean comes from all the episodes, without the price's noise, as in the ledger."""
    mean, stderr = overall(trials)
    return f"{LABELS[method]}: {mean:.2f} ± {stderr:.2f}"


def _band(axes: Axes, method: str, times: Floats, mean: Floats, low: Floats, high: Floats) -> None:
    axes.plot(times, mean, **_line(method))
    axes.fill_between(times, low, high, color=COLOURS[method], alpha=0.08, linewidth=0)
    axes.plot(times, np.transpose([low, high]), color=COLOURS[method], linewidth=0.5, alpha=0.6)


def _band_legend(axes: Axes, meaning: str, **placement: Any) -> None:
    means, _ = axes.get_legend_handles_labels()
    axes.legend(handles=[*means, Patch(color=GREY, alpha=0.25, label=meaning)], **placement)
