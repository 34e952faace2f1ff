"""What levels and memory are worth where the volatility switches or the price has a trend."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from sigmm_utils._support.estimates import Estimate
from sigmm_utils.market import ASK, BID, Floats
from sigmm_utils.plots.style import BLUE, COLOURS, GREY, LABELS, ORANGE, PURPLE, new_figure, styled
from sigmm_utils.simulation import Paths

_LEARNED, _EXACT = COLOURS["natural"], COLOURS["optimum"]


@styled
def rewards_by_level(
    rewards: Mapping[int, Estimate],
    bound: float,
    fixed: Estimate,
    without_products: Mapping[int, Estimate] | None = None,
) -> Figure:
    """The reward at each truncation level, between the best fixed skew and the upper bound.

    If `without_products` is given, `rewards` are those of the policies that also read the
    inventory times each moving average, and both curves are drawn.
    """
    figure = new_figure(7.5, 4.0)
    axes = figure.subplots()
    axes.axhline(
        100, color=_EXACT, linestyle="--", label="Upper bound: a maker who sees the regime"
    )
    axes.axhline(100 * fixed.mean / bound, color=GREY, linestyle=":", label="The best fixed skew")
    curves = [("Learned", rewards, "o-", _LEARNED)]
    if without_products is not None:
        curves = [
            ("With inventory × each moving average", rewards, "o-", _LEARNED),
            ("Without those products", without_products, "s-", PURPLE),
        ]
    for label, curve, marks, colour in curves:
        shares, errors = 100 * np.array(list(curve.values())).T / bound
        axes.errorbar(list(curve), shares, errors, fmt=marks, color=colour, capsize=3, label=label)
        for place in zip(curve, shares, strict=True):
            axes.annotate(
                f"{place[1]:.1f}%", place, (-8, 6), textcoords="offset points", ha="right"
            )
    axes.set(xticks=list(rewards), xlabel="Truncation level K", ylabel="Share of the bound (%)")
    axes.margins(x=0.2, y=0.1)
    figure.legend(loc="outside lower center", ncols=2, title="Whiskers are one standard error")
    return figure


@styled
def switching_episode(paths: Paths, shown: int, skew: Floats) -> Figure:
    """One episode: the price, the policy's `skew` and its inventory, over the hidden regime."""
    figure = new_figure(9.0, 5.6)
    price, skews, inventory = figure.subplots(3, 1, sharex=True)
    starts, ends = paths.time[shown], paths.time[shown] + paths.duration[shown]
    price.plot(ends, paths.price[shown], color=_EXACT, linewidth=0.8)
    skews.step(ends, skew, where="post", color=_LEARNED, linewidth=1.0)
    inventory.step(starts, paths.inventory[shown], where="post", color=BLUE, linewidth=1.0)
    hidden = np.zeros_like(paths.time) if paths.hidden is None else paths.hidden
    stormy = hidden[shown] == hidden.max()
    labels = ("Price change ($)", "Skew ($ a unit)", "Inventory")
    for axes, label in zip(figure.axes, labels, strict=True):
        shade = axes.fill_between(ends, 0, 1, stormy, color=ORANGE, alpha=0.2, linewidth=0)
        shade.set_transform(axes.get_xaxis_transform())
        axes.axhline(0, color=GREY, linewidth=0.4)
        axes.set_ylabel(label)
    inventory.yaxis.set_major_locator(MaxNLocator(integer=True))
    inventory.set(xlabel="Time (s)", xlim=(0, paths.market.horizon))
    name = "The most volatile regime, which the policy is not told"
    figure.legend([shade], [name], loc="outside lower right")
    figure.align_ylabels()
    return figure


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
    axes.set(xlabel="Mean reward ($) ± one standard error", ylabel="The policy sees")
    figure.legend(loc="outside lower right")
    return figure


@styled
def price_weights(ages: Floats, learned: Floats, exact: Floats) -> Figure:
    """How far the quotes lean after a price move of each age. `learned` has a row a seed."""
    figure = new_figure(6.5, 3.6)
    axes = figure.subplots()
    lines = axes.plot(ages, learned.T, color=_LEARNED, linewidth=1.2)
    lines[0].set_label("Learned; each line is one training seed")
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
