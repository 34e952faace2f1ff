"""From the venue's log to money: each episode's profit and reward, and each fill's markouts."""

from functools import partial

import numpy as np
import pandas as pd

from sigmm_utils._support.estimates import Estimate
from sigmm_utils.market import ASK, Floats
from sigmm_utils.ticks.replay.feed import Feed, episode_of, mid
from sigmm_utils.ticks.replay.matching import CLOSING, Log
from sigmm_utils.ticks.replay.rules import Rules

MARKOUT_DELAYS = (0.0, 0.01, 0.1, 1.0, 3.0, 10.0, 30.0, 60.0)

Columns = dict[str, np.ndarray]


def trades_of(feed: Feed, log: Log) -> Columns:
    """The maker's fills and the trade that closes each episode, in order. `bought` is in orders."""
    filled, events = log.filled(), feed.events
    episode, bought = episode_of(feed, filled["event"]), np.where(filled["side"] == ASK, -1, 1)
    left = np.bincount(episode, bought, len(feed.starts))
    ends = np.flatnonzero(left)
    last = events["book"][feed.edges[ends + 1] - 1]
    bid, ask = feed.books.bid[last], feed.books.ask[last]
    trades = {
        "episode": (episode, ends),
        "time": (events["time"][filled["event"]], feed.starts[ends] + feed.horizon),
        "bought": (bought, -left[ends]),
        "price": (filled["price"], np.where(left[ends] > 0, bid, ask)),
        "mid": (filled["mid"], (bid + ask) / 2),
        "cause": (filled["cause"], np.full(len(ends), CLOSING)),
    }
    order = np.argsort(np.concatenate(trades["episode"]), kind="stable")
    return {name: np.concatenate(parts)[order] for name, parts in trades.items()}


def accounts(feed: Feed, trades: Columns, rules: Rules) -> Columns:
    """The columns of `Replay.episodes`."""
    episode, time, bought, price, mids, cause = trades.values()
    total, closing = partial(np.bincount, episode, minlength=len(feed.starts)), cause == CLOSING
    for_one_unit = {
        "spread": bought * (mids - price) * ~closing,
        "inventory": bought * (mid(feed, feed.edges[1:] - 1)[episode] - mids),
        "closing": bought * (mids - price) * closing,
        "fees": -np.abs(bought) * rules.fee_at(price, closing),
    }
    parts = {name: rules.size * total(part) for name, part in for_one_unit.items()}
    held, remaining = bought.cumsum(), feed.starts[episode] + feed.horizon - time
    exposure = total((held**2 - (held - bought) ** 2) * remaining)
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
