"""The pictures of notebook 00: a history of fills, its signature, and the quotes made from it."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import Formatter

from sigmm_utils.plots.quotes import ASK_COLOUR, BID_COLOUR, zero_line
from sigmm_utils.plots.style import GREEN, GREY, in_print, legend_below, page_figure
from sigmm_utils.policy import SignaturePolicy
from sigmm_utils.studies.primer import CLOCK, PURCHASES, SALES, History, Imitation

AXIS_LABELS = ("t, time (s)", "a, sales so far", "b, purchases so far")
UNDER, BESIDE = "#BFE6DA", "#E4E4E4"  # the two areas into which a path cuts its rectangle


@in_print()
def histories(named: Mapping[str, History]) -> Figure:
    """Each history in a column: its two counts of fills, and below them its inventory."""
    figure = page_figure(3.0)
    grid = figure.subplots(2, len(named), sharex=True, sharey="row", squeeze=False)
    for (counts, held), (name, history) in zip(grid.T, named.items(), strict=True):
        time, sales, purchases = history.corners.T
        counts.plot(time, sales, color=ASK_COLOUR, linewidth=2.5, label=AXIS_LABELS[SALES])
        counts.plot(time, purchases, "--", color=BID_COLOUR, lw=2, label=AXIS_LABELS[PURCHASES])
        counts.set_title(name)
        held.plot(time, purchases - sales, color="black")
        held.fill_between(time, purchases - sales, color=BESIDE)
        held.set_xlabel(AXIS_LABELS[CLOCK])
    for axes, label in zip(grid[:, 0], ("Fills", "Inventory, b − a"), strict=True):
        axes.set_ylabel(label)
        axes.locator_params("y", integer=True)
    legend_below(figure)
    return figure


@in_print()
def areas(named: Mapping[str, History]) -> Figure:
    """Each history in a row, seen in each pair of letters. The areas are the words of level 2."""
    figure = page_figure(1.9 * len(named))
    rows = figure.subfigures(len(named), squeeze=False).ravel()
    for row, (name, history) in zip(rows, named.items(), strict=True):
        row.suptitle(name, fontsize="medium")
        pairs = ((CLOCK, SALES), (CLOCK, PURCHASES), (SALES, PURCHASES))
        for axes, (across, up) in zip(row.subplots(1, 3), pairs, strict=True):
            _two_areas(axes, history, across, up)
    return figure


@in_print()
def jump(history: History) -> Figure:
    """Sales as ever steeper ramps, and the triangle that the word "a a" measures for them all."""
    figure = page_figure(2.4)
    ramps, square = figure.subplots(1, 2, width_ratios=(5, 3))
    times = np.linspace(0, history.now, 1_001)
    for duration, dashes in ((history.now / 5, ":"), (history.now / 20, "--")):
        sold = np.clip((times[:, None] - history.sales) / duration, 0, 1).sum(axis=1)
        ramps.plot(times, sold, dashes, color=GREY, label=f"Each sale takes {duration:g} s")
    time, sales, _ = history.corners.T
    ramps.plot(time, sales, color=ASK_COLOUR, linewidth=2.5, label="Each sale takes no time")
    ramps.set(title="A jump is a steep ramp", xlabel=AXIS_LABELS[CLOCK], ylabel=AXIS_LABELS[SALES])
    ramps.legend(loc="lower right")
    ramps.locator_params("y", integer=True)
    _two_areas(square, history, SALES, SALES)
    square.set_title("At any speed, the area is a²/2")
    return figure


@in_print()
def imitation(imitations: Mapping[int, Imitation]) -> Figure:
    """A rule against its linear fit on the signature. Each dot is one unseen history."""
    figure = page_figure(2.1)
    panels = figure.subplots(1, len(imitations), sharex=True, sharey=True, squeeze=False)[0]
    for axes, (level, fit) in zip(panels, imitations.items(), strict=True):
        axes.axline((0, 0), slope=1, color="black", linewidth=0.7)
        axes.plot(fit.true[:600], fit.fitted[:600], ".", color=GREEN, markersize=1.5, alpha=0.6)
        axes.set_title(f"Level {level}, {fit.words} words\nR² = {fit.explained:.3f}")
        axes.set(xlabel="The rule", xlim=(-1.1, 1.1), ylim=(-1.5, 1.5))
    panels[0].set_ylabel("Its linear fit")
    return figure


@in_print()
def quote(history: History, policy: SignaturePolicy) -> Figure:
    """The ask at the end of `history`, added up word by word, and both quotes along the way."""
    figure = page_figure(3.1)
    total, path = figure.subplots(1, 2, width_ratios=(5, 4))
    values = history.signature(policy.features.level)
    used = {word: weight for word, weight in policy.by_word()["ask"].items() if weight}
    parts = np.array([weight * values[word] for word, weight in used.items()])
    minus = Formatter.fix_minus
    labels = [minus(f"{word}\n{weight:g}\n× {values[word]:g}") for word, weight in used.items()]
    bars = total.bar(labels, parts, bottom=parts.cumsum() - parts, color=BESIDE, edgecolor=GREY)
    total.bar_label(bars, [minus(f"{part:+.3g}") for part in parts], label_type="center")
    total.bar_label(total.bar("Sum", parts.sum(), color=ASK_COLOUR), fmt="%.3g")
    total.set(xlabel="Each word, with its coefficient × its value", ylabel="Ask offset (\\$)")
    total.set_title(f"The ask at {history.now:g} s")
    total.use_sticky_edges = False
    total.margins(y=0.1)
    total.set_ylim(bottom=min(0, *parts.cumsum()))

    ask, bid = history.quotes(policy).T
    time = history.corners[:, CLOCK]
    path.plot(time, ask, color=ASK_COLOUR, label="Ask")
    path.plot(time, -bid, "--", color=BID_COLOUR, label="Bid")
    before_fills = np.arange(1, len(time) - 1, 2)
    sold = history.segments[before_fills, SALES] > 0
    prices = np.where(sold, ask[before_fills], -bid[before_fills])
    path.plot(time[before_fills], prices, "o", color="black", label="A fill")
    zero_line(path)
    path.set(title="Both quotes", xlabel=AXIS_LABELS[CLOCK], ylabel="Quote less the mid (\\$)")
    legend_below(figure)
    return figure


def _two_areas(axes: Axes, history: History, across: int, up: int) -> None:
    """The area under a path is the word "up across", and that beside it is "across up"."""
    x, y = history.corners[:, across], history.corners[:, up]
    values = history.signature(2)
    under, beside = (f"{'tab'[i]} {'tab'[j]}" for i, j in ((up, across), (across, up)))
    axes.fill([*x, x[-1]], [*y, 0], color=UNDER, label=f"{under} = {values[under]:g}")
    if beside != under:
        axes.fill([*x, 0], [*y, y[-1]], color=BESIDE, label=f"{beside} = {values[beside]:g}")
    axes.plot(x, y, color="black", linewidth=1.8)
    axes.set(xlabel=AXIS_LABELS[across], ylabel=AXIS_LABELS[up], ylim=(-0.04 * y[-1], 1.3 * y[-1]))
    axes.set_yticks(np.unique(y))
    if across != CLOCK:
        axes.set_xticks(np.unique(x))
    axes.legend(ncols=2, loc="upper center", borderaxespad=0, handlelength=0.7, handletextpad=0.4)
