"""The paper's four figures of trained policies.

Each takes `results`, the `Trials` of each method by its name ("reinforce", "ppo" or "optimum"),
and an optional `title`. It pools the seeds, and returns a matplotlib Figure. Where a figure takes
`optimum`, that is the exact value of the market in price units.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure, FigureBase, SubFigure
from matplotlib.lines import Line2D

from sigmm_utils._support.estimates import Estimate
from sigmm_utils.market import ASK, BID, Floats
from sigmm_utils.plots.learners import seeds_and_interval
from sigmm_utils.plots.style import COLOURS, GREY, LABELS, styled, titled_figure
from sigmm_utils.studies.comparison import Trials, density

Results = Mapping[str, Trials]

TIME, REALISED = "Time (s)", "Realised reward $Z - \\eta I^2$ (\\$)"
SPREAD, REWARD_GAP = "Bid-ask spread (\\$)", "Expected reward minus the optimum's (\\$)"
POOLED = (0, 1)  # the axes of seeds and episodes
BARS_EVERY = 10  # of the times at which episodes are observed


@styled
def flows(results: Results, title: str = "") -> Figure:
    """Draw the average fills and quotes over time, and below them the two in close-up."""
    figure = titled_figure(title, height=5.4)
    (fills, quotes), (gap, spreads) = figure.subplots(2, 2, sharex=True)
    best = results["optimum"].fills.mean(axis=1)
    for method, trials in results.items():
        fills.plot(trials.times, trials.fills.mean(axis=POOLED), **_line(method))
        offsets = np.nanmean(trials.offsets, axis=POOLED)
        quotes.plot(trials.times, np.c_[offsets[:, ASK], -offsets[:, BID]], **_line(method))
        _over_seeds(gap, method, trials.times, trials.fills.mean(axis=1) - best)
        _over_seeds(spreads, method, trials.times, np.nanmean(trials.spreads, axis=1))
    fills.set(title="Average executed orders", ylabel="Fills so far, on both sides")
    gap.set(xlabel=TIME, ylabel="Fills minus the optimum's")
    quotes.set(title="Average ask (upper) and bid (lower)", ylabel="Quote minus the mid (\\$)")
    spreads.set(xlabel=TIME, ylabel=SPREAD)
    _legend_below(figure, fills)
    return figure


@styled
def payoff(results: Results, optimum: float, title: str = "") -> Figure:
    """Draw the distribution of the realised reward over time, and at the horizon."""
    figure = titled_figure(title, height=6.2)
    top, bottom = _halves(figure)
    panels = np.atleast_1d(top.subplots(1, len(results), sharey=True))
    at_end, gap = bottom.subplots(1, 2, width_ratios=(4, 3))
    best = results["optimum"].reward_so_far
    for panel, (method, trials) in zip(panels, results.items(), strict=True):
        panel.plot(trials.times, trials.payoffs.mean(axis=POOLED), **_line(method, "Mean"))
        for low, alpha in (25, 0.35), (5, 0.18):
            ends = np.percentile(trials.payoffs, [low, 100 - low], axis=POOLED)
            band = {"color": COLOURS[method], "alpha": alpha, "linewidth": 0}
            panel.fill_between(trials.times, *ends, label=f"{low}% to {100 - low}%", **band)
        panel.set(title=LABELS[method], xlabel=TIME)
        rises = trials.payoffs[:, :, -1].mean() > 0
        panel.legend(loc="upper left" if rises else "lower left")
        _over_seeds(gap, method, trials.times, trials.reward_so_far - best)
    panels[0].set_ylabel(REALISED)
    _final_rewards(at_end, results, optimum)
    gap.set(xlabel=TIME, ylabel=REWARD_GAP.replace(" minus", "\nminus"))
    gap.legend(handles=[_bar_key()], loc="lower left")
    return figure


@styled
def reward_distribution(results: Results, optimum: float, title: str = "") -> Figure:
    """Draw the distribution of the realised reward at the horizon, and each learner's shortfall."""
    figure = titled_figure(title, height=3.8)
    at_end, gap = figure.subplots(1, 2, width_ratios=(2, 1))
    _final_rewards(at_end, results, optimum)
    learners = [method for method in results if method != "optimum"]
    for place, method in enumerate(learners):
        by_seed = results[method].reward - results["optimum"].reward
        seeds_and_interval(gap, place, by_seed, COLOURS[method])
    gap.axhline(0, **_line("optimum"))
    gap.set_xticks(range(len(learners)), [LABELS[method] for method in learners])
    gap.set(ylabel=REWARD_GAP, xlabel="Each seed, and the 95% interval")
    gap.margins(x=0.25)
    return figure


@styled
def spread(results: Results, title: str = "") -> Figure:
    """Draw the mean and the deviation of the bid-ask spread over time, and its distribution."""
    figure = titled_figure(title, height=6.0)
    top, bottom = _halves(figure)
    means, deviations = top.subplots(1, 2)
    panels = np.atleast_1d(bottom.subplots(1, len(results), sharex=True, sharey=True))
    for panel, (method, trials) in zip(panels, results.items(), strict=True):
        _over_seeds(means, method, trials.times, np.nanmean(trials.spreads, axis=1))
        _over_seeds(deviations, method, trials.times, np.nanstd(trials.spreads, axis=1))
        for curve in trials.spread_densities:
            panel.plot(*curve, color=COLOURS[method], linewidth=0.9, alpha=0.7)
        panel.set(title=LABELS[method], xlabel=SPREAD)
    means.set(title="Mean over episodes", xlabel=TIME, ylabel=SPREAD)
    deviations.set(title="Standard deviation over episodes", xlabel=TIME, ylabel=SPREAD)
    panels[0].set(ylabel="Density for each seed (1/\\$)", ylim=(0, None))
    _legend_below(top, means)
    return figure


def _halves(figure: Figure) -> list[SubFigure]:
    grid = figure.add_gridspec(2)
    return [figure.add_subfigure(grid[row]) for row in range(2)]


def _final_rewards(axes: Axes, results: Results, optimum: float) -> None:
    """The densities at the horizon, with a box that gives the means of those very episodes."""
    for method, trials in results.items():
        rewards = trials.payoffs[:, :, -1]
        mean, stderr = Estimate.of_seeds([Estimate.of(by_episode) for by_episode in rewards])
        label = f"{LABELS[method]}: {mean:.1f} ± {stderr:.1f}"
        axes.plot(*density(rewards), **_line(method, label))
    # A few episodes lose many times the mean, and would squeeze the rest into a spike.
    low, high = np.quantile(results["optimum"].payoffs[:, :, -1], [0.002, 0.9999])
    axes.set(xlabel=f"{REALISED}, at the horizon", ylabel="Density (1/\\$)", ylim=(0, None))
    axes.set_xlim(min(low, *(each.reward.mean() for each in results.values())), high)
    heading = f"Mean ± standard error\n(at best {optimum:.1f} in theory)"
    axes.legend(title=heading, loc="upper left", frameon=True, alignment="left")


def _line(method: str, label: str = "") -> dict[str, Any]:
    dashes = "--" if method == "optimum" else "-"
    return {"color": COLOURS[method], "linestyle": dashes, "label": label or LABELS[method]}


def _over_seeds(axes: Axes, method: str, times: Floats, curves: Floats) -> None:
    """The mean of one curve for each seed, with its 95% interval at a few times.

    Bands would overlap, so each method has bars at times of its own.
    """
    axes.plot(times, curves.mean(axis=0), **_line(method))
    if len(curves) > 1 and method != "optimum":
        chosen = slice(BARS_EVERY - 1 - [*COLOURS].index(method), None, BARS_EVERY)
        low, high = np.transpose([Estimate.of(seeds).interval for seeds in curves.T[chosen]])
        axes.vlines(times[chosen], low, high, color=COLOURS[method], linewidth=0.9)


def _bar_key() -> Line2D:
    label = "95% interval over seeds"
    return Line2D([], [], color=GREY, marker="|", markersize=10, linestyle="", label=label)


def _legend_below(figure: FigureBase, axes: Axes) -> None:
    lines, _ = axes.get_legend_handles_labels()
    figure.legend(handles=[*lines, _bar_key()], loc="outside lower center", ncols=len(lines) + 1)
