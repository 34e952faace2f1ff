"""Figures of learning from ticks. Every whisker and band is a 95% interval."""

from collections.abc import Mapping
from functools import partial
from textwrap import fill
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sigmm_utils._support.estimates import Estimate
from sigmm_utils.plots import style
from sigmm_utils.plots.quotes import zero_line
from sigmm_utils.plots.style import GREEN, GREY, legend_below, new_figure, styled
from sigmm_utils.ticks.plots import panels
from sigmm_utils.ticks.plots.panels import INTERVALS, PlottedPolicy, band, bars
from sigmm_utils.ticks.replay.rules import FEE_UNITS
from sigmm_utils.ticks.study.backtest import INPUT_LABELS, POLICY_LABELS, Backtest
from sigmm_utils.ticks.study.known_optima import TapeResult

POLICY_COLOURS = {"learned": GREEN, "always_join": style.ORANGE, "closed_form": style.PURPLE}


@styled
def plot_backtest(study: Backtest, title: str = "") -> Figure:
    """Draw the learned policy beside its baselines: profit and its parts, fills, and markouts."""
    figure = new_figure(10.0, 6.6, title)
    for axes, draw in zip(figure.subplots(2, 2).flat, _BESIDE_BASELINES, strict=True):
        draw(axes, study)
    legend_below(figure, title=INTERVALS)
    return figure


@styled
def plot_sensitivity(study: Backtest, title: str = "") -> Figure:
    """Draw how the learned result moves with latency and fee, and what its inputs added."""
    figure = new_figure(11.0, 3.9, title)
    for axes, draw in zip(figure.subplots(1, 3), _SENSITIVITIES, strict=True):
        draw(axes, study)
    legend_below(figure, title=INTERVALS)
    return figure


def single_panels(study: Backtest) -> list[Figure]:
    """Every panel that has something to show, each as a figure of a phone's width."""

    @styled
    def alone(draw: Any) -> Figure:
        figure = new_figure(3.9, 3.1)
        draw(axes := figure.subplots(), study)
        if axes.get_legend_handles_labels()[0]:
            legend_below(figure)
        return figure

    running = [partial(_running, column=name) for name in ("profit", "drawdown", "inventory")]
    everything = [*running, *_BESIDE_BASELINES, *_SENSITIVITIES]
    return [alone(draw) for draw in (everything if len(study.trades) else _BESIDE_BASELINES)]


def _running(axes: Axes, study: Backtest, column: str) -> None:
    running, hours = study.running, study.market.horizon / 3600 * len(study.episodes["learned"])
    times, values = np.r_[0, running["hours"]], np.r_[0, running[column]]
    axes.step(times, values, color=GREEN, where="post", lw=0.9)
    unit = "orders" if column == "inventory" else _money(study)
    axes.set(title=f"The learned policy's {column}", ylabel=f"After each trade ({unit})")
    axes.set(xlabel="Hours replayed, without gaps", xlim=(0, hours))
    axes.locator_params(axis="y", integer=column == "inventory")
    zero_line(axes)


def _totals(axes: Axes, study: Backtest) -> None:
    panels.draw_totals(axes, _policies(study), _money(study))
    axes.set_title(f"Profit out of sample: {study.verdict}")
    for number, start in enumerate(study.episodes["learned"].drop_duplicates("fold").index[1:]):
        axes.axvline(start, color=GREY, lw=0.8, ls=":", label="" if number else "Trained again")


def _parts(axes: Axes, study: Backtest) -> None:
    panels.draw_parts(axes, _policies(study), _money(study))


def _fills(axes: Axes, study: Backtest) -> None:
    labels, colours, episodes, _ = zip(*_policies(study), strict=True)
    fills, places = [Estimate.of_series(each["fills"]) for each in episodes], range(len(labels))
    bars(axes, np.array(places), fills, colours)
    axes.set_xticks(places, [f"{fill(labels[n], 12)}\n{fills[n].mean:,.1f}" for n in places])
    axes.set(title="How much each policy trades", ylabel="Fills per episode")


def _markouts(axes: Axes, study: Backtest) -> None:
    panels.draw_markouts(axes, _policies(study))


def _latencies(axes: Axes, study: Backtest) -> None:
    _varied(axes, study, study.by_latency, study.market.latency)
    smallest = min((value for value in study.by_latency if value), default=1.0)
    axes.set_xscale("symlog", linthresh=smallest, linscale=0.5)
    axes.set_xlim(-0.2 * smallest, 1.5 * max(study.by_latency) or 1.0)
    axes.set(title="The same policy, at other latencies", xlabel="Latency (s)")


def _fees(axes: Axes, study: Backtest) -> None:
    _varied(axes, study, study.by_fee, study.market.fee)
    unit = FEE_UNITS[study.market.fee_unit]
    axes.set(title="The same policy, at other fees", xlabel=f"Maker's fee ({unit})")
    axes.locator_params(axis="x", nbins=4)


def _varied(axes: Axes, study: Backtest, episodes: Mapping[float, Any], own: float) -> None:
    band(axes, {key: Estimate.of_series(each["profit"]) for key, each in episodes.items()}, GREEN)
    axes.axvline(own, color=GREY, lw=0.8, ls=":", label="The value that it was trained for")
    axes.set_ylabel(f"Profit per episode ({_money(study)})")
    zero_line(axes)


def _inputs(axes: Axes, study: Backtest) -> None:
    added = study.added
    bars(axes, np.arange(len(added)), added.values(), style.SKY)
    axes.set_xticks(range(len(added)), [fill(INPUT_LABELS[name], 10) for name in added])
    axes.set(title="What its inputs added", ylabel=f"Reward per episode ({_money(study)})")
    zero_line(axes)


_BESIDE_BASELINES = (_totals, _parts, _fills, _markouts)
_SENSITIVITIES = (_latencies, _fees, _inputs)


def _policies(study: Backtest) -> list[PlottedPolicy]:
    return [
        PlottedPolicy(POLICY_LABELS[name], colour, table, study.markouts.get(name, {}))
        for name, table in study.episodes.items()
        if (colour := POLICY_COLOURS.get(name))
    ]


def _money(study: Backtest) -> str:
    return f"price × {size:g}" if (size := study.market.order_size) else "price units"


@styled
def plot_known_tapes(results: Mapping[str, TapeResult]) -> Figure:
    """Draw what was earned on each simulated tape, beside that tape's exact optimum."""
    figure = new_figure(2.4 * len(results) + 0.4, 3.6, "Simulated ticks, not a real market")
    for place, (name, result) in enumerate(results.items(), start=1):
        axes = figure.add_subplot(1, len(results), place)
        axes.use_sticky_edges = False  # so that an optimum of zero is not at the frame
        colours = POLICY_COLOURS["learned"], POLICY_COLOURS["closed_form"]
        bars(axes, np.arange(2), [result.learned, result.closed_form], colours)
        optimum = axes.axhline(result.optimum, color="black", ls="--", lw=1.2)
        zero_line(axes)
        learned = result.learned if result.fills else "never traded"
        labels = [f"Learned\n{learned}", f"Closed form\n{result.closed_form}"]
        axes.set_xticks([0, 1], labels)
        axes.set_title(f"{name.capitalize()}: optimum {result.optimum:,.4g}")
    figure.axes[0].set_ylabel("Reward per episode (price units)")
    title = "On a tape that training did not see. Whiskers are 95% intervals; ± is a standard error"
    figure.legend([optimum], ["Exact optimum"], loc="outside lower center", title=title)
    return figure
