"""How any policy quotes, and how its training went: the figures of `policy.plot` and `run.plot`.

A policy is only ever asked for quotes, so its kind and its letters make no difference here.
"""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sigmm_utils.market import Floats, Market
from sigmm_utils.plots.style import GREEN, GREY, ORANGE, SKY, in_print, legend_below, page_figure
from sigmm_utils.policy import Policy
from sigmm_utils.studies import quoting

ASK_COLOUR, BID_COLOUR = ORANGE, SKY
FROM_MID = "Quote less the mid (price units)"
INVENTORY_LABEL = "Inventory (units)"


@in_print()
def reactions(policy: Policy) -> Figure:
    """The quotes at each inventory, and how they answer each kind of event as it ages."""
    on_book = "book" in policy.needs
    after = quoting.by_age(policy)
    _, calm = after.pop(None)
    count = 1 + on_book + len(after)
    figure = page_figure(0.3 + 2.3 * (rows := math.ceil(count / 2)))
    panels = [figure.add_subplot(rows, 2, 1 + place) for place in range(count)]
    best = quoting.QuietEpisode(policy).half_spread if on_book else None

    skew = panels.pop(0)
    _quotes(skew, *quoting.by_inventory(policy), best)
    skew.set(title="After a burst of fills", xlabel=INVENTORY_LABEL)
    skew.locator_params("x", integer=True)
    if on_book:
        lean = panels.pop(0)
        _quotes(lean, *quoting.by_imbalance(policy), best)
        lean.set(title="By the book's imbalance", xlabel="(Bid size − ask size) / their sum")
    for axes, (event, (ages, offsets)) in zip(panels, after.items(), strict=True):
        if on_book:  # where a side is often off, and a change from off has no size
            _quotes(axes, ages, offsets, best)
            axes.plot(ages, _from_mid(calm), color="black", linewidth=0.6, label="No event")
        else:
            _both_sides(axes, ages, _from_mid(offsets) - _from_mid(calm))
            axes.set_ylabel("Rise in the quote (price units)")
        axes.set_title(f"After {event}", parse_math=False)
        axes.set(xlabel="Time since then (s)", xscale="log")
    legend_below(figure)
    return figure


@in_print()
def in_market(
    market: Market, policy: Policy, optimum: Policy | None = None, label: str = "The policy"
) -> Figure:
    """A policy's mean quotes in simulated episodes, beside those of the `optimum` if given."""
    figure = page_figure(2.7)
    skew, held, spread = figure.subplots(1, 3)
    lines = [(policy, {"color": GREEN, "linewidth": 1.8, "label": label})]
    if optimum is not None:
        lines.append((optimum, {"color": "black", "linestyle": "--", "label": "Exact optimum"}))
    for each, line in lines:
        means, spreads = quoting.mean_quotes(market, each)
        skew.plot(means[["ask", "bid"]] * [1, -1], marker=".", **line)
        held.plot(100 * means.share, marker=".", **line)
        spread.plot(spreads, **line)
    zero_line(skew)
    skew.set(title="Mean ask and bid", xlabel=INVENTORY_LABEL, ylabel=FROM_MID)
    held.set(title="Time at each inventory", xlabel=INVENTORY_LABEL, ylabel="Share of the time (%)")
    spread.set(title="Mean spread", xlabel="Time (s)", ylabel="Ask less bid (price units)")
    held.set_ylim(bottom=0)
    spread.axhline(0, linewidth=0)  # without zero in sight, a flat curve's noise fills the panel
    for axes in (skew, held):
        axes.locator_params("x", integer=True)
    legend_below(figure)
    return figure


@in_print()
def training(
    history: Mapping[str, Floats], across: str, label: str, marks: Mapping[str, float]
) -> Figure:
    """The mean reward of each row of a history. A long one has its second half in close-up too."""
    figure, rows = page_figure(2.6), len(history["reward"])
    firsts = {"": 0} if rows < 10 else {"The whole training": 0, "Its second half": rows // 2}
    for place, (title, first) in enumerate(firsts.items(), start=1):
        axes = figure.add_subplot(1, len(firsts), place, title=title, xlabel=label)
        x, y, error = (history[column][first:] for column in (across, "reward", "stderr"))
        axes.plot(x, y, ".-", color=GREEN, label="Mean of a batch of episodes")
        low, high = y - 1.96 * error, y + 1.96 * error
        axes.fill_between(x, low, high, color=GREEN, alpha=0.2, lw=0, label="95% interval")
        for name, reward in marks.items():
            axes.axhline(reward, color="black", linestyle="--", label=name)
        axes.set_ylabel("Reward of an episode")
        axes.locator_params("x", nbins=3)
        axes.xaxis.set_major_formatter("{x:,.10g}")
    legend_below(figure)
    return figure


def zero_line(axes: Axes) -> None:
    axes.axhline(0, color=GREY, linewidth=0.6, zorder=0)


def _from_mid(offsets: Floats) -> Floats:
    """(ask, bid) offsets as prices less the mid, with a gap where a side is off."""
    return np.where(np.isfinite(offsets), offsets * [1, -1], np.nan)


def _both_sides(axes: Axes, across: Floats, prices: Floats) -> None:
    ask, bid = prices.T
    marker = "." if len(across) < 50 else ""
    axes.plot(across, ask, color=ASK_COLOUR, marker=marker, linewidth=1.8, label="Ask")
    axes.plot(across, bid, "--", color=BID_COLOUR, marker=marker, linewidth=1.4, label="Bid")
    zero_line(axes)


def _quotes(axes: Axes, across: Floats, offsets: Floats, best: float | None) -> None:
    """Both quotes, the market's own at ±`best`, and a cross at the edge where a side is off."""
    _both_sides(axes, across, _from_mid(offsets))
    sides = (("No ask", ASK_COLOUR, 0.97, 1), ("No bid", BID_COLOUR, 0.03, -1))
    for off, (name, colour, edge, sign) in zip(np.isinf(offsets).T, sides, strict=True):
        if best is not None:
            axes.axhline(sign * best, color=GREY, ls=":", zorder=0, label="The book's best quotes")
        if off.any():
            heights, of_panel = np.full(off.sum(), edge), axes.get_xaxis_transform()
            axes.plot(across[off], heights, "x", color=colour, ms=4, label=name, transform=of_panel)
    axes.margins(y=0.12)
    axes.set_ylabel(FROM_MID)
