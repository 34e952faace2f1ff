"""Prints as market orders: joined to the quote that they met, signed, and merged."""

from collections import Counter

import numpy as np

from sigmm_utils.ticks.clock import SECOND
from sigmm_utils.ticks.streams import take
from sigmm_utils.ticks.table import BUY, SELL, SIGN_FROM_QUOTES, UNSIGNED, Arrays
from sigmm_utils.ticks.text import Fault

ROUNDING = 1e-12  # prices this close, as a share of their size, are the same price
_LAG = 100  # orders, after which a market has forgotten which side of the mid it traded on


def to_orders(prints: Arrays, quotes: Arrays, merge_within: float, dropped: Counter[str]) -> Arrays:
    """Time, side, price (the farthest), size, mid and depth of each market order."""
    # Strictly before: a quote with the trade's own time stamp already shows the trade.
    met = np.searchsorted(quotes["time"], prints["time"], "left") - 1
    prints = prints | {"mid": (quotes["bid"][met] + quotes["ask"][met]) / 2}
    early = met < 0
    if (prints["side"] == UNSIGNED).any():
        prints["side"] = np.where(prints["side"] == UNSIGNED, _side_of_mid(prints), prints["side"])
    at_mid = (prints["side"] == UNSIGNED) & ~early
    dropped["prints before the first quote"] += int(np.count_nonzero(early))
    dropped["unsigned prints at the mid"] += int(np.count_nonzero(at_mid))
    orders = _merge(take(prints, ~(early | at_mid)), round(merge_within * SECOND))
    orders["depth"] = orders["side"] * (orders["price"] - orders["mid"])
    _check_match(orders)
    return orders


def _side_of_mid(trades: Arrays) -> np.ndarray:
    distance, noise = trades["price"] - trades["mid"], ROUNDING * np.abs(trades["mid"])
    return (distance > noise).astype(np.int8) - (distance < -noise)


def _merge(prints: Arrays, window: int) -> Arrays:
    """A print joins the order of the last print on its side, if that is within `window`."""
    leader = np.arange(len(prints["time"]))  # the first print of each print's order
    close = np.flatnonzero(np.diff(prints["time"]) <= window)
    crowded = np.zeros(len(leader), bool)
    crowded[close] = crowded[close + 1] = True
    for side in (BUY, SELL):
        rows = np.flatnonzero(crowded & (prints["side"] == side))
        if len(rows):
            leads = np.r_[True, np.diff(prints["time"][rows]) > window]
            leader[rows] = np.maximum.accumulate(np.where(leads, rows, 0))
    follows = leader != np.arange(len(leader))
    reach, size = prints["side"] * prints["price"], prints["size"].copy()
    np.maximum.at(reach, leader[follows], reach[follows])
    np.add.at(size, leader[follows], size[follows])
    return take(prints | {"price": prints["side"] * reach, "size": size}, ~follows)


def _persistence(distance: np.ndarray) -> float:
    """Near 0 for a market's own trades, and near 1 if their distance from the mid is a drift."""
    distance = np.clip(distance, *np.quantile(distance, [0.02, 0.98]))
    return (distance[_LAG:] @ distance[:-_LAG]) / (distance[_LAG:] @ distance[_LAG:] or 1.0)


def _check_match(orders: Arrays) -> None:
    """Refuse trades and quotes that cannot be of one market at one time."""
    sample = take(orders, slice(200_000))
    above = _side_of_mid(sample)
    if len(above) >= 3 * _LAG and _persistence(sample["price"] - sample["mid"]) > 0.7:
        raise Fault(
            "the trades stay on one side of the quotes for long stretches; "
            "check that both have the same instrument, price unit and time zone"
        )
    if len(above) >= 30 and (wrong := np.mean(above == -sample["side"])) > 0.35:
        raise Fault(
            f"{wrong:.0%} of the orders buy below the mid or sell above it, so the clocks differ "
            f"or side is not the taker's; {SIGN_FROM_QUOTES}"
        )
