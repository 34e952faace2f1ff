"""What `policy.plot` and `run.plot` draw on recorded ticks."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from matplotlib.figure import Figure

from sigmm_utils._support.estimates import Estimate
from sigmm_utils.market import Floats
from sigmm_utils.plots.quotes import ASK_COLOUR, BID_COLOUR, INVENTORY_LABEL
from sigmm_utils.plots.style import BLACK, GREEN, GREY, legend_below, new_figure, styled
from sigmm_utils.policy import Policy
from sigmm_utils.ticks import RecordedMarket
from sigmm_utils.ticks.plots.panels import band


@styled
def on_tape(recorded: RecordedMarket, policy: Policy) -> Figure:
    """The first episode of a recording: the book, the policy's quotes, and its inventory."""
    start = recorded.starts[0]
    opening = replace(recorded, ticks=recorded.ticks.between(start, start + 1.5 * recorded.horizon))
    played = opening.replay(policy)
    events, fills = played.decisions, played.fills
    time, mid = events["time"], (events["bid"] + events["ask"]) / 2
    offsets = events[["ask_offset", "bid_offset"]].to_numpy()
    ask, bid = np.where(np.isfinite(offsets), offsets * [1, -1], np.nan).T  # a gap if a side is off

    figure = new_figure(height=5.0)
    prices, held = figure.subplots(2, sharex=True, height_ratios=(5, 2))
    book = {"color": GREY, "alpha": 0.35, "linewidth": 0, "label": "The book's spread"}
    prices.fill_between(time, events["bid"], events["ask"], step="post", **book)
    prices.step(time, mid + ask, where="post", color=ASK_COLOUR, linewidth=0.9, label="Ask")
    prices.step(time, mid + bid, where="post", color=BID_COLOUR, linewidth=0.9, label="Bid")
    prices.plot(fills["time"] - start, fills["price"], ".", color=BLACK, label="A fill")
    prices.set(title="The first episode of the recording", ylabel="Price")
    prices.ticklabel_format(axis="y", useOffset=False)
    bought = 1 * (events["fill"] == "bid") - (events["fill"] == "ask")
    held.step(time, bought.cumsum(), where="post", color=BLACK)
    held.set(xlabel="Time (s)", ylabel=INVENTORY_LABEL)
    held.locator_params("y", integer=True, nbins=4, min_n_ticks=1)
    legend_below(figure)
    return figure


@styled
def margins(history: Mapping[str, Floats], optimum: float | None = None) -> Figure:
    """The held-out reward at each margin of safety that a training on ticks tried."""
    figure = new_figure(6.0, 3.3)
    axes, rewards = figure.subplots(), map(Estimate, history["reward"], history["stderr"])
    band(axes, dict(zip(history["margin"], rewards, strict=True)), GREEN)
    if optimum is not None:
        axes.axhline(optimum, color=BLACK, linestyle="--")
    axes.set_title("Reward on the held-out stretch, with its 95% interval")
    axes.set(xlabel="Margin of safety asked of a fill (price units)", ylabel="Reward of an episode")
    return figure
