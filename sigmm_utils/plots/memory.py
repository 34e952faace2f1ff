"""What memory is worth where the price has a hidden trend."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from sigmm_utils.market import ASK, BID, Floats
from sigmm_utils.plots.style import BLUE, COLOURS, GREY, LABELS, ORANGE, new_figure, styled
from sigmm_utils.simulation import Paths
from sigmm_utils.simulation.evaluation import Estimate

_LEARNED, _EXACT = COLOURS["natural"], COLOURS["optimum"]


@styled
def rewards_by_sight(rewards: Mapping[str, Estimate], optimum: float) -> Figure:
    """A bar for each thing that a policy may see."""
    figure = new_figure(7.5, 3.0)
    axes = figure.subplots()
    means, errors = np.array(list(rewards.values())).T
    bars = axes.barh(list(rewards), means, 0.6, xerr=errors, color=_LEARNED, capsize=3)
    bars[0].set_color(GREY)
    shares = [f"{mean / optimum:.1%}" for mean in means]
    axes.bar_label(bars, shares, label_type="center", color="white")
    axes.axvline(optimum, color=_EXACT, linestyle="--", label=LABELS["optimum"])
    axes.invert_yaxis()
    axes.set(xlabel="Mean reward ($) ± one standard error over seeds", ylabel="The policy sees")
    figure.legend(loc="outside upper right")
    return figure


@styled
def price_weights(ages: Floats, learned: Floats, exact: Floats) -> Figure:
    """How far the quotes lean after a price move of each age. `learned` has a row a seed."""
    figure = new_figure(6.5, 3.6)
    axes = figure.subplots()
    lines = axes.plot(ages, learned.T, color=_LEARNED, linewidth=1.2)
    lines[0].set_label("Learned, a line a seed")
    axes.plot(ages, exact, color=_EXACT, linestyle="--", label="The optimum's Kalman filter")
    axes.axhline(0, color=GREY, linewidth=0.5)
    axes.set(xlabel="Age of the price move (s)", ylabel="Shift of the quotes per unit move")
    axes.legend()
    return figure


@styled
def episode(paths: Paths) -> Figure:
    """The first episode: the price, the trend that the policy never sees, quotes and inventory."""
    figure = new_figure(9.0, 6.4)
    price, trend, quotes, inventory = figure.subplots(4, 1, sharex=True)
    starts, ends = paths.time[0], paths.time[0] + paths.duration[0]
    price.plot(ends, paths.price[0], color=_EXACT, linewidth=0.8)
    trend.plot(ends, paths.trend[0], color=GREY, linewidth=0.8)
    offsets = np.where(np.isinf(paths.offsets[0]), np.nan, paths.offsets[0])
    quotes.step(starts, offsets[:, ASK], where="post", color=ORANGE, linewidth=0.8, label="Ask")
    quotes.step(starts, -offsets[:, BID], where="post", color=BLUE, linewidth=0.8, label="Bid")
    quotes.legend(ncols=2, loc="lower right", bbox_to_anchor=(1, 0.92))
    inventory.step(starts, paths.inventory[0], where="post", color=_LEARNED, linewidth=1.0)
    labels = ("Price change ($)", "Hidden trend ($/s)", "Quote less mid ($)", "Inventory")
    for axes, label in zip(figure.axes, labels, strict=True):
        axes.axhline(0, color=GREY, linewidth=0.4)
        axes.set_ylabel(label)
    inventory.set(xlabel="Time (s)", xlim=(0, paths.market.horizon))
    figure.align_ylabels()
    return figure
