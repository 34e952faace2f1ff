"""From the venue's log to money: each episode's profit and reward, and each fill's markouts."""

from functools import partial

import numpy as np
import pandas as pd

from sigmm_utils._support.estimates import Estimate
from sigmm_utils.market import Floats
from sigmm_utils.ticks.replay.feed import Feed, mid
from sigmm_utils.ticks.replay.matching import CLOSING, Log
from sigmm_utils.ticks.replay.rules import Rules

MARKOUT_DELAYS = (0.0, 0.01, 0.1, 1.0, 3.0, 10.0, 30.0, 60.0)

Columns = dict[str, np.ndarray]


def trades_of(feed: Feed, log: Log) -> Columns:
    """The maker's fills and the trade that closes each episode, in order. `bought` is in orders."""
    filled, events = log.filled(), feed.events
    counts = np.diff(np.searchsorted(filled["event"], feed.edges))
    episode, bought = np.arange(len(counts)).repeat(counts), 2.0 * filled["side"] - 1
    left = np.bincount(episode, bought, len(feed.starts))
    ends = np.flatnonzero(left)
    book = events["book"][feed.edges[ends + 1] - 1]
    bid, ask = feed.books.bid[book], feed.books.ask[book]
    trades = {
        "episode": (episode, ends),
        "time": (events["time"][filled["event"]], feed.starts[ends] + feed.horizon),
        "bought": (bought, -left[ends]),
        "price": (filled["price"], np.where(left[ends] > 0, bid, ask)),
        "mid": (filled["mid"], (bid + ask) / 2),
        "cause": (filled["cause"], np.full(len(ends), CLOSING)),
    }
    after_fills = np.searchsorted(episode, ends, "right")
    return {name: np.insert(fills, after_fills, last) for name, (fills, last) in trades.items()}


def accounts(feed: Feed, trades: Columns, rules: Rules) -> Columns:
    """The columns of `Replay.episodes`."""
    episode, time, bought, price, mids, cause = trades.values()
    total, closing = partial(np.bincount, episode, minlength=len(feed.starts)), cause == CLOSING
    edge, last_mids = bought * (mids - price), mid(feed, feed.edges[1:] - 1)
    parts = {
        "spread": rules.size * total(edge * ~closing),
        "inventory": rules.size * total(bought * (last_mids[episode] - mids)),
        "closing": rules.size * total(edge * closing),
        "fees": -rules.size * total(np.abs(bought) * rules.fee_at(price, closing)),
    }
    held, remaining = bought.cumsum(), feed.starts[episode] + feed.horizon - time
    exposure = total(bought * (2 * held - bought) * remaining)  # the rise in Q², until the end
    columns = {"start": feed.starts, "profit": np.sum([*parts.values()], axis=0), **parts}
    columns |= {"fills": total(~closing), "exposure": exposure}
    return {name: values + 0.0 for name, values in columns.items()}  # which turns −0 into 0


def rewards(episodes: Columns | pd.DataFrame, inventory_penalty: float) -> Floats:
    """What training maximises: each episode's profit, less the penalty times ∫Q²dt."""
    return np.asarray(episodes["profit"] - inventory_penalty * episodes["exposure"])


def per_fill(totals: Floats, fills: Floats | pd.Series) -> dict[float, Estimate]:
    """The mean markout at each delay, from its `totals` by delay and episode.

    A mean over fills is a ratio of two means over episodes, which gives its error.
    """
    counts = np.asarray(fills)
    means = totals.sum(axis=1, keepdims=True) / counts.sum()
    series = means + (totals - means * counts) / counts.mean()
    return dict(zip(MARKOUT_DELAYS, map(Estimate.of_series, series), strict=True))
