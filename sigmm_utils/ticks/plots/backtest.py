"""Figures of learning from ticks. Every whisker and band is a 95% interval."""

from collections.abc import Iterable, Mapping
from textwrap import fill

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sigmm_utils._support.estimates import Estimate
from sigmm_utils.market import Floats
from sigmm_utils.plots.style import (
    BLACK,
    GREEN,
    GREY,
    ORANGE,
    PURPLE,
    SKY,
    new_figure,
    styled,
    titled_figure,
)
from sigmm_utils.ticks.plots.ticks import INTERVALS, PARTS
from sigmm_utils.ticks.study.backtest import (
    CLOSED_FORM,
    INPUT_LABELS,
    JOIN,
    LABELS,
    LEARNED,
    NOTHING,
    Backtest,
)
from sigmm_utils.ticks.study.known_optima import TapeResult

COLOURS = {LEARNED: GREEN, JOIN: ORANGE, CLOSED_FORM: PURPLE}


@styled
def plot_backtest(study: Backtest, title: str = "") -> Figure:
    """Draw the learned policy beside its baselines: profit and its parts, fills, and markouts."""
    figure = titled_figure(title, 10.0, 6.6)
    (total, parts), (fills, markouts) = figure.subplots(2, 2)
    names = [name for name in COLOURS if name in study.episodes]
    width, money = 0.8 / len(names), _money(study)
    for number, name in enumerate(names):
        colour, episodes = COLOURS[name], study.episodes[name]
        total.plot(np.r_[0, episodes["profit"].cumsum()], color=colour, label=LABELS[name])
        places = np.arange(len(PARTS)) - 0.4 + (number + 0.5) * width
        _bars(parts, places, [study.mean(part, name) for part in PARTS], width, colour)
        _bars(fills, np.array([number]), [study.mean("fills", name)], 0.6, colour)
        _band(markouts, study.markouts.get(name, {}), colour)
    total.axhline(0, color=GREY, lw=0.8, zorder=0, label=LABELS[NOTHING])
    retrained = np.flatnonzero(np.diff(study.episodes[LEARNED]["fold"])) + 1
    for episode in retrained:
        label = "Trained again" if episode == retrained[0] else None
        total.axvline(episode, color=GREY, lw=0.8, ls=":", label=label)

    heading = f"Profit out of sample: {study.verdict}"
    total.set(title=heading, xlabel="Episodes replayed", ylabel=f"Running total ({money})")
    parts.set(title="Where the profit comes from", ylabel=f"Mean per episode ({money})")
    parts.set_xticks(range(len(PARTS)), PARTS)
    fills.set(title="How much each policy trades", ylabel="Fills per episode")
    counts = [f"{LABELS[name]}\n{study.mean('fills', name).mean:,.1f}" for name in names]
    fills.set_xticks(range(len(names)), counts)
    markouts.set_xscale("symlog", linthresh=0.01, linscale=0.5)
    markouts.set(
        title="Markouts: the mid's move after a fill",
        xlabel="Time since the fill (s)",
        ylabel="Maker's gain (price units)",
        xlim=(0, None),
    )
    for axes in (parts, markouts):
        axes.axhline(0, color=GREY, lw=0.6, zorder=0)
    figure.legend(loc="outside lower center", ncols=5, title=INTERVALS)
    return figure


@styled
def plot_running(study: Backtest) -> Figure:
    """Draw the learned policy's running profit, drawdown and inventory, trade by trade."""
    figure = new_figure(10.0, 5.6 if len(study.trades) else 1.0)
    if not len(study.trades):
        figure.text(0.5, 0.5, "The learned policy had no fill.", ha="center", va="center")
        return figure
    panels = figure.subplots(3, sharex=True, height_ratios=(2, 1, 1))
    running, money, hours = study.running, _money(study), study.folds[0].market.horizon / 3600
    curves = (
        (running["profit"], f"Running profit ({money})", GREEN),
        (-running["drawdown"], f"Drawdown\n({money})", ORANGE),
        (running["inventory"], "Inventory\n(orders)", GREY),
    )
    for axes, (values, label, colour) in zip(panels, curves, strict=True):
        axes.step(np.r_[0, running["hours"]], np.r_[0, values], where="post", color=colour, lw=0.9)
        axes.axhline(0, color=GREY, lw=0.6, zorder=0)
        axes.set(ylabel=label, xlim=(0, hours * len(study.episodes[LEARNED])))
    panels[-1].set_xlabel("Hours replayed, without the gaps between sessions")
    panels[-1].locator_params(axis="y", integer=True)
    figure.align_ylabels()
    return figure


@styled
def plot_sensitivity(study: Backtest, title: str = "") -> Figure:
    """Draw how the learned result moves with latency and fee, and what its inputs added."""
    figure = titled_figure(title, 11.0, 3.9 if len(study.trades) else 1.0)
    if not len(study.trades):
        message = "The learned policy had no fill, so there is no profit to vary."
        figure.text(0.5, 0.5, message, ha="center", va="center")
        return figure
    latency, fee, inputs = figure.subplots(1, 3, width_ratios=[1.2, 1.2, 1])
    market, profit = study.folds[0].market, f"Profit per episode ({_money(study)})"
    fee_unit = "basis points" if market.fee_unit == "bp" else "price units"
    for axes, varied, own in (
        (latency, study.by_latency, market.latency),
        (fee, study.by_fee, market.fee),
    ):
        _band(axes, _profits(varied), GREEN)
        label = "The value that it was trained for" if axes is fee else None
        axes.axvline(own, color=GREY, lw=0.8, ls=":", label=label)
    smallest = min((value for value in study.by_latency if value), default=1.0)
    latency.set_xscale("symlog", linthresh=smallest, linscale=0.5)
    latency.set_xlim(-0.2 * smallest, 1.5 * max(study.by_latency) or 1.0)
    latency.set(title="The same policy, at other latencies", xlabel="Latency (s)", ylabel=profit)
    fee.set(
        title="The same policy, at other fees", xlabel=f"Maker's fee ({fee_unit})", ylabel=profit
    )
    fee.locator_params(axis="x", nbins=5)
    added = study.added
    _bars(inputs, np.arange(len(added)), added.values(), 0.6, SKY)
    inputs.set_xticks(range(len(added)), [fill(INPUT_LABELS[name], 10) for name in added])
    inputs.set(title="What its inputs added", ylabel=f"Reward per episode ({_money(study)})")
    for axes in figure.axes:
        axes.axhline(0, color=GREY, lw=0.6, zorder=0)
    figure.legend(loc="outside lower center", title=INTERVALS)
    return figure


@styled
def plot_known_tapes(results: Mapping[str, TapeResult]) -> Figure:
    """Draw what was earned on each simulated tape, beside that tape's exact optimum."""
    figure = titled_figure("Simulated ticks, not a real market", 2.4 * len(results) + 0.4, 3.6)
    for axes, (name, result) in zip(
        figure.subplots(1, len(results), squeeze=False)[0], results.items(), strict=True
    ):
        axes.use_sticky_edges = False  # so that an optimum of zero is not at the frame
        for place, (policy, reward) in enumerate(
            ((LEARNED, result.learned), (CLOSED_FORM, result.closed_form))
        ):
            _bars(axes, np.array([place]), [reward], 0.6, COLOURS[policy])
        optimum = axes.axhline(result.optimum, color=BLACK, ls="--", lw=1.2)
        axes.axhline(0, color=GREY, lw=0.6, zorder=0)
        learned = result.learned if result.fills else "never traded"
        labels = [f"Learned\n{learned}", f"Closed form\n{result.closed_form}"]
        axes.set_xticks([0, 1], labels)
        axes.set_title(f"{name.capitalize()}: optimum {result.optimum:,.4g}")
    figure.axes[0].set_ylabel("Reward per episode (price units)")
    title = "On a tape that training did not see. Whiskers are 95% intervals; ± is a standard error"
    figure.legend([optimum], ["Exact optimum"], loc="outside lower center", title=title)
    return figure


def _money(study: Backtest) -> str:
    size = study.folds[0].market.order_size
    return f"price × {size:g}" if size else "price units"


def _profits(varied: Mapping[float, pd.DataFrame]) -> dict[float, Estimate]:
    return {value: Estimate.of_series(episodes["profit"]) for value, episodes in varied.items()}


def _means_and_margins(estimates: Iterable[Estimate]) -> Floats:
    return np.reshape([(each.mean, each.margin) for each in estimates], (-1, 2)).T


def _bars(
    axes: Axes, places: np.ndarray, estimates: Iterable[Estimate], width: float, colour: str
) -> None:
    means, margins = _means_and_margins(estimates)
    axes.bar(places, means, width, color=colour, lw=0)
    axes.errorbar(places, means, margins, fmt="none", color=GREY)


def _band(axes: Axes, estimates: Mapping[float, Estimate], colour: str) -> None:
    means, margins = _means_and_margins(estimates.values())
    axes.plot(list(estimates), means, "o-", ms=3, color=colour)
    axes.fill_between(
        list(estimates), means - margins, means + margins, color=colour, alpha=0.15, lw=0
    )
