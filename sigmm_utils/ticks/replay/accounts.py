"""From the venue's log to money: each episode's profit, and the mid's move after a fill."""

from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sigmm_utils._support.estimates import Estimate
from sigmm_utils.market import ASK, Floats
from sigmm_utils.ticks.replay.feed import Feed
from sigmm_utils.ticks.replay.matching import UNFILLED, Log
from sigmm_utils.ticks.tape import Ticks

MARKOUT_DELAYS = (0.0, 0.01, 0.1, 1.0, 3.0, 10.0, 30.0, 60.0)


class Fills(NamedTuple):
    episode: NDArray[np.intp]
    time: Floats
    bought: NDArray[np.intp]  # +1 or −1
    price: Floats
    mid: Floats


def episode_of(feed: Feed, rows: np.ndarray) -> NDArray[np.intp]:
    return np.searchsorted(feed.edges, rows, "right") - 1


def fills_of(feed: Feed, log: Log) -> Fills:
    filled = log.offers[log.offers["cause"] != UNFILLED]
    rows, bought = filled["event"], np.where(filled["side"] == ASK, -1, 1)
    time = feed.events["time"][rows]
    return Fills(episode_of(feed, rows), time, bought, filled["price"], filled["mid"])


def accounts(feed: Feed, fills: Fills, fee: float) -> dict[str, Floats]:
    """The columns of `Replay.episodes`."""
    episode, bought = fills.episode, fills.bought
    starts = feed.events["time"][feed.edges[:-1]]
    last_book = feed.events["book"][feed.edges[1:] - 1]
    bid, ask = feed.books.bid[last_book], feed.books.ask[last_book]

    def total(values: np.ndarray) -> np.ndarray:
        return np.bincount(episode, values, len(starts))

    net, count = total(bought), total(np.abs(bought))
    held, left = bought.cumsum() - (net.cumsum() - net)[episode], np.abs(net)
    parts = {
        "spread": total(bought * (fills.mid - fills.price)),
        "inventory": total(bought * (((bid + ask) / 2)[episode] - fills.mid)),
        "closing": -left * (ask - bid) / 2,
        "fees": -fee * count - max(fee, 0) * left,  # closing takes liquidity, and earns no rebate
    }
    remaining = (starts + feed.horizon)[episode] - fills.time
    exposure = total((held**2 - (held - bought) ** 2) * remaining)
    columns = {"start": starts, "profit": sum(parts.values()), **parts}
    columns |= {"fills": count, "exposure": exposure}
    return {name: values + 0.0 for name, values in columns.items()}  # which turns −0 into 0


def markouts(ticks: Ticks, fills: Fills) -> pd.DataFrame:
    """The error treats episodes as independent, not fills: a burst of fills shares one move."""
    rows = [Estimate(np.nan, np.nan)] * len(MARKOUT_DELAYS)
    if len(fills.time):
        session = np.searchsorted(ticks.sessions[:, 0], fills.time, "right") - 1
        later = np.minimum(np.add.outer(MARKOUT_DELAYS, fills.time), ticks.sessions[session, 1])
        rows = [
            Estimate.of_clusters(moves, fills.episode)
            for moves in fills.bought * (ticks.mid(later) - fills.mid)
        ]
    return pd.DataFrame(np.array(rows), pd.Index(MARKOUT_DELAYS, name="delay"), Estimate._fields)
