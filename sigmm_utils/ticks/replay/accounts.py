"""From the venue's log to money: each episode's profit and reward, and each fill's markouts."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from sigmm_utils._support.estimates import Estimate
from sigmm_utils.market import ASK, Floats
from sigmm_utils.ticks.replay.feed import Feed, episode_of
from sigmm_utils.ticks.replay.matching import Log
from sigmm_utils.ticks.replay.rules import Rules
from sigmm_utils.ticks.tape import Ticks

MARKOUT_DELAYS = (0.0, 0.01, 0.1, 1.0, 3.0, 10.0, 30.0, 60.0)


class Fills(NamedTuple):
    """All that the accounts need of a replay, which is little beside its log."""

    episode: NDArray[np.intp]
    time: Floats
    bought: NDArray[np.intp]  # +1 or −1
    price: Floats
    mid: Floats
    # One entry an episode:
    starts: Floats
    last_bid: Floats
    last_ask: Floats
    horizon: float

    def total(self, values: np.ndarray) -> np.ndarray:
        """The sum over each episode of a value for each fill."""
        return np.bincount(self.episode, values, len(self.starts))

    def closing(self) -> tuple[Floats, Floats]:
        """The orders that each episode is left with, and the price at which they are closed."""
        left = self.total(self.bought)
        return left, np.where(left > 0, self.last_bid, self.last_ask)


def fills_of(feed: Feed, log: Log) -> Fills:
    filled, times = log.filled(), feed.events["time"]
    last_book = feed.events["book"][feed.edges[1:] - 1]
    return Fills(
        episode=episode_of(feed, filled["event"]),
        time=times[filled["event"]],
        bought=np.where(filled["side"] == ASK, -1, 1),
        price=filled["price"],
        mid=filled["mid"],
        starts=times[feed.edges[:-1]],
        last_bid=feed.books.bid[last_book],
        last_ask=feed.books.ask[last_book],
        horizon=feed.horizon,
    )


def accounts(fills: Fills, rules: Rules) -> dict[str, Floats]:
    """The columns of `Replay.episodes`."""
    episode, bought, total = fills.episode, fills.bought, fills.total
    bid, ask, left = fills.last_bid, fills.last_ask, total(bought)
    made, taken = turnover(fills, rules)
    for_one_unit = {
        "spread": total(bought * (fills.mid - fills.price)),
        "inventory": total(bought * (((bid + ask) / 2)[episode] - fills.mid)),
        "closing": -np.abs(left) * (ask - bid) / 2,
        "fees": -rules.fee * made - rules.closing_fee * taken,
    }
    parts = {name: rules.size * part for name, part in for_one_unit.items()}
    held = bought.cumsum() - (left.cumsum() - left)[episode]
    remaining = (fills.starts + fills.horizon)[episode] - fills.time
    exposure = total((held**2 - (held - bought) ** 2) * remaining)
    columns: dict[str, Any] = {"start": fills.starts, "profit": sum(parts.values()), **parts}
    columns |= {"fills": total(np.abs(bought)), "exposure": exposure}
    return {name: values + 0.0 for name, values in columns.items()}  # which turns −0 into 0


def turnover(fills: Fills, rules: Rules) -> tuple[Floats, Floats]:
    """What a fee of 1 costs in each episode on orders of one unit: on fills, and on closing."""
    left, closed_at = fills.closing()
    return fills.total(rules.fee_base(fills.price)), np.abs(left) * rules.fee_base(closed_at)


def rewards(episodes: dict[str, Floats] | pd.DataFrame, inventory_penalty: float) -> Floats:
    """What training maximises: each episode's profit, less the penalty times ∫Q²dt."""
    return np.asarray(episodes["profit"] - inventory_penalty * episodes["exposure"])


def per_fill(totals: Floats, fills: Floats) -> Estimate:
    """The mean over fills is a ratio of two means over episodes, which gives its error."""
    mean = totals.sum() / fills.sum()
    return Estimate.of_series(mean + (totals - mean * fills) / fills.mean())


def markouts(ticks: Ticks, fills: Fills) -> Floats:
    """The mid's move in the maker's favour, by delay and fill, within the fill's session."""
    session = np.searchsorted(ticks.sessions[:, 0], fills.time, "right") - 1
    later = np.minimum(np.add.outer(MARKOUT_DELAYS, fills.time), ticks.sessions[session, 1])
    return fills.bought * (ticks.mid(later) - fills.mid)
