"""Figures for recorded ticks: how well the model fits, and what a replay earned."""

from collections.abc import Mapping
from itertools import cycle

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sigmm_utils._support.estimates import Estimate
from sigmm_utils.plots import style
from sigmm_utils.plots.style import BLUE, GREEN, GREY, ORANGE, PURPLE, new_figure, styled
from sigmm_utils.ticks import Calibration, Replay
from sigmm_utils.ticks.plots import panels


@styled
def plot_calibration(fit: Calibration, title: str = "") -> Figure:
    """Draw how well a calibration fits: the depths that orders reach, and the times they come."""
    figure = new_figure(9.0, 3.6, title)
    law, timing = figure.subplots(1, 2)
    _draw_law(law, fit)
    _draw_rescaling(timing, fit)
    return figure


def _draw_law(axes: Axes, fit: Calibration) -> None:
    reach = fit.reach
    errors = Estimate(0, 1).margin * reach["stderr"]
    label = "Recorded, with 95% counting error"
    axes.errorbar(reach["depth"], reach["observed"], errors, fmt="o", ms=3, color=GREY, label=label)
    if fit.fill_decay is not None:
        decays = " and ".join(f"{each:.3g}" for each in np.atleast_1d(fit.market.fill_decay))
        label = f"A·exp(−kδ), A = {fit.rate:.3g}, k = {decays}"
        axes.plot(reach["depth"], reach["fitted"], color=BLUE, label=label)
    axes.set(
        title="How far orders reach" + (": too alike to fit k" if fit.fill_decay is None else ""),
        xlabel="Depth δ from the mid (price units)",
        ylabel="Orders per second, on one side",
        yscale="log",
    )
    axes.legend(loc="lower left")


def _draw_rescaling(axes: Axes, fit: Calibration) -> None:
    hawkes, shares = fit.hawkes, np.linspace(0, 1, 401)
    limit = hawkes.critical_distance
    axes.axhspan(-limit, limit, color=GREY, alpha=0.3, lw=0, label="95% band of a true model")
    for model, colour in (("poisson", BLUE), ("hawkes", ORANGE)):
        uniform = np.sort(-np.expm1(-hawkes.residuals[model]))
        excess = np.searchsorted(uniform, shares, "right") / len(uniform) - shares
        label = f"{model.title()}, distance {hawkes.distance[model]:.3f}"
        axes.plot(shares, excess, color=colour, label=label)
    axes.set(
        title="When orders come: time rescaling",
        xlabel="Model's quantile of the wait between orders",
        ylabel="Observed less expected share",
    )
    axes.margins(y=0.2)
    axes.legend(loc="upper right")


@styled
def plot_replays(replays: Mapping[str, Replay], title: str = "") -> Figure:
    """Draw each named replay: the parts of its profit, its running total, and its markouts."""
    figure = new_figure(11.0, 3.9, title)
    parts, total, markouts = figure.subplots(1, 3, width_ratios=[1.35, 1, 1.1])
    policies = []
    for (label, replay), colour in zip(replays.items(), cycle((PURPLE, GREEN, ORANGE, BLUE))):
        rows = replay.markouts.itertuples()
        moves = {delay: Estimate(mean, error, replay.profit.freedom) for delay, mean, error in rows}
        policies.append(panels.PlottedPolicy(label, colour, replay.episodes, moves))
    panels.draw_parts(parts, policies, "price units")
    panels.draw_totals(total, policies, "price units")
    panels.draw_markouts(markouts, policies)
    style.legend_below(figure, title=panels.INTERVALS)
    return figure
