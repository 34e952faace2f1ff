"""Figures for recorded ticks: how well the model fits, and what a replay earned."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sigmm_utils._support.estimates import Estimate
from sigmm_utils.plots.style import (
    BLUE,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    VERMILION,
    styled,
    titled_figure,
)
from sigmm_utils.ticks import Calibration, Replay

PARTS = ("spread", "inventory", "closing", "fees", "profit")
INTERVALS = "Whiskers and bands are 95% intervals that allow for dependence between episodes"


@styled
def plot_calibration(fit: Calibration, title: str = "") -> Figure:
    """Draw how well a calibration fits: the depths that orders reach, and the times they come."""
    figure = titled_figure(title)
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
    for model, colour in (("poisson", BLUE), ("hawkes", VERMILION)):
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
    figure = titled_figure(title, 11.0, 3.9)
    parts, total, markouts = figure.subplots(1, 3, width_ratios=[1.35, 1, 1.1])
    width, places = 0.8 / len(replays), np.arange(len(PARTS))
    for number, (label, replay) in enumerate(replays.items()):
        colour = (PURPLE, GREEN, ORANGE, BLUE)[number % 4]
        reach = Estimate(0, 1, replay.profit.freedom).margin  # of a 95% interval, in errors
        mean, error = replay.summary.loc[list(PARTS)].to_numpy().T
        place = places - 0.4 + (number + 0.5) * width
        parts.bar(place, mean, width, color=colour, lw=0, label=label)
        parts.errorbar(place, mean, reach * error, fmt="none", color=GREY)
        total.plot(np.r_[0, replay.episodes["profit"].cumsum()], color=colour)
        mean, error = replay.markouts.to_numpy().T
        markouts.plot(replay.markouts.index, mean, "o-", ms=3, color=colour)
        band = (mean - reach * error, mean + reach * error)
        markouts.fill_between(replay.markouts.index, *band, color=colour, alpha=0.15, lw=0)
    parts.set_xticks(places, PARTS)
    parts.set(title="Where the profit comes from", ylabel="Mean per episode (price units)")
    total.set(title="Profit so far", xlabel="Episodes", ylabel="Total (price units)")
    markouts.set_xscale("symlog", linthresh=0.01, linscale=0.5)
    markouts.set(
        title="The mid's move after a fill",
        xlabel="Time since the fill (s)",
        ylabel="In the maker's favour (price units)",
        xlim=(0, None),
    )
    for axes in figure.axes:
        axes.axhline(0, color=GREY, lw=0.6, zorder=0)
    figure.legend(loc="outside lower center", ncols=len(replays), title=INTERVALS)
    return figure
